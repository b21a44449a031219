/* A failed read or write can be retried, a failed sync is final, and a full disk is not. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "support/tap.h"
#include "support/workload.h"

#define MB ((uint64_t) 1024 * 1024)
#define TRIAL_STEPS 16
#define TRIAL_RUNS 40

#define CHECK_FINE(call) check_fine(__LINE__, call)

static void
check_fine(int line, const char *problem)
{
	if (problem)
		tap_fail(__FILE__, line, "%s", problem);
}

static Workload *
workload_after_steps(uint64_t seed, DriveFault fault, unsigned steps)
{
	Workload *workload = workload_create(drive_create(seed), seed);

	workload->drive->fault = fault;
	CHECK_FINE(workload_recover(workload));
	for (unsigned i = 0; i < steps; i++)
		workload_step(workload);
	return workload;
}

static void
check_power_cuts(const Workload *workload, uint64_t count)
{
	Rng rng = workload->rng;

	for (uint64_t i = 0; i < count; i++)
		CHECK_FINE(workload_check_power_cut(workload, rng_next(&rng), NULL));
}

/* With the disk healthy again, nothing is missing, and all of it can be made durable. */
static void
check_all_is_well(Workload *workload)
{
	workload->drive->fault.count = 0;
	if (akv_poison_cause(workload->store))
		CHECK_FINE(workload_recover(workload));
	CHECK_FINE(workload_check(workload));
	CHECK_OK(workload_persist(workload));
	check_power_cuts(workload, 1);
}

/* ---- One fault, moved through a workload ---- */

typedef struct Trial
{
	const char *name;
	DriveCall call;
	int error;
} Trial;

static void
try_each_call(const void *argument)
{
	const Trial *kind = argument;
	uint64_t seed = tap_seed(1);
	uint64_t failures = 0;

	/* A resize that fails is tried again for less. */
	DriveFault fault = {
		.calls = kind->call, .count = kind->call == DRIVE_RESIZE ? 2 : 1, .error = kind->error};

	for (unsigned met = 0; met < TRIAL_RUNS;)
	{
		tap_context("seed %" PRIu64 ", failing after %" PRIu64 " calls", seed, fault.skip);

		Workload *workload = workload_after_steps(seed, fault, TRIAL_STEPS);
		bool reached = workload->drive->faults > 0;

		if (reached)
		{
			check_power_cuts(workload, 1);
			check_all_is_well(workload);
		}
		met += reached;
		failures += workload->failures;
		seed += !reached;
		fault.skip = reached ? fault.skip + 1 + fault.skip / 4 : 0;
		workload_free(workload);
	}
	CHECK(failures > 0);
}

static void
every_transfer_may_be_short(void)
{
	DriveFault fault = {
		.calls = DRIVE_READ | DRIVE_WRITE, .count = UINT64_MAX, .error = DRIVE_SHORT};
	Workload *workload = workload_after_steps(tap_seed(2), fault, 40);

	CHECK_FINE(workload_recover(workload));
	CHECK_EQ(workload->failures, 0);
	check_all_is_well(workload);
	workload_free(workload);
}

/* ---- Persists ---- */

static AkvSlice
key_for(uint32_t number)
{
	static char key[16];

	return (AkvSlice){key, (size_t) snprintf(key, sizeof key, "%010u", number)};
}

/* Commits one put, or a delete if `bytes` is 0, and keeps the model in step. */
static AkvStatus
commit_one(Workload *workload, AkvKeyspace keyspace, uint32_t number, size_t bytes)
{
	static char filling[64 * 1024];
	AkvClient *client = workload->client;
	AkvSlice key = key_for(number);
	AkvSlice value = {memset(filling, (int) rng_next(&workload->rng), bytes), bytes};

	CHECK_OK(akv_begin(client));

	AkvStatus status =
		bytes > 0 ? akv_put(client, keyspace, key, value) : akv_delete(client, keyspace, key);

	if (status == AKV_OK)
		status = akv_commit(client, AKV_COMMIT_WEAK);
	else
		akv_abort(client);
	if (status == AKV_OK && bytes > 0)
		model_put(model_space(&workload->now.model, keyspace), key, value);
	else if (status == AKV_OK)
		model_delete(model_space(&workload->now.model, keyspace), key);
	return status;
}

static AkvKeyspace
add_keyspace(Workload *workload, const char *name)
{
	AkvKeyspace keyspace;

	CHECK_OK(akv_keyspace_open(workload->client, name, true, &keyspace));
	model_create(&workload->now.model, keyspace);
	return keyspace;
}

