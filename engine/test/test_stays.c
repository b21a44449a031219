/* Long work leaves the gate often, and copes with what others do meanwhile. */
#include <stdio.h>
#include <stdlib.h>

#include "core/state.h"
#include "support/hosted.h"

#define HUGE_PAGES 8192

static Rig rig;
static AkvClient *other;
static AkvBatch batch;
static const AkvView all = {.judge = hosted_take_all, .all_pending = true};
static char huge_bytes[(size_t) HUGE_PAGES * AKV_PAGE_BYTES];
static const AkvSlice huge = {huge_bytes, sizeof huge_bytes};

static uint32_t counted_passes;
static unsigned closed_reads;
static unsigned resizes;
static uint64_t bytes_before_resize;

/* Runs once, the nth time that the client asks whether it is cancelled. */
static void (*interlude)(void);
static unsigned polls_to_interlude;

static void
on_wait(void *argument, AkvWait wait)
{
	closed_reads += wait == AKV_WAIT_READ && rig.store->gate.closed;
	resizes += wait == AKV_WAIT_RESIZE && !akv_is_inside(&rig.client->pager.stay);
	if (wait == AKV_WAIT_RESIZE && akv_is_inside(&rig.client->pager.stay))
		bytes_before_resize = rig_file_bytes(&rig);
}

/* Inside the gate the file grows only for an eviction, and by little. */
static void
on_wait_end(void *argument)
{
	CHECK(bytes_before_resize == 0 || rig_file_bytes(&rig) < bytes_before_resize + 2 * MB);
	bytes_before_resize = 0;
}

static bool
on_poll(void *argument)
{
	if (polls_to_interlude == 0 || --polls_to_interlude > 0)
		return false;
	if (interlude != NULL)
		interlude();
	return interlude == NULL;
}

/* NULL cancels the call instead. */
static void
interrupt_with(void (*action)(void))
{
	interlude = action;
	polls_to_interlude = 3;
}

static void
start(void)
{
	AkvConfig config = rig_tiny_config();

	config.cache_bytes = 4 * MB;
	config.skip_list_bytes = 1 * MB;
	rig_start(&rig, config);
	other = rig_attach(&rig);
	akv_set_wait_hooks(rig.client,
					   &(AkvWaitHooks){.begin = on_wait, .end = on_wait_end, .cancelled = on_poll});
	for (size_t at = 0; at < sizeof huge_bytes; at += 4001)
		huge_bytes[at] = (char) (at % 251);
}

static void
stop(void)
{
	CHECK_EQ(polls_to_interlude, 0);
	akv_batch_free(&batch);
	akv_detach(other);
	rig_stop(&rig);
}

/* How many stays the rig's client has made since the last call. */
static uint32_t
stays(void)
{
	uint32_t before = counted_passes;

	counted_passes = rig.client->pager.stay.pass->count;
	return (counted_passes - before) / 2;
}

#define CHECK_SPREAD(call, steps)                                                                  \
	do                                                                                             \
	{                                                                                              \
		stays();                                                                                   \
		CHECK_OK(call);                                                                            \
		CHECK(stays() >= (steps) / WORK_PER_STAY);                                                 \
	} while (0)

static AkvStatus
read_all(const char *key)
{
	return akv_read(rig.client, rig.keyspace, &all, TEXT(key), &batch);
}

/* ---- Versions ---- */

#define VERSIONS 20000

static void
load_versions(const char *key)
{
	for (AkvStamp stamp = 1; stamp <= VERSIONS; stamp++)
		CHECK_OK(akv_load(rig.client, rig.keyspace, TEXT(key), NUMBER(stamp), stamp, false));
}

static void
check_versions(uint32_t first_row, const char *key)
{
	for (uint32_t i = 0; i < VERSIONS; i++)
	{
		CHECK(slice_equal(hosted_key(&batch, first_row + i), TEXT(key)));
		CHECK_EQ(rig_number(hosted_value(&batch, first_row + i)), VERSIONS - i);
	}
}

static void
reshape(void)
{
	for (uint64_t n = 0; n < 500; n++)
		CHECK_OK(akv_load(other, rig.keyspace, NUMBER(n), rig_pattern(n, 500), 1, false));
	CHECK_OK(akv_merge(other));
}

