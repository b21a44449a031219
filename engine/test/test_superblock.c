/* After a failed sync, reads may show a superblock that the disk has only half of. */
#include <errno.h>

#include "pager/superblock.h"
#include "support/sample.h"
#include "support/tap.h"

#define SEEDS 100
#define CUTS_PER_CALL 40

static Drive *drive;
static Rng rng;
static unsigned syncs_to_go;

/* Splits writes in two, so that the sync which fails can lose either half. */
static void
split_writes_and_fail_a_sync(void *unused, DriveCall call)
{
	if (call == DRIVE_SYNC && syncs_to_go > 0 && --syncs_to_go == 0)
		drive->fault = (DriveFault){.calls = DRIVE_SYNC, .count = 1, .error = EIO};
	else if (call == DRIVE_WRITE && rng_percent(&rng, 50))
		drive->fault = (DriveFault){.calls = DRIVE_WRITE, .count = 1, .error = DRIVE_SHORT};
}

static void
expect_a_superblock_after_power_cuts(void *unused, DriveCall call)
{
	for (unsigned cut = 0; call == DRIVE_SYNC && cut < CUTS_PER_CALL; cut++)
	{
		Drive *after = drive_after_power_cut(drive, &rng);
		Superblock found;

		CHECK_OK(akv_superblock_open(&(Disk){.io = after->io}, &found));
		drive_free(after);
	}
}

static void
open_and_persist(void)
{
	Opened opened;

	if (sample_open(drive, &opened) == AKV_OK)
		(void) akv_persist_hosted(opened.client, &(AkvPersist){.horizon = 1, .force = true});
	sample_close(&opened);
}

/* Starts with the first copy damaged or whole, since opening rewrites them in another order. */
static void
fail_then_recover(uint64_t seed, unsigned failing_sync)
{
	tap_context("seed %llu, sync %u", (unsigned long long) seed, failing_sync);
	drive = drive_create(seed);
	rng = (Rng){seed};
	open_and_persist();
	if (seed % 2 == 0)
		drive_poke(drive, "noise", 5, 200);
	syncs_to_go = failing_sync;
	drive->before_call = split_writes_and_fail_a_sync;
	open_and_persist();
	CHECK_EQ(syncs_to_go, 0);
	drive->fault = (DriveFault){0};
	drive->before_call = expect_a_superblock_after_power_cuts;
	open_and_persist();
	drive_free(drive);
}

static void
recovery_from_a_failed_sync_spares_the_only_good_copy(void)
{
	for (unsigned failing_sync = 1; failing_sync <= 5; failing_sync++)
		for (uint64_t seed = tap_seed(0); seed < tap_seed(SEEDS); seed++)
			fail_then_recover(seed, failing_sync);
}

int
main(void)
{
	RUN(recovery_from_a_failed_sync_spares_the_only_good_copy);
	return tap_done();
}