/* A store with one persist behind it and changes for the next. */
static Workload *
workload_with_changes(uint64_t seed)
{
	Workload *workload = workload_after_steps(seed, (DriveFault){0}, 0);
	AkvKeyspace keyspace = add_keyspace(workload, "rows");

	for (uint32_t i = 0; i < 300; i++)
	{
		CHECK_OK(commit_one(workload, keyspace, i % 200, i % 100 == 0 ? 20000 : 200));
		if (i == 200)
			CHECK_OK(workload_persist(workload));
	}
	return workload;
}

static void
a_failed_write_can_be_retried(void)
{
	AkvStatus status = AKV_IO;
	uint64_t skip = 0;

	for (; status != AKV_OK; skip++)
	{
		Workload *workload = workload_with_changes(tap_seed(3));
		AkvKeyspace keyspace = workload->now.model.spaces[0].id;

		tap_context("failing after %" PRIu64 " writes", skip);
		workload->drive->fault =
			(DriveFault){.calls = DRIVE_WRITE, .skip = skip, .count = UINT64_MAX, .error = EIO};
		status = workload_persist(workload);
		if (status != AKV_OK)
		{
			CHECK_STATUS(status, AKV_IO);
			CHECK_EQ(akv_error(workload->client)->os_error, EIO);
			CHECK_STATUS(workload_persist(workload), AKV_IO);
			CHECK(akv_unpersisted(workload->store) && !akv_poison_cause(workload->store));
			check_power_cuts(workload, 4);
		}
		workload->drive->fault.count = 0;
		CHECK_OK(commit_one(workload, keyspace, 1, 200));
		check_all_is_well(workload);
		workload_free(workload);
	}
	CHECK(skip > 3);
}

/* Counts down syncs; the write after the last of them fails. */
static void
fail_write_after_syncs(Workload *workload, DriveCall call)
{
	unsigned *syncs = workload->argument;

	if (call == DRIVE_SYNC && --*syncs == 0)
		workload->drive->fault = (DriveFault){.calls = DRIVE_WRITE, .count = 1, .error = EIO};
}

static void
cut_power_at_syncs(Workload *workload, DriveCall call)
{
	if (call == DRIVE_SYNC)
		check_power_cuts(workload, 100);
}

/* While one copy of the superblock is torn, the other must not be written. */
static void
both_superblock_writes_fail_in_turn(void)
{
	for (uint64_t seed = 0; seed < 4; seed++)
	{
		Workload *workload = workload_after_steps(tap_seed(seed), (DriveFault){0}, 0);
		AkvKeyspace keyspace = add_keyspace(workload, "rows");
		unsigned syncs = 2;

		workload->observe = fail_write_after_syncs;
		workload->argument = &syncs;
		CHECK_OK(workload_persist(workload));
		CHECK_EQ(workload->drive->faults, 1);
		CHECK_OK(commit_one(workload, keyspace, 1, 10));
		syncs = 1;
		CHECK_STATUS(workload_persist(workload), AKV_IO);
		workload->observe = cut_power_at_syncs;
		check_all_is_well(workload);
		workload_free(workload);
	}
}

static void
creating_a_store_fails_half_way(void)
{
	for (uint64_t run = 0; run < 8; run++)
	{
		Workload *workload = workload_create(drive_create(run), tap_seed(run));

		/* The first write, or the sync after it. */
		workload->drive->fault = (DriveFault){
			.calls = run % 2 ? DRIVE_SYNC : DRIVE_WRITE, .skip = run % 2, .count = 1, .error = EIO};
		workload->observe = cut_power_at_syncs;
		CHECK_FINE(workload_recover(workload));
		CHECK_EQ(workload->failures, 1);
		workload_free(workload);
	}
}

static void
a_failed_sync_is_final(void)
{
	for (uint64_t run = 0; run < 16; run++)
	{
		Workload *workload = workload_with_changes(tap_seed(run));
		AkvClient *client = workload->client;
		AkvKeyspace keyspace = workload->now.model.spaces[0].id;
		AkvStats before;
		AkvStats after;

		tap_context("run %" PRIu64, run);
		akv_stats(workload->store, &before);
		CHECK_OK(akv_begin(client));
		CHECK_OK(akv_put(client, keyspace, key_for(1), slice_of_text("too late")));
		workload->drive->fault =
			(DriveFault){.calls = DRIVE_SYNC, .skip = run % 2, .count = 1, .error = EIO};
		CHECK_STATUS(workload_persist(workload), AKV_POISONED);
		CHECK_EQ(akv_poison_cause(workload->store)->os_error, EIO);

		/* The disk would answer the next sync with success, which must not be believed. */
		CHECK_STATUS(workload_persist(workload), AKV_POISONED);
		CHECK_STATUS(akv_commit(client, AKV_COMMIT_WEAK), AKV_POISONED);
		akv_stats(workload->store, &after);
		CHECK_EQ(after.durable_epoch, before.durable_epoch);
		check_power_cuts(workload, 2);

		/* Whichever epoch the cache shows to a new process must be durable from then on. */
		CHECK_FINE(workload_recover(workload));
		check_power_cuts(workload, 2);
		check_all_is_well(workload);
		workload_free(workload);
	}
}