static void
a_scan_of_whole_chains_lets_merges_run(void)
{
	AkvCursor cursor;

	load_versions("b");
	CHECK_OK(akv_merge(rig.client));
	load_versions("c");
	hosted_commit(&rig, 1, "a", "before");
	hosted_commit(&rig, 1, "d", "after");
	akv_cursor_init(&cursor, TEXT("a"), SLICE_NO_END);

	interrupt_with(reshape);
	CHECK_SPREAD(akv_scan(rig.client, rig.keyspace, &all, &cursor, &batch), VERSIONS);
	CHECK_EQ(batch.count, 1 + VERSIONS);
	check_versions(1, "b");

	interrupt_with(NULL);
	CHECK_STATUS(akv_scan(rig.client, rig.keyspace, &all, &cursor, &batch), AKV_CANCELLED);
	CHECK_EQ(batch.count, 0);
	CHECK_OK(akv_scan(rig.client, rig.keyspace, &all, &cursor, &batch));
	CHECK_EQ(batch.count, VERSIONS);
	check_versions(0, "c");
	CHECK_OK(akv_scan(rig.client, rig.keyspace, &all, &cursor, &batch));
	CHECK(cursor.done && strcmp(hosted_describe(&batch), "1=after") == 0);
	stop();
}

static void
abort_other(void)
{
	CHECK_OK(akv_finish(other, false));
}

static void
roll_other_back(void)
{
	CHECK_OK(akv_rollback(other, 1));
}

static void
write_one_key_often(void)
{
	AkvWrite write = hosted_change(&rig, "k", "");

	for (uint64_t n = 1; n <= VERSIONS; n++)
	{
		write.value = NUMBER(n);
		CHECK_OK(hosted_try(other, write));
	}
}

static void
a_long_run_of_pending_writes_may_vanish_under_its_reader(void)
{
	CHECK_OK(akv_begin_stamped(other, 5));
	write_one_key_often();
	CHECK_SPREAD(read_all("k"), VERSIONS);
	CHECK_EQ(batch.count, VERSIONS);
	check_versions(0, "k");

	interrupt_with(roll_other_back);
	CHECK_STATUS(read_all("k"), AKV_AGAIN);
	CHECK_EQ(batch.count, 0);
	write_one_key_often();
	interrupt_with(abort_other);
	CHECK_STATUS(read_all("k"), AKV_AGAIN);
	CHECK_VERSIONS(&rig, "k", "");
	stop();
}

/* ---- Large values ---- */

static void
put_huge(AkvClient *client, AkvStamp stamp)
{
	AkvWrite write = hosted_change(&rig, "k", "");

	write.value = huge;
	CHECK_OK(akv_begin_stamped(client, stamp));
	CHECK_OK(hosted_try(client, write));
}

static void
a_huge_value_takes_many_stays_at_each_turn_of_its_life(void)
{
	put_huge(rig.client, 5);
	CHECK(resizes > 0);
	CHECK_SPREAD(akv_rollback(rig.client, 0), HUGE_PAGES);
	CHECK_OK(akv_finish(rig.client, false));

	put_huge(rig.client, 6);
	CHECK_SPREAD(akv_seal(rig.client), HUGE_PAGES);
	CHECK_SPREAD(akv_finish(rig.client, true), HUGE_PAGES);
	CHECK_SPREAD(read_all("k"), HUGE_PAGES * WORK_PER_STAY / BLOB_PAGES_PER_STAY);
	CHECK(slice_equal(hosted_value(&batch, 0), huge));

	hosted_start(&rig, rig.client, 7, "k", "small");
	CHECK_SPREAD(akv_finish(rig.client, true), HUGE_PAGES);
	CHECK_SPREAD(akv_trim(rig.client, 8), HUGE_PAGES);
	CHECK_VERSIONS(&rig, "k", "7=small");
	stop();
}

static void
replace_and_trim(void)
{
	hosted_start(&rig, other, 7, "k", "small");
	CHECK_OK(akv_finish(other, true));
	hosted_persist(other, 8);
}

static void
commit_other(void)
{
	CHECK_OK(akv_finish(other, true));
}

