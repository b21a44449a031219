/* A damaged page costs only the keys that it hides. */
#include <unistd.h>

#include "core/state.h"
#include "support/hosted.h"
#include "support/sample.h"

static void
flip_bit(Drive *drive, SlotNo slot)
{
	uint64_t at = (uint64_t) slot * AKV_PAGE_BYTES + 100;
	uint8_t byte;

	drive_peek(drive, &byte, 1, at);
	byte ^= 1;
	drive_poke(drive, &byte, 1, at);
}

static unsigned
take_newest(void *argument, AkvSlice key, const AkvVersion *version)
{
	return AKV_TAKE;
}

static const AkvView strict = {.judge = take_newest};
static const AkvView lenient = {.judge = take_newest, .skip_damaged = true};

/* The next sample record that can be read on its own.  Counts those that cannot. */
static bool
next_readable(const Opened *opened, SampleSpace space, uint32_t *index, unsigned *hidden,
			  SampleRecord *record)
{
	AkvKeyspace keyspace = sample_keyspace(opened, space);
	AkvBatch batch = {0};
	bool found = false;

	while (!found && sample_record(space, (*index)++, true, record))
	{
		found = akv_read(opened->client, keyspace, &strict, record->key, &batch) == AKV_OK;
		*hidden += !found;
		CHECK_OK(akv_read(opened->client, keyspace, &lenient, record->key, &batch));
		CHECK(batch.count == found && (batch.damaged_page == 0) == found);
	}
	akv_batch_free(&batch);
	return found;
}

/* A scan gives just what single reads do, sealed writes too.  Says how many keys are hidden. */
static unsigned
check_scan(const Opened *opened, SampleSpace space, PageNo damaged)
{
	AkvKeyspace keyspace = sample_keyspace(opened, space);
	AkvBatch batch = {0};
	AkvCursor cursor;
	SampleRecord record;
	uint32_t index = 0;
	unsigned hidden = 0;
	unsigned reports = 0;

	akv_cursor_init(&cursor, SLICE_EMPTY, SLICE_NO_END);
	CHECK_OK(akv_seek(opened->client, keyspace, &lenient, &cursor));
	while (!cursor.done)
	{
		CHECK_OK(akv_scan(opened->client, keyspace, &lenient, &cursor, &batch));
		CHECK(batch.damaged_page == 0 || batch.damaged_page == damaged);
		CHECK(batch.damaged_page == 0 || strstr(akv_error(opened->client)->message, "checksum"));
		reports += batch.damaged_page != 0;
		for (uint32_t row = 0; row < batch.count; row++)
		{
			CHECK(next_readable(opened, space, &index, &hidden, &record));
			CHECK(slice_equal(hosted_key(&batch, row), record.key));
			CHECK(slice_equal(hosted_value(&batch, row), record.value));
		}
	}
	CHECK(!next_readable(opened, space, &index, &hidden, &record));
	CHECK(reports <= 1 && reports >= (hidden > 0));
	akv_batch_free(&batch);
	return hidden;
}

static void
a_scan_passes_over_each_kind_of_page(void)
{
	Drive *drive = sample_write();
	unsigned hidden_by[3] = {0}; /* nodes, patch pages, large values */
	Opened sound;

	CHECK_OK(sample_open(drive, &sound));
	for (PageNo page = 1; page < sound.store->shadow.page_end; page++)
	{
		PageEntry entry = sound.store->shadow.entries[page];
		uint32_t owner = entry.tag & PAGE_OWNER_MASK;
		Opened opened;

		if (owner < OWNER_KEYSPACES && owner != OWNER_PATCHES)
			continue;
		tap_context("page %u", page);

		Drive *copy = drive_after_kill(drive);

		flip_bit(copy, entry.slot);
		CHECK_OK(sample_open(copy, &opened));
		for (SampleSpace space = 0; space < SAMPLE_SPACES; space++)
			hidden_by[(entry.tag & PAGE_NODE) ? 0 : 1 + (owner != OWNER_PATCHES)] +=
				check_scan(&opened, space, page);
		sample_close(&opened);
		drive_free(copy);
	}
	CHECK(hidden_by[0] > 0 && hidden_by[1] > 0 && hidden_by[2] > 0);
	sample_close(&sound);
	drive_free(drive);
}

