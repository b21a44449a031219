/*
 * The file format.  test/formatN.store was written by the first release of each format and must
 * never change: every release has to read all of it.  Also what opening does with files that it
 * cannot use.
 *
 * `test_format FILE` writes the sample in today's format, which makes the next fixture.
 */
#include <stdio.h>

#include "support/forge.h"
#include "support/hosted.h"
#include "support/sample.h"

static Drive *
load_file(const char *path)
{
	FILE *file = fopen(path, "rb");
	Drive *drive = drive_create(1);
	ForgedPage page;

	CHECK(file != NULL);
	for (size_t bytes; (bytes = fread(&page, 1, sizeof page, file)) > 0;)
		drive_poke(drive, &page, bytes, drive_size(drive));
	CHECK_EQ(fclose(file), 0);
	return drive;
}

static Drive *
load_fixture(void)
{
	return load_file("test/format1.store");
}

/* Leaves out the free slots at the end, which are zeros. */
static int
save_sample(const char *path)
{
	static const ForgedPage zeros;
	FILE *file = fopen(path, "wbx");
	Drive *drive = sample_write();
	ForgedPage page;
	uint64_t end = drive_size(drive);

	CHECK(file != NULL);
	for (;; end -= sizeof page)
	{
		drive_peek(drive, &page, sizeof page, end - sizeof page);
		if (memcmp(&page, &zeros, sizeof page) != 0)
			break;
	}
	for (uint64_t at = 0; at < end; at += sizeof page)
	{
		drive_peek(drive, &page, sizeof page, at);
		CHECK_EQ(fwrite(&page, sizeof page, 1, file), 1);
	}
	drive_free(drive);
	return fclose(file) != 0;
}

/* ---- Reading it all ---- */

static unsigned
take_committed(void *argument, AkvSlice key, const AkvVersion *version)
{
	return (version->flags & AKV_PENDING) ? AKV_OLDER : AKV_TAKE;
}

static void
compare_keyspace(const Opened *opened, SampleSpace space, bool committed)
{
	AkvKeyspace keyspace = sample_keyspace(opened, space);
	AkvView view = {.judge = take_committed};
	AkvBatch batch = {0};
	AkvKeyspaceInfo info;
	AkvCursor cursor;
	SampleRecord want;
	uint32_t index = 0;
	uint32_t tombstones = 0;

	for (akv_cursor_init(&cursor, SLICE_EMPTY, SLICE_NO_END); !cursor.done;)
	{
		CHECK_OK(akv_scan(opened->client, keyspace, &view, &cursor, &batch));
		for (uint32_t row = 0; row < batch.count; row++)
		{
			tap_context("%s, record %u", sample_names[space], index);
			CHECK(sample_record(space, index++, committed, &want));
			CHECK(slice_equal(hosted_key(&batch, row), want.key));
			CHECK(slice_equal(hosted_value(&batch, row), want.value));
			CHECK_EQ(batch.rows[row].version.stamp, want.stamp);
			CHECK_EQ((batch.rows[row].version.flags & AKV_DELETED) != 0, want.deleted);
			tombstones += want.deleted;
		}
	}
	CHECK(!sample_record(space, index, committed, &want));
	CHECK(akv_keyspace_info(opened->store, keyspace, &info));
	CHECK_EQ(info.records, index - tombstones);
	CHECK_EQ(info.tombstones, tombstones);
	akv_batch_free(&batch);
}

static void
compare_all(const Opened *opened, bool committed)
{
	AkvKeyspaceInfo info;
	unsigned keyspaces = 0;

	for (uint32_t position = 0; akv_keyspace_next(opened->store, &position, &info);)
		keyspaces++;
	CHECK_EQ(keyspaces, SAMPLE_SPACES);
	for (SampleSpace space = 0; space < SAMPLE_SPACES; space++)
		compare_keyspace(opened, space, committed);
	rig_verify(opened->client);
}

static void
expect_lock(const Opened *opened, const char *key, AkvStatus want)
{
	AkvWrite probe = {.keyspace = sample_keyspace(opened, SAMPLE_SMALL),
					  .key = TEXT(key),
					  .action = AKV_PROBE,
					  .mode = AKV_EXCLUSIVE};
	AkvLockReport report;

	CHECK_STATUS(akv_write(opened->client, &probe, &report), want);
	if (want == AKV_OK)
		return;
	CHECK_EQ(report.holder.stamp, SAMPLE_SEALED_STAMP);
	CHECK(memcmp(&report.holder.note, &SAMPLE_NOTE, sizeof(AkvNote)) == 0);
}

static void
read_and_settle(Drive *drive, bool commit)
{
	AkvIdentity identity;
	Opened opened;

	CHECK_OK(sample_open(drive, &opened));
	akv_identity(opened.store, &identity);
	CHECK_EQ(identity.epoch, SAMPLE_EPOCH);
	CHECK(memcmp(identity.host, SAMPLE_HOST_BYTES, sizeof SAMPLE_HOST_BYTES) == 0);
	compare_all(&opened, false);
	CHECK_EQ(akv_left_count(opened.store), 1);
	expect_lock(&opened, SAMPLE_LOCKED_KEY, AKV_CONFLICT);
	expect_lock(&opened, SAMPLE_LOCKED_FROM, AKV_CONFLICT);
	expect_lock(&opened, SAMPLE_LOCKED_TO, AKV_OK);
	expect_lock(&opened, "undone", AKV_OK);

	CHECK_OK(akv_settle(opened.client, SAMPLE_SEALED_STAMP, commit));
	hosted_persist(opened.client, 1);
	sample_close(&opened);
	CHECK_OK(sample_open(drive, &opened));
	CHECK_EQ(akv_left_count(opened.store), 0);
	compare_all(&opened, commit);
	sample_close(&opened);
	drive_free(drive);
}