static void
a_huge_value_may_be_freed_under_its_reader(void)
{
	put_huge(other, 5);
	interrupt_with(abort_other);
	CHECK_STATUS(read_all("k"), AKV_AGAIN);
	CHECK_EQ(batch.count, 0);

	put_huge(other, 6);
	interrupt_with(commit_other);
	CHECK_OK(read_all("k"));
	CHECK(slice_equal(hosted_value(&batch, 0), huge));

	interrupt_with(NULL);
	CHECK_STATUS(read_all("k"), AKV_CANCELLED);
	interrupt_with(replace_and_trim);
	CHECK_STATUS(read_all("k"), AKV_AGAIN);
	CHECK_VERSIONS(&rig, "k", "7=small");
	CHECK_EQ(rig.store->cache.watchers, 0);
	stop();
}

static void
a_cancelled_huge_write_leaves_nothing(void)
{
	CHECK_OK(akv_begin(rig.client));
	interrupt_with(NULL);
	CHECK_STATUS(akv_put(rig.client, rig.keyspace, TEXT("k"), huge), AKV_CANCELLED);
	CHECK_EQ(akv_pending_writes(rig.client), 0);
	CHECK_EQ(rig.store->shadow.owned[OWNER_SET], 0);
	akv_abort(rig.client);
	stop();
}

static void
a_large_drop_is_swept_with_the_gate_open(void)
{
	CHECK_OK(akv_load(rig.client, rig.keyspace, TEXT("k"), huge, 1, false));
	CHECK_OK(akv_keyspace_drop(rig.client, rig.keyspace));
	CHECK_SPREAD(akv_persist(rig.client, NULL), HUGE_PAGES);
	CHECK(rig.store->shadow.durable_pages < 4);
	stop();
}

/* ---- Locks ---- */

static void
an_interval_is_checked_against_a_large_set_in_parts(void)
{
	AkvWrite lock = hosted_lock(&rig, "", AKV_SHARE);
	AkvLockReport report;
	AkvNote note = {{0}};

	hosted_start(&rig, other, 5, "z", "in the way");
	for (uint64_t n = 0; n < VERSIONS; n++)
	{
		lock.key = NUMBER(n);
		CHECK_OK(hosted_try(other, lock));
	}
	CHECK_OK(akv_begin_stamped(rig.client, 6));
	interrupt_with(NULL);
	CHECK_STATUS(
		akv_lock_interval(rig.client, rig.keyspace, SLICE_EMPTY, TEXT("y"), &note, &report),
		AKV_CANCELLED);
	CHECK_OK(hosted_try(other, hosted_lock(&rig, "x", AKV_SHARE)));
	CHECK_EQ(rig.client->set->intervals, 0);
	CHECK_STATUS(
		akv_lock_interval(rig.client, rig.keyspace, SLICE_EMPTY, SLICE_NO_END, &note, &report),
		AKV_CONFLICT);
	CHECK_SPREAD(
		akv_lock_interval(rig.client, rig.keyspace, SLICE_EMPTY, TEXT("y"), &note, &report),
		VERSIONS);
	akv_abort(rig.client);
	stop();
}

/* ---- With the gate closed ---- */

#define LEAVES 2000
#define KEYS_PER_LEAF 7

static void
fill_leaves(void)
{
	for (uint64_t n = 0; n < (uint64_t) LEAVES * KEYS_PER_LEAF; n++)
		CHECK_OK(akv_load(rig.client, rig.keyspace, NUMBER(2 * n), rig_pattern(n, 1000), 1, false));
	hosted_persist(rig.client, 1);
}

/* Reads the leaves in the second half, which are more than the cache holds. */
static void
evict_first_leaves(void)
{
	for (uint64_t n = LEAVES; n < 2 * (uint64_t) LEAVES; n++)
		CHECK_OK(akv_read(rig.client, rig.keyspace, &all, NUMBER(n * KEYS_PER_LEAF), &batch));
	closed_reads = 0;
}

