/* A short seeded run of the fuzz targets, which needs no libFuzzer. */
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>

#include "support/mangle.h"
#include "support/rng.h"
#include "support/tap.h"

#define MAX_TWEAKS 3

typedef struct Target
{
	const char *name;
	MangleOutcome (*run)(const uint8_t *input, size_t size, MangleDepth depth);
	unsigned inputs;
	bool may_open_faulty; /* some damage there is left for akv_verify() to find */
} Target;

static uint64_t seed;

static void
print_seed(int signal_number)
{
	/* NOLINTNEXTLINE(bugprone-signal-handler): abort() raises it, and the process is ending */
	FAIL("aborted by the input from seed %" PRIu64, seed);
}

static void
fuzz(const void *argument)
{
	const Target *target = argument;
	unsigned outcomes[MANGLE_OUTCOMES] = {0};
	uint8_t input[MAX_TWEAKS * MANGLE_TWEAK_BYTES + 1];

	signal(SIGABRT, print_seed);
	CHECK_EQ(target->run(input, 0, MANGLE_USE_ALL), MANGLE_SOUND);
	for (seed = tap_seed(0); seed < tap_seed(target->inputs); seed++)
	{
		Rng rng = {seed};

		rng_fill(&rng, input, sizeof input);
		outcomes[target->run(input, rng_between(&rng, MANGLE_TWEAK_BYTES, sizeof input),
							 MANGLE_USE_ALL)]++;
	}
	tap_note("%u refused, %u with faults, %u sound", outcomes[MANGLE_REFUSED],
			 outcomes[MANGLE_FAULTY], outcomes[MANGLE_SOUND]);
	CHECK(outcomes[MANGLE_REFUSED] > 0 && outcomes[MANGLE_SOUND] > 0);
	CHECK(outcomes[MANGLE_FAULTY] > 0 || !target->may_open_faulty);
}

/* Gives a leaf the number of another.  A merge must not make a node in which scans never end. */
static void
a_leaf_in_the_wrong_place(void)
{
	static const uint8_t input[] = {0xda, 0xda, 0xda, 0x7a, 0xda, 0x21, 0x00, 0x12};

	CHECK_EQ(mangle_page_table(input, sizeof input, MANGLE_USE_ALL), MANGLE_FAULTY);
}

int
main(void)
{
	static const Target targets[] = {{"superblock", mangle_superblock, 100, false},
									 {"page table", mangle_page_table, 400, true},
									 {"pages", mangle_pages, 600, true}};

	for (size_t i = 0; i < LENGTH(targets); i++)
		tap_run_with(targets[i].name, fuzz, &targets[i]);
	RUN(a_leaf_in_the_wrong_place);
	return tap_done();
}