static void
the_format_1_store_is_read_in_full(void)
{
	read_and_settle(load_fixture(), true);
	read_and_settle(load_fixture(), false);
}

static void
the_format_1_store_has_deltas_and_patches(void)
{
	Drive *drive = load_fixture();
	Forge forge;
	unsigned patched = 0;

	forge_start(&forge, drive);
	CHECK_EQ(forge.superblock.version, 1);
	CHECK_EQ(forge.log_pages, SAMPLE_EPOCH);
	for (const TableRecord *record = forge.log->records;
		 record < forge.log->records + forge.log->count; record++)
		patched += (record->entry.tag & PAGE_NODE) && record->entry.next != 0;
	CHECK_EQ(patched, 9);
	drive_free(forge.drive);
	drive_free(drive);
}

static void
the_format_2_store_is_read_in_full(void)
{
	read_and_settle(load_file("test/format2.store"), true);
	read_and_settle(load_file("test/format2.store"), false);
}

/* The first release would misread what the host now stores. */
static void
a_persist_raises_the_version(void)
{
	Drive *drive = load_fixture();
	Superblock superblock;
	Opened opened;

	CHECK_OK(sample_open(drive, &opened));
	drive_peek(drive, &superblock, sizeof superblock, 0);
	CHECK_EQ(superblock.version, 1);
	CHECK_OK(akv_persist_hosted(opened.client, &(AkvPersist){.horizon = 1, .force = true}));
	drive_peek(drive, &superblock, sizeof superblock, 0);
	CHECK_EQ(superblock.version, 2);
	sample_close(&opened);
	drive_free(drive);
}

static void
a_new_store_holds_the_same(void)
{
	read_and_settle(sample_write(), true);
}

/* ---- Files that are refused ---- */

/* A refusal leaves the file alone: it may be someone else's, or worth rescuing. */
static void
expect_refusal(Drive *drive, AkvStatus status, const char *words)
{
	Opened opened;

	drive->fault = (DriveFault){.calls = DRIVE_WRITE | DRIVE_RESIZE, .count = 1};
	CHECK_STATUS(sample_open(drive, &opened), status);
	if (!strstr(opened.error.message, words))
		FAIL("\"%s\" does not say \"%s\"", opened.error.message, words);
	CHECK_EQ(drive->faults, 0);
	sample_close(&opened);
	drive_free(drive);
}

static void
a_newer_format_is_refused_by_name(void)
{
	Drive *drive = load_fixture();
	Forge forge;

	forge_start(&forge, drive);
	forge.superblock.features = 0x40;
	forge_finish(&forge);
	expect_refusal(forge.drive, AKV_VERSION, "format features 0x40");
	forge_start(&forge, drive);
	forge.superblock.version = 7;
	forge_finish(&forge);
	expect_refusal(forge.drive, AKV_VERSION, "format version 7");

	/* An upgrade that crashed between the two copies must not be undone. */
	drive_poke(drive, &forge.superblock, sizeof(Superblock), 0);
	expect_refusal(drive, AKV_VERSION, "format version 7");
}

static void
other_files_are_refused(void)
{
	static const ForgedPage zeros;
	Drive *drive = drive_create(1);

	drive_poke(drive, "some notes\n", 11, 0);
	expect_refusal(drive, AKV_CORRUPT, "no valid superblock");

	drive = load_fixture();
	drive_poke(drive, &zeros, sizeof zeros, 0);
	drive_poke(drive, &zeros, sizeof zeros, sizeof zeros);
	expect_refusal(drive, AKV_CORRUPT, "no valid superblock");

	for (uint64_t slots = 1; slots < 40; slots += 7)
	{
		drive = load_fixture();
		drive_truncate(drive, slots * AKV_PAGE_BYTES);
		expect_refusal(drive, AKV_CORRUPT, "page");
	}
}

static void
either_superblock_is_enough(void)
{
	for (uint64_t copy = 0; copy < SUPERBLOCK_COPIES; copy++)
	{
		Drive *drive = load_fixture();

		drive_poke(drive, "noise", 5, copy * AKV_PAGE_BYTES + 24);
		read_and_settle(drive, true);
	}
}

int
main(int argc, char **argv)
{
	if (argc > 1)
		return save_sample(argv[1]);
	RUN(the_format_1_store_is_read_in_full);
	RUN(the_format_1_store_has_deltas_and_patches);
	RUN(the_format_2_store_is_read_in_full);
	RUN(a_persist_raises_the_version);
	RUN(a_new_store_holds_the_same);
	RUN(a_newer_format_is_refused_by_name);
	RUN(other_files_are_refused);
	RUN(either_superblock_is_enough);
	return tap_done();
}