/* ---- With keys in the skip list ---- */

#define KEYS 2000

static Rig rig;

static void
flip_file_bit(PageNo page)
{
	off_t at = (off_t) rig.store->shadow.entries[page].slot * AKV_PAGE_BYTES + 100;
	uint8_t byte;

	CHECK_EQ(pread(rig.descriptor, &byte, 1, at), 1);
	byte ^= 1;
	CHECK_EQ(pwrite(rig.descriptor, &byte, 1, at), 1);
}

/* Says how many rows there are, and how many pages were passed over. */
static unsigned
count_rows(unsigned *reports)
{
	AkvBatch batch = {0};
	AkvCursor cursor;
	unsigned rows = 0;

	*reports = 0;
	for (akv_cursor_init(&cursor, SLICE_EMPTY, SLICE_NO_END); !cursor.done; rows += batch.count)
	{
		CHECK_OK(akv_scan(rig.client, rig.keyspace, &lenient, &cursor, &batch));
		*reports += batch.damaged_page != 0;
	}
	akv_batch_free(&batch);
	return rows;
}

static void
a_leaf_that_rots_before_its_merge_does_not_stop_the_store(void)
{
	Rig spare;
	unsigned reports;

	rig_start(&rig, rig_tiny_config());
	spare = rig;
	CHECK_OK(akv_keyspace_open(rig.client, "spare", true, &spare.keyspace));
	rig_fill(&rig, 1, KEYS, 0, 1000);
	CHECK_OK(akv_persist(rig.client, NULL));
	rig_fill(&rig, 0, 1, 0, 1000);
	rig_set(&spare, rig.client, "k", "committed");
	rig_expect(&rig, rig.client, "", NULL);

	PageNo leaf = rig.client->finger.leaf;

	CHECK_EQ(count_rows(&reports), KEYS);
	CHECK_OK(akv_begin(rig.client));
	for (uint64_t n = KEYS / 10; n < KEYS; n++)
		CHECK_OK(akv_get(rig.client, rig.keyspace, NUMBER(n), &(AkvSlice){0}));
	akv_abort(rig.client);
	CHECK_EQ(akv_frame_of(&rig.client->pager, leaf), 0);
	flip_file_bit(leaf);
	CHECK_STATUS(akv_persist(rig.client, NULL), AKV_CORRUPT);
	CHECK(akv_poison_cause(rig.store) == NULL);

	/* The new key is still there, though the seven in its leaf are not. */
	CHECK_EQ(count_rows(&reports), KEYS - 7);
	CHECK_EQ(reports, 1);
	CHECK_OK(akv_begin(rig.client));
	CHECK_OK(akv_put(rig.client, spare.keyspace, TEXT("k"), TEXT("refused")));
	CHECK_STATUS(akv_commit(rig.client, AKV_COMMIT_WEAK), AKV_CORRUPT);

	CHECK_OK(akv_keyspace_drop(rig.client, rig.keyspace));
	rig_set(&spare, rig.client, "l", "accepted");
	CHECK_OK(akv_persist(rig.client, NULL));
	rig_crash(&rig);
	rig_expect(&spare, rig.client, "k", "committed");
	rig_expect(&spare, rig.client, "l", "accepted");
	rig_stop(&rig);
}

/* Evicts a page by filling another keyspace, and damages it. */
static void
rot(const Rig *spare, PageNo page)
{
	for (uint64_t round = 0; akv_frame_of(&rig.client->pager, page) != 0; round++)
		rig_fill(spare, 0, KEYS, round, 1000);
	flip_file_bit(page);
}

static PageNo
node_over(AkvSlice key, unsigned level)
{
	Keyspace *keyspace = NULL;
	Page page;

	CHECK_OK(akv_enter_keyspace(rig.client, rig.keyspace, &keyspace));
	CHECK_OK(akv_tree_descend(&rig.client->pager, &keyspace->tree, key, level, &page, NULL));
	CHECK_OK(akv_leave_gate(rig.client, AKV_OK));
	return page.number;
}