static void
merges_and_purges_read_their_leaves_with_the_gate_open(void)
{
	fill_leaves();
	for (uint64_t leaf = 0; leaf < 100; leaf++)
		CHECK_OK(akv_load(rig.client, rig.keyspace, NUMBER(2 * leaf * KEYS_PER_LEAF + 1),
						  SLICE_EMPTY, 2, true));
	evict_first_leaves();

	uint64_t misses = rig_stats(&rig).cache_misses;

	CHECK_OK(akv_merge(rig.client));
	CHECK(rig_stats(&rig).cache_misses >= misses + 100);
	CHECK_EQ(closed_reads, 0);

	hosted_persist(rig.client, 1);
	evict_first_leaves();
	CHECK_EQ(rig_info(&rig).tombstones, 100);
	hosted_persist(rig.client, 3);
	CHECK_EQ(rig_info(&rig).tombstones, 0);
	CHECK_EQ(closed_reads, 0);
	stop();
}

static void
a_merge_comes_before_its_leaves_outgrow_the_cache(void)
{
	fill_leaves();
	closed_reads = 0;
	for (uint64_t leaf = 0; leaf < LEAVES; leaf++)
		CHECK_OK(akv_load(rig.client, rig.keyspace, NUMBER(2 * leaf * KEYS_PER_LEAF + 1),
						  rig_pattern(1, 100), 2, false));
	CHECK_OK(akv_merge(rig.client));
	CHECK(closed_reads < LEAVES / 20);
	stop();
}

static bool
count_steps(void *argument, AkvKeyspace keyspace, uint32_t page, const char *message)
{
	unsigned *steps_left = argument;

	CHECK(message == NULL && !rig.store->gate.closed);
	return --*steps_left > 0;
}

static void
the_audit_of_pages_runs_with_the_gate_open_and_can_be_cancelled(void)
{
	unsigned steps_left = UINT32_MAX;

	fill_leaves();
	evict_first_leaves();
	CHECK_OK(akv_verify(rig.client, count_steps, &steps_left));
	CHECK_EQ(closed_reads, 0);

	/* The very last step is the delivery after the audit. */
	steps_left = UINT32_MAX - steps_left - 1;
	CHECK_STATUS(akv_verify(rig.client, count_steps, &steps_left), AKV_CANCELLED);
	stop();
}

static void
the_check_of_a_leaf_pauses_between_its_large_values(void)
{
	AkvSlice value = {huge_bytes, (size_t) WORK_PER_STAY * AKV_PAGE_BYTES};
	unsigned steps_left[2] = {UINT32_MAX, UINT32_MAX};

	for (uint64_t n = 0; n < 8; n++)
		CHECK_OK(akv_load(rig.client, rig.keyspace, NUMBER(n), value, 1, false));
	CHECK_OK(akv_verify(rig.client, count_steps, &steps_left[0]));
	CHECK_OK(akv_merge(rig.client));
	CHECK_OK(akv_verify(rig.client, count_steps, &steps_left[1]));
	CHECK(steps_left[0] - steps_left[1] >= 7);
	stop();
}

/* ---- Core dumps ---- */

static bool
is_dumped(const void *address)
{
	FILE *maps = fopen("/proc/self/smaps", "r");
	bool within = false;
	char line[512];

	CHECK(maps != NULL);
	while (fgets(line, sizeof line, maps) && !(within && strncmp(line, "VmFlags:", 8) == 0))
	{
		char *end;
		uintptr_t from = strtoull(line, &end, 16);

		if (*end == '-')
			within =
				from <= (uintptr_t) address && (uintptr_t) address < strtoull(end + 1, NULL, 16);
	}
	CHECK(within && fclose(maps) == 0);
	return strstr(line, " dd") == NULL;
}

static void
a_core_dump_has_the_control_state_and_not_the_arrays(void)
{
	AkvStore *store;

	CHECK_OK(akv_create(&(AkvConfig){.processes = true}, &store, NULL));
	CHECK(is_dumped(store) && is_dumped(store->seats) && is_dumped(store->persister));
	CHECK(!is_dumped(store->shadow.entries) && !is_dumped(store->cache.data));
	akv_destroy(store);
}

/* ---- Others' sets, and tidying ---- */