/* ---- A full disk ---- */

typedef struct Filling
{
	const char *name;
	size_t value_bytes;
	bool drop;
} Filling;

/* Returns how many records went in. */
static uint32_t
fill_up(Workload *workload, AkvKeyspace keyspace, size_t value_bytes)
{
	for (uint32_t count = 0;; count++)
	{
		AkvStatus status = commit_one(workload, keyspace, count, value_bytes);

		if (status != AKV_OK)
		{
			CHECK_STATUS(status, AKV_NO_SPACE);
			CHECK_EQ(akv_error(workload->client)->os_error, ENOSPC);
			return count;
		}
		if (count % 500 == 0)
			CHECK_OK(workload_persist(workload));
	}
}

/* Deleting frees nothing until a persist, so a refused delete must work after one. */
static void
delete_all(Workload *workload, AkvKeyspace keyspace, uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
	{
		AkvStatus status = commit_one(workload, keyspace, i, 0);

		if (status == AKV_NO_SPACE && i > 0)
		{
			CHECK_OK(akv_persist(workload->client, NULL));
			status = commit_one(workload, keyspace, i, 0);
		}
		CHECK_OK(status);
	}
}

static void
a_full_disk(const void *argument)
{
	const Filling *filling = argument;
	Workload *workload = workload_with_changes(tap_seed(4));
	AkvKeyspace keyspace = add_keyspace(workload, "filling");

	workload->drive->capacity = drive_size(workload->drive) + 8 * MB;

	uint32_t count = fill_up(workload, keyspace, filling->value_bytes);

	CHECK(count * filling->value_bytes > 2 * MB);
	CHECK_OK(workload_persist(workload));
	CHECK_FINE(workload_recover(workload));
	CHECK_FINE(workload_check(workload));

	if (filling->drop)
	{
		CHECK_OK(akv_keyspace_drop(workload->client, keyspace));
		model_drop(&workload->now.model, keyspace);
	}
	else
		delete_all(workload, keyspace, count);

	CHECK_OK(akv_persist(workload->client, NULL));
	CHECK(fill_up(workload, add_keyspace(workload, "again"), filling->value_bytes) > count / 2);
	check_all_is_well(workload);
	workload_free(workload);
}

/* Whatever was accepted has its room: no persist fails, and nothing poisons the store. */
static void
random_work_on_a_full_disk(void)
{
	uint64_t failures = 0;

	for (uint64_t seed = tap_seed(10); seed < tap_seed(20); seed++)
	{
		Workload *workload = workload_after_steps(seed, (DriveFault){0}, 10);

		tap_context("seed %" PRIu64, seed);
		workload->drive->capacity = drive_size(workload->drive);
		workload->large_percent = 20;
		for (int i = 0; i < 100; i++)
		{
			workload_step(workload);
			CHECK(akv_poison_cause(workload->store) == NULL);
			if (i % 10 == 0)
				CHECK_OK(workload_persist(workload));
			if (i % 30 == 15)
				CHECK_FINE(workload_recover(workload));
		}
		failures += workload->failures;
		check_all_is_well(workload);
		workload_free(workload);
	}
	CHECK(failures > 0);
}

int
main(void)
{
	static const Trial trials[] = {{"a read fails", DRIVE_READ, EIO},
								   {"a write fails", DRIVE_WRITE, EIO},
								   {"a write finds no space", DRIVE_WRITE, ENOSPC},
								   {"a sync fails", DRIVE_SYNC, EIO},
								   {"a resize fails", DRIVE_RESIZE, EIO},
								   {"a resize finds no space", DRIVE_RESIZE, ENOSPC},
								   {"asking the size fails", DRIVE_SIZE, EIO}};
	static const Filling fillings[] = {{"a full disk can delete small records", 500, false},
									   {"a full disk can delete large records", 30000, false},
									   {"a full disk can drop a keyspace", 500, true}};

	for (size_t i = 0; i < LENGTH(trials); i++)
		tap_run_with(trials[i].name, try_each_call, &trials[i]);
	RUN(every_transfer_may_be_short);
	RUN(a_failed_write_can_be_retried);
	RUN(both_superblock_writes_fail_in_turn);
	RUN(creating_a_store_fails_half_way);
	RUN(a_failed_sync_is_final);
	for (size_t i = 0; i < LENGTH(fillings); i++)
		tap_run_with(fillings[i].name, a_full_disk, &fillings[i]);
	RUN(random_work_on_a_full_disk);
	return tap_done();
}