static AkvStatus
try_read(AkvSlice key)
{
	AkvBatch batch = {0};
	AkvStatus status = akv_read(rig.client, rig.keyspace, &strict, key, &batch);

	akv_batch_free(&batch);
	return status;
}

/* The set has an update, which meets the page at once, and an insert, which does in the merge. */
static void
commit_into_rotten_node(unsigned level)
{
	const uint64_t keys = 4 * (uint64_t) KEYS;
	Rig spare;

	tap_context("level %u", level);
	rig_start(&rig, rig_tiny_config());
	spare = rig;
	CHECK_OK(akv_keyspace_open(rig.client, "spare", true, &spare.keyspace));
	rig_fill(&rig, 1, keys, 0, 1000);
	CHECK_OK(akv_persist(rig.client, NULL));

	AkvClient *writer = rig_attach(&rig);
	AkvWrite write = hosted_change(&rig, "", "new");
	PageNo page = node_over(NUMBER(1), level);

	CHECK(level == 0 || page != node_over(NUMBER(1), level - 1));
	write.fresh = true;
	hosted_start(&spare, writer, 5, "k", "committed");
	CHECK_OK(hosted_try(writer, write));
	write.fresh = false;
	write.key = NUMBER(1);
	CHECK_OK(hosted_try(writer, write));
	rot(&spare, page);
	CHECK_OK(akv_publish(writer));
	CHECK_OK(akv_finish(writer, true));
	CHECK_EQ(akv_take_given_up(writer), 1);
	CHECK_EQ(akv_take_given_up(writer), 0);
	akv_detach(writer);
	CHECK_OK(akv_persist(rig.client, NULL));

	/* The old bytes would now be a wrong answer. */
	flip_file_bit(page);
	rig_crash(&rig);
	CHECK(akv_write_is_lost(rig.client, try_read(NUMBER(1))));
	CHECK_STATUS(try_read(SLICE_EMPTY), AKV_CORRUPT);
	CHECK_STATUS(try_read(NUMBER(keys - 1)), level < 2 ? AKV_OK : AKV_CORRUPT);
	rig_expect(&spare, rig.client, "k", "committed");
	CHECK_OK(akv_keyspace_drop(rig.client, rig.keyspace));
	CHECK_OK(akv_persist(rig.client, NULL));
	rig_stop(&rig);
}

static void
a_host_s_commit_loses_only_what_belongs_in_a_rotten_node(void)
{
	for (unsigned level = 0; level <= 2; level++)
		commit_into_rotten_node(level);
}

static void
a_rotten_leaf_can_be_all_that_a_purge_leaves(void)
{
	Rig spare;

	rig_start(&rig, rig_tiny_config());
	spare = rig;
	CHECK_OK(akv_keyspace_open(rig.client, "spare", true, &spare.keyspace));
	rig_fill(&rig, 0, 14, 0, 1000);
	CHECK_OK(akv_persist(rig.client, NULL));
	CHECK(node_over(NUMBER(6), 0) != node_over(NUMBER(7), 0));
	rot(&spare, node_over(NUMBER(0), 0));
	rig_fill(&rig, 7, 14, 0, 0);
	hosted_persist(rig.client, 10);
	CHECK_EQ(rig_info(&rig).tombstones, 0);
	CHECK(!akv_write_is_lost(rig.client, try_read(NUMBER(0))));
	CHECK_STATUS(try_read(NUMBER(0)), AKV_CORRUPT);
	CHECK_OK(akv_keyspace_drop(rig.client, rig.keyspace));
	CHECK_OK(akv_persist(rig.client, NULL));
	rig_stop(&rig);
}

int
main(void)
{
	RUN(a_scan_passes_over_each_kind_of_page);
	RUN(a_leaf_that_rots_before_its_merge_does_not_stop_the_store);
	RUN(a_host_s_commit_loses_only_what_belongs_in_a_rotten_node);
	RUN(a_rotten_leaf_can_be_all_that_a_purge_leaves);
	return tap_done();
}
