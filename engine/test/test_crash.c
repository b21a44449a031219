/*
 * Cuts the power at every I/O call of seeded workloads.  Each time, the store must come back as the
 * last finished persist or the one in flight left it, and akv_verify() must find nothing.
 *
 * Some crashed stores carry on, and are crashed in turn from the first call of their recovery.
 * Some workloads also meet failing calls.
 *
 * Usage: test_crash [SEED [COUNT]].  Workloads take the seeds from SEED up, until COUNT crash
 * states are checked.  To repeat a failure, give the seed that it prints and a COUNT of 1.
 */
#include <errno.h>
#include <inttypes.h>
#include <malloc.h>
#include <stdlib.h>

#include "persist/persist.h"
#include "support/tap.h"
#include "support/workload.h"

#define DEFAULT_STATES 20000
#define STEPS 60
#define STEPS_AFTER_CRASH 4
#define MAX_DEPTH 2
#define LARGE_EVERY 40 /* seeds */
#define CUTS_AT_SYNC 4 /* the most writes are at risk then */

typedef struct Score
{
	uint64_t states;
	uint64_t went_back;	   /* from a persist in flight */
	uint64_t went_forward; /* to it */
	uint64_t in_recovery;
	uint64_t with_sealed;
	uint64_t after_fault;
	uint64_t early_intrusions;
	uint64_t in_merges;
	uint64_t with_patches;
	uint64_t after_moves;
	uint64_t images; /* full page-table images that replaced a log */
	uint64_t long_images;
	uint64_t damaged;
} Score;

/* One store, from its opening to the end of its steps. */
typedef struct Life
{
	uint64_t seed;
	Rng rng;
	Score *score;
	unsigned depth; /* crashes before it */
	bool faulty;
	bool changed; /* a power cut now could leave something that the last one could not */
} Life;

static uint64_t first_seed = 1;
static uint64_t wanted_states = DEFAULT_STATES;

static void live(Workload *workload, Life life, unsigned steps);

static void
cut_power(const Workload *workload, Life *life)
{
	Score *score = life->score;
	size_t recovered;

	tap_context("seed %" PRIu64 ", %u crashes deep, I/O call %" PRIu64, life->seed, life->depth,
				workload->drive->calls);

	const char *problem = workload_check_power_cut(workload, rng_next(&life->rng), &recovered);

	if (problem && !workload->drive->ignore_syncs)
		FAIL("%s", problem);
	score->states++;
	score->damaged += problem != NULL;
	if (problem)
		return;
	score->went_back += recovered < workload->past_count - 1;
	score->went_forward += recovered > 0;
	score->in_recovery += workload->clients[0] == NULL;
	score->with_sealed += workload->pasts[recovered].sealed_count > 0;
	score->in_merges += workload->store && workload->store->gate.closed;
	score->with_patches += workload->store && workload->store->shadow.owned[OWNER_PATCHES] > 0;
	score->after_moves += workload->store && workload->store->persister->compactor.moved > 0;
	score->after_fault += workload->drive->faults > 0;
}

/* After a kill, recovery sees writes that a later power cut can still take back. */
static void
crash_and_carry_on(const Workload *workload, Life *life)
{
	Drive *drive = rng_percent(&life->rng, 50) ? drive_after_kill(workload->drive)
											   : drive_after_power_cut(workload->drive, &life->rng);
	Life next = *life;

	next.rng = (Rng){rng_next(&life->rng)};
	next.depth++;
	live(workload_after(workload, drive, rng_next(&life->rng)), next, STEPS_AFTER_CRASH);
}

static void
maybe_arm_fault(Drive *drive, Rng *rng, DriveCall call)
{
	static const int errors[] = {EIO, ENOSPC, DRIVE_SHORT};

	if (rng_below(rng, 1000) < (call == DRIVE_SYNC ? 60 : call == DRIVE_READ ? 2 : 15))
		drive->fault = (DriveFault){.calls = call,
									.count = rng_between(rng, 1, 2),
									.error = errors[rng_below(rng, LENGTH(errors))]};
}

static void
observe(Workload *workload, DriveCall call)
{
	Life *life = workload->argument;
	unsigned cuts = call == DRIVE_SYNC ? CUTS_AT_SYNC : life->changed;
	bool may_carry_on = cuts > 0 && life->depth < MAX_DEPTH && !workload->drive->ignore_syncs;

	for (unsigned i = 0; i < cuts; i++)
		cut_power(workload, life);
	if (may_carry_on && rng_below(&life->rng, 1000) < (call == DRIVE_SYNC ? 40 : 2))
		crash_and_carry_on(workload, life);
	if (life->faulty)
		maybe_arm_fault(workload->drive, &life->rng, call);
	life->changed = call != DRIVE_READ && call != DRIVE_SIZE;
}

