/* A short seeded run of the fuzz target for WAL records, which needs no libFuzzer. */
#include <inttypes.h>
#include <signal.h>
#include <string.h>

#include "history.h"
#include "test/support/tap.h"

#define SOUND_HISTORIES 100
#define DAMAGED_HISTORIES 1500
#define MAX_TWEAKS 4

static uint8_t input[HISTORY_MAX_BYTES];
static uint64_t seed;

static void
print_seed(int signal_number)
{
	/* NOLINTNEXTLINE(bugprone-signal-handler): abort() raises it, and the process is ending */
	FAIL("aborted by the history from seed %" PRIu64, seed);
}

static void
sound_histories_are_accepted(void)
{
	for (seed = tap_seed(0); seed < tap_seed(SOUND_HISTORIES); seed++)
	{
		tap_context("seed %" PRIu64, seed);
		CHECK(history_replay(input, history_invent(&(Rng){seed}, input)));
	}
}

static void
tweak(Rng *rng, size_t size)
{
	/* The start is likelier, since a large value would take most tweaks. */
	size_t at = rng_below(rng, rng_between(rng, 1, size));
	size_t from = rng_below(rng, size);
	size_t room = size - (at > from ? at : from);

	if (rng_percent(rng, 50))
		input[at] ^= 1 << rng_below(rng, 8);
	else if (rng_percent(rng, 50))
		input[at] = (uint8_t) rng_next(rng);
	else
		memmove(input + at, input + from, rng_between(rng, 1, room < 40 ? room : 40));
}

static void
damaged_histories_do_no_harm(void)
{
	unsigned accepted = 0;

	for (seed = tap_seed(0); seed < tap_seed(DAMAGED_HISTORIES); seed++)
	{
		Rng rng = {seed};
		size_t size = history_invent(&rng, input);

		for (uint64_t left = rng_between(&rng, 1, MAX_TWEAKS); left > 0; left--)
			tweak(&rng, size);
		accepted += history_replay(input, size);
	}
	tap_note("%u accepted, %u refused", accepted, DAMAGED_HISTORIES - accepted);
	CHECK(accepted > 0 && accepted < DAMAGED_HISTORIES);
}

int
main(void)
{
	signal(SIGABRT, print_seed);
	RUN(sound_histories_are_accepted);
	RUN(damaged_histories_do_no_harm);
	return tap_done();
}
