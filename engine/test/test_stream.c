/* Scans of a tree that is larger than the cache. */
#include <unistd.h>

#include "support/hosted.h"

#define CACHE_PAGES 256
#define VALUE_BYTES 1000
#define RECORDS_PER_LEAF 7
#define LEAVES 1000
#define RECORDS ((uint64_t) LEAVES * RECORDS_PER_LEAF)

static Rig rig;
static AkvBatch batch;
static AkvCursor cursor;
static uint64_t reads;

static void
count_reads(RigCall call)
{
	reads += call == RIG_READ;
}

static void
start(void)
{
	rig_start(&rig, (AkvConfig){.cache_bytes = CACHE_PAGES * AKV_PAGE_BYTES});
	for (uint64_t n = 0; n < RECORDS; n++)
		CHECK_OK(
			akv_load(rig.client, rig.keyspace, NUMBER(n), rig_pattern(n, VALUE_BYTES), 0, false));
	CHECK_OK(akv_persist(rig.client, NULL));
	rig_crash(&rig);
	rig.before_io = count_reads;
	akv_cursor_init(&cursor, SLICE_EMPTY, SLICE_NO_END);
}

/* Reads on until it has passed key `end`.  Every value is of this round. */
static AkvStatus
scan_to(uint64_t end, uint64_t round, uint64_t *count)
{
	while (!cursor.done && *count < end)
	{
		AkvStatus status = akv_scan(rig.client, rig.keyspace, &(AkvView){.judge = hosted_take_all},
									&cursor, &batch);

		if (status != AKV_OK)
			return status;
		for (uint32_t row = 0; row < batch.count; row++)
		{
			CHECK_EQ(rig_number(hosted_key(&batch, row)), *count);
			CHECK_EQ(rig_pattern_number(hosted_value(&batch, row)), round << 32 | (*count)++);
		}
	}
	return AKV_OK;
}

static uint64_t
scan_all(void)
{
	uint64_t count = 0;

	akv_cursor_init(&cursor, SLICE_EMPTY, SLICE_NO_END);
	CHECK_OK(scan_to(UINT64_MAX, 0, &count));
	return count;
}

static void
neighbouring_leaves_are_read_together(void)
{
	reads = 0;
	CHECK_EQ(scan_all(), RECORDS);
	CHECK(reads < LEAVES / 5);
}

static void
read_some_keys(void)
{
	for (uint64_t n = 0; n < RECORDS; n += RECORDS / 50)
		CHECK_OK(akv_read(rig.client, rig.keyspace, &(AkvView){.judge = hosted_take_all}, NUMBER(n),
						  &batch));
}

static void
a_scan_leaves_the_cache_as_it_was(void)
{
	read_some_keys();
	CHECK_EQ(scan_all(), RECORDS);

	uint64_t misses = rig_stats(&rig).cache_misses;

	read_some_keys();
	CHECK(rig_stats(&rig).cache_misses - misses <= 2);
	CHECK_EQ(scan_all(), RECORDS);
	CHECK(rig_stats(&rig).cache_misses - misses < LEAVES - CACHE_PAGES / 2);
}

/* Two rounds bring pages back to slots that they have had before. */
static void
what_was_read_ahead_may_have_changed(void)
{
	uint64_t count = 0;

	for (uint64_t round = 0; round < 6; round += 2)
	{
		CHECK_OK(scan_to(count + RECORDS / 5, round, &count));
		for (uint64_t next = round + 1; next <= round + 2; next++)
		{
			rig_fill(&rig, 0, RECORDS, next, VALUE_BYTES);
			CHECK_OK(akv_persist(rig.client, NULL));
		}
	}
	CHECK_OK(scan_to(UINT64_MAX, 6, &count));
	CHECK_EQ(count, RECORDS);
}

static void
damage_within_a_run_is_found(void)
{
	uint64_t count = 0;

	CHECK_EQ(pwrite(rig.descriptor, "rot", 3, (off_t) LEAVES / 2 * AKV_PAGE_BYTES + 4000), 3);
	CHECK_STATUS(scan_to(UINT64_MAX, 0, &count), AKV_CORRUPT);
	CHECK(count > RECORDS / 4 && count < RECORDS * 3 / 4);
}

int
main(void)
{
	RUN_AFTER(start, neighbouring_leaves_are_read_together);
	RUN_AFTER(start, a_scan_leaves_the_cache_as_it_was);
	RUN_AFTER(start, what_was_read_ahead_may_have_changed);
	RUN_AFTER(start, damage_within_a_run_is_found);
	return tap_done();
}
