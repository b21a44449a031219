/* The file comes back to the size of what it holds, and then rests. */
#include <unistd.h>

#include "core/state.h"
#include "support/hosted.h"

#define RECORDS 60000
#define VALUE_BYTES 100

/* As many as a host makes in a minute. */
#define IDLE_PERSISTS 12

static Rig rig;
static AkvStamp stamp;
static uint64_t writes;

static void
count_writes(RigCall call)
{
	writes += call != RIG_READ;
}

/* Gives every key the pattern of the next stamp, in one set. */
static void
publish_all(void)
{
	AkvWrite write = hosted_change(&rig, "", "");

	CHECK_OK(akv_begin_stamped(rig.client, ++stamp));
	for (uint64_t n = 0; n < RECORDS; n++)
	{
		write.key = NUMBER(n);
		write.value = rig_pattern(stamp << 32 | n, VALUE_BYTES);
		write.fresh = stamp == 1;
		CHECK_OK(hosted_try(rig.client, write));
	}
	CHECK_OK(akv_publish(rig.client));
}

static void
write_all(void)
{
	publish_all();
	CHECK_OK(akv_finish(rig.client, true));
}

static void
persist(unsigned times)
{
	while (times-- > 0)
		hosted_persist(rig.client, stamp + 1);
}

/* The file's size, as a percentage of the keyspace's. */
static uint64_t
file_percent(void)
{
	return rig_file_bytes(&rig) * 100 / rig_info(&rig).bytes;
}

static void
start(void)
{
	rig_start(&rig, (AkvConfig){.cache_bytes = 1 * MB});
	rig.before_io = count_writes;
	stamp = 0;
	write_all();
	CHECK(file_percent() > 200);
}

static void
check_after_crash(void)
{
	rig_verify(rig.client);
	rig_crash(&rig);
	rig_expect_filled(&rig, 0, RECORDS, stamp);
	rig_stop(&rig);
}

static void
a_load_leaves_no_holes(void)
{
	persist(1);
	CHECK(file_percent() <= 130);
	check_after_crash();
}

static void
a_whole_update_leaves_none_for_long(void)
{
	persist(1);
	write_all();
	persist(1);
	CHECK(file_percent() <= 300);
	persist(IDLE_PERSISTS - 1);
	CHECK(file_percent() <= 140);
	check_after_crash();
}

static void
a_compact_store_rests(void)
{
	write_all();
	persist(3 * IDLE_PERSISTS);
	writes = 0;
	persist(IDLE_PERSISTS);
	CHECK_EQ(writes, 0);
	CHECK(!akv_unpersisted(rig.store));
	check_after_crash();
}

static void
room_that_is_needed_again_is_kept(void)
{
	for (unsigned round = 0; round < 8; round++)
	{
		write_all();

		uint64_t bytes = rig_file_bytes(&rig);

		persist(1);
		CHECK(round < 4 || rig_file_bytes(&rig) == bytes);
	}
	check_after_crash();
}

static void
a_hurried_persist_does_not_compact(void)
{
	CHECK_OK(akv_persist_hosted(rig.client, &(AkvPersist){.horizon = 2, .hurried = true}));
	CHECK(file_percent() > 200);
	rig_crash(&rig);
	persist(1);
	CHECK(file_percent() <= 130);
	check_after_crash();
}

static unsigned
take_first_stamp(void *argument, AkvSlice key, const AkvVersion *version)
{
	return version->stamp == 1 ? AKV_TAKE : AKV_OLDER;
}

static void
old_versions_move_too(void)
{
	AkvBatch batch = {0};

	write_all();
	for (unsigned i = 0; i < IDLE_PERSISTS; i++)
		hosted_persist(rig.client, 2);
	CHECK(file_percent() <= 240);
	for (uint64_t n = 0; n < RECORDS; n++)
	{
		CHECK_OK(akv_read(rig.client, rig.keyspace, &(AkvView){.judge = take_first_stamp},
						  NUMBER(n), &batch));
		CHECK_EQ(rig_pattern_number(hosted_value(&batch, 0)), (uint64_t) 1 << 32 | n);
	}
	akv_batch_free(&batch);
	check_after_crash();
}

static void
a_published_set_keeps_its_room(void)
{
	AkvClient *other = rig_attach(&rig);

	persist(1);
	publish_all();
	for (unsigned i = 0; i < 2 * IDLE_PERSISTS; i++)
		hosted_persist(other, stamp);
	akv_detach(other);

	uint64_t bytes = rig_file_bytes(&rig);

	CHECK_OK(akv_finish(rig.client, true));
	CHECK_OK(akv_persist_hosted(rig.client, &(AkvPersist){.horizon = stamp, .hurried = true}));
	CHECK_EQ(rig_file_bytes(&rig), bytes);
	check_after_crash();
}

static void
a_damaged_page_stays_and_costs_no_more_writes(void)
{
	const Shadow *shadow = &rig.store->shadow;
	PageNo last = 0;

	CHECK_OK(akv_persist_hosted(rig.client, &(AkvPersist){.horizon = 2, .hurried = true}));
	for (PageNo page = 1; page < shadow->page_end; page++)
		if (akv_is_durable_node(shadow->entries[page].tag) &&
			shadow->entries[page].slot > shadow->entries[last].slot)
			last = page;

	SlotNo slot = shadow->entries[last].slot;
	char page[AKV_PAGE_BYTES];
	off_t at = (off_t) slot * AKV_PAGE_BYTES;

	CHECK_EQ(pread(rig.descriptor, page, sizeof(page), at), sizeof(page));
	CHECK_EQ(pwrite(rig.descriptor, "rot", 3, at), 3);
	persist(2);
	writes = 0;
	persist(IDLE_PERSISTS);
	CHECK_EQ(writes, 0);
	CHECK_EQ(shadow->entries[last].slot, slot);
	CHECK_EQ(pwrite(rig.descriptor, page, sizeof(page), at), sizeof(page));
	persist(1);
	CHECK(file_percent() <= 130);
	check_after_crash();
}

int
main(void)
{
	RUN_AFTER(start, a_load_leaves_no_holes);
	RUN_AFTER(start, a_whole_update_leaves_none_for_long);
	RUN_AFTER(start, a_compact_store_rests);
	RUN_AFTER(start, room_that_is_needed_again_is_kept);
	RUN_AFTER(start, a_hurried_persist_does_not_compact);
	RUN_AFTER(start, old_versions_move_too);
	RUN_AFTER(start, a_published_set_keeps_its_room);
	RUN_AFTER(start, a_damaged_page_stays_and_costs_no_more_writes);
	return tap_done();
}