static void
the_audit_does_not_search_a_long_sealed_log(void)
{
	AkvWrite write = hosted_change(&rig, "large", "");

	write.value = (AkvSlice){huge_bytes, 20 * KB};
	CHECK_OK(akv_begin_stamped(other, 5));
	CHECK_OK(hosted_try(other, write));
	write.value.size = 200;
	for (uint64_t n = 0; n < 40000; n++)
	{
		write.key = NUMBER(n);
		CHECK_OK(hosted_try(other, write));
	}
	CHECK_OK(akv_seal(other));
	closed_reads = 0;
	rig_verify(rig.client);
	CHECK(closed_reads <= 64);
	CHECK_OK(akv_finish(other, false));
	stop();
}

/* It would hang otherwise. */
static void
a_scan_takes_no_latch_of_a_set_that_wrote_elsewhere(void)
{
	Rig spare = rig;
	AkvCursor cursor;

	CHECK_OK(akv_keyspace_open(rig.client, "spare", true, &spare.keyspace));
	hosted_commit(&rig, 4, "k", "v");
	hosted_start(&spare, other, 5, "k", "v");
	CHECK_OK(akv_seal(other));
	akv_latch(&other->set->latch);
	akv_cursor_init(&cursor, SLICE_EMPTY, SLICE_NO_END);
	CHECK_OK(akv_scan(rig.client, rig.keyspace, &all, &cursor, &batch));
	akv_unlatch(&other->set->latch);
	CHECK_EQ(batch.count, 1);
	CHECK_OK(akv_finish(other, false));
	stop();
}

static void
a_hurried_persist_purges_a_part_and_the_next_goes_on(void)
{
	const uint64_t keys = 40000;

	rig_fill(&rig, 0, keys, 0, 1000);
	rig_fill(&rig, 0, keys, 0, 0);
	hosted_persist(rig.client, 0);

	uint64_t left = rig_info(&rig).tombstones;

	for (int round = 0; round < 2; round++)
	{
		CHECK_OK(akv_persist_hosted(rig.client, &(AkvPersist){.horizon = 9, .hurried = true}));
		CHECK(rig_info(&rig).tombstones < left && rig_info(&rig).tombstones > left / 2);
		left = rig_info(&rig).tombstones;
	}
	hosted_persist(rig.client, 9);
	CHECK_EQ(rig_info(&rig).tombstones, 0);
	stop();
}

static void
the_file_shrinks_in_steps(void)
{
	rig_fill(&rig, 0, 100000, 0, 1000);
	hosted_persist(rig.client, 1);

	uint64_t before = rig_file_bytes(&rig);

	CHECK_OK(akv_keyspace_drop(rig.client, rig.keyspace));
	resizes = 0;
	hosted_persist(rig.client, 1);
	CHECK(before > 96 * MB && rig_file_bytes(&rig) < 8 * MB);
	CHECK(resizes > 3);
	stop();
}

int
main(void)
{
	RUN_AFTER(start, a_scan_of_whole_chains_lets_merges_run);
	RUN_AFTER(start, a_long_run_of_pending_writes_may_vanish_under_its_reader);
	RUN_AFTER(start, a_huge_value_takes_many_stays_at_each_turn_of_its_life);
	RUN_AFTER(start, a_huge_value_may_be_freed_under_its_reader);
	RUN_AFTER(start, a_cancelled_huge_write_leaves_nothing);
	RUN_AFTER(start, a_large_drop_is_swept_with_the_gate_open);
	RUN_AFTER(start, an_interval_is_checked_against_a_large_set_in_parts);
	RUN_AFTER(start, merges_and_purges_read_their_leaves_with_the_gate_open);
	RUN_AFTER(start, a_merge_comes_before_its_leaves_outgrow_the_cache);
	RUN_AFTER(start, the_audit_of_pages_runs_with_the_gate_open_and_can_be_cancelled);
	RUN_AFTER(start, the_check_of_a_leaf_pauses_between_its_large_values);
	RUN_AFTER(start, the_audit_does_not_search_a_long_sealed_log);
	RUN_AFTER(start, a_scan_takes_no_latch_of_a_set_that_wrote_elsewhere);
	RUN_AFTER(start, a_hurried_persist_purges_a_part_and_the_next_goes_on);
	RUN_AFTER(start, the_file_shrinks_in_steps);
	RUN(a_core_dump_has_the_control_state_and_not_the_arrays);
	return tap_done();
}