static void
live(Workload *workload, Life life, unsigned steps)
{
	workload->observe = observe;
	workload->argument = &life;

	const char *problem = workload_recover(workload);

	if (problem)
		FAIL("%s", problem);
	for (unsigned i = 0; i < steps; i++)
	{
		uint32_t log_pages = workload->store->shadow.log_pages;

		workload_step(workload);
		if (workload->store->shadow.log_pages >= log_pages)
			continue;
		life.score->images++;
		life.score->long_images += workload->store->shadow.log_pages > 1;
	}
	life.score->early_intrusions += workload->early_intrusions;
	cut_power(workload, &life);
	workload_free(workload);
}

/* Unwatched work, until an image of the page table takes several pages. */
static Workload *
grown(Workload *workload)
{
	unsigned large_percent = workload->large_percent;

	workload->key_count = 2000;
	workload->large_percent = 30;
	CHECK(workload_recover(workload) == NULL);
	while (workload->store->shadow.durable_pages < 2 * TABLE_PAGE_RECORDS)
		workload_step(workload);
	CHECK_OK(workload_persist(workload));
	workload->large_percent = large_percent;

	Workload *next =
		workload_after(workload, drive_after_kill(workload->drive), rng_next(&workload->rng));

	workload_free(workload);
	return next;
}

static void
run_workload(uint64_t seed, bool ignore_syncs, Score *score)
{
	Life life = {.seed = seed, .rng = {~seed}, .score = score};
	Drive *drive = drive_create(seed);

	tap_context("seed %" PRIu64, seed);
	drive->ignore_syncs = ignore_syncs;
	life.faulty = !ignore_syncs && seed % 3 == 0;

	Workload *workload = workload_create(drive, seed);

	if (!ignore_syncs && seed % LARGE_EVERY == 2)
		live(grown(workload), life, STEPS / 2);
	else
		live(workload, life, STEPS);
}

static void
every_crash_returns_to_a_persist(void)
{
	Score score = {0};
	uint64_t seed = first_seed;

	while (score.states < wanted_states)
	{
		uint64_t before = score.states;

		run_workload(seed++, false, &score);
		if (before / 100000 != score.states / 100000)
			tap_note("%" PRIu64 " crash states so far", score.states);
	}
	tap_note("%" PRIu64 " crash states from seeds %" PRIu64 " to %" PRIu64, score.states,
			 first_seed, seed - 1);
	tap_note("a persist in flight was lost in %" PRIu64 " and survived in %" PRIu64,
			 score.went_back, score.went_forward);
	tap_note("%" PRIu64 " were in recovery, %" PRIu64 " in a merge, %" PRIu64
			 " with sealed sets, %" PRIu64 " with patches, %" PRIu64 " after a failed call",
			 score.in_recovery, score.in_merges, score.with_sealed, score.with_patches,
			 score.after_fault);
	tap_note("%" PRIu64 " page-table images, %" PRIu64 " of several pages", score.images,
			 score.long_images);
	tap_note("%" PRIu64 " steps ran while a cut's pages were being written",
			 score.early_intrusions);
	tap_note("%" PRIu64 " came after pages were moved to shorten the file", score.after_moves);
	if (wanted_states < DEFAULT_STATES)
		return;
	CHECK(score.went_back > 0 && score.went_forward > 0);
	CHECK(score.in_recovery > 0 && score.with_sealed > 0 && score.after_fault > 0);
	CHECK(score.with_patches > 0 && score.after_moves > 0);
	CHECK(score.in_merges > 0 && score.images > 0 && score.early_intrusions > 0);
}

static void
ignoring_syncs_does_damage(void)
{
	Score score = {0};

	run_workload(first_seed, true, &score);
	tap_note("%" PRIu64 " of %" PRIu64 " crash states were damaged", score.damaged, score.states);
	CHECK(score.damaged > 0);
}

static uint64_t
number_from(const char *text)
{
	char *end;
	uint64_t number = strtoull(text, &end, 0);

	if (*text < '0' || *text > '9' || *end != '\0')
		FAIL("\"%s\" is not a number; usage: test_crash [SEED [COUNT]]", text);
	return number;
}

int
main(int argc, char **argv)
{
	/* Otherwise much of the time goes into giving memory back and faulting it in again. */
	mallopt(M_TRIM_THRESHOLD, 256 << 20);
	mallopt(M_MMAP_THRESHOLD, 16 << 20);
	first_seed = argc > 1 ? number_from(argv[1]) : tap_seed(first_seed);
	if (argc > 2)
	{
		wanted_states = number_from(argv[2]);
		tap_time_limit(0);
	}
	RUN(every_crash_returns_to_a_persist);
	RUN(ignoring_syncs_does_damage);
	return tap_done();
}
