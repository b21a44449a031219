/*
 * Snapshot reads against a model that keeps every version.  Several writers and readers take turns
 * in one thread, among merges, trims and persists.  A reader's scan stays open across the others'
 * turns.  Stamps are given at the start of a transaction, so they commit out of order.
 */
#include <stdlib.h>

#include "support/hosted.h"

#define WRITERS 3
#define READERS 3
#define MAX_WRITES 4000

typedef struct Profile
{
	const char *name;
	unsigned keys;
	unsigned max_burst; /* of writes in one turn */
	unsigned turns;
} Profile;

/* In a key's history, or in a writer's set. */
typedef struct Version
{
	struct Version *older;
	AkvStamp stamp;
	uint64_t key;
	uint64_t pattern;
	size_t bytes;
	bool deleted;
	AkvSavepoint before;
} Version;

typedef struct Writer
{
	AkvClient *client;
	AkvStamp stamp; /* 0 between transactions */
	bool published;
	bool committed; /* for snapshots, though not yet applied */
	bool decided;
	size_t count;
	Version writes[MAX_WRITES];
} Writer;

typedef struct Reader
{
	uint64_t commits; /* it sees the first so many */
	AkvStamp oldest;  /* the least stamp that was running */
	AkvCursor cursor;
	uint64_t next_key;
	uint64_t end_key;
} Reader;

static const Profile *profile;
static Rig rig;
static Rng rng;
static AkvBatch batch;
static Writer writers[WRITERS];
static Reader readers[READERS];
static Version **histories;		 /* by key; committed, newest first */
static const Version **pending;	 /* by key; the last write in a set that is not yet applied */
static bool *used;				 /* by key */
static uint64_t *commit_numbers; /* by stamp; 0 unless committed */
static uint64_t commits;
static AkvStamp next_stamp = 1;

static bool
sees(const Reader *reader, AkvStamp stamp)
{
	return commit_numbers[stamp] != 0 && commit_numbers[stamp] <= reader->commits;
}

static unsigned
judge(void *argument, AkvSlice key, const AkvVersion *version)
{
	if (!(version->flags & AKV_OWN))
	{
		if (!sees(argument, version->stamp))
			return AKV_OLDER;
		if (version->flags & AKV_PENDING && !(version->flags & AKV_COMMITTED))
			return AKV_RETRY;
	}
	return version->flags & AKV_DELETED ? 0 : AKV_TAKE;
}

/* NULL if the reader sees no row. */
static const Version *
visible(const Reader *reader, AkvStamp own_stamp, uint64_t key)
{
	const Version *version = histories[key];

	while (version && !sees(reader, version->stamp))
		version = version->older;
	if (pending[key] && pending[key]->stamp == own_stamp)
		version = pending[key];
	return version && !version->deleted ? version : NULL;
}

static void
check_row(uint32_t row, const Version *want)
{
	CHECK(want != NULL);
	CHECK_EQ(rig_number(hosted_key(&batch, row)), want->key);
	CHECK_EQ(batch.rows[row].version.stamp, want->stamp);
	CHECK_EQ(hosted_value(&batch, row).size, want->bytes);
	CHECK_EQ(rig_pattern_number(hosted_value(&batch, row)), want->pattern);
}

static AkvView
view_of(Reader *reader, AkvStamp own_stamp)
{
	return (AkvView){.judge = judge,
					 .argument = reader,
					 .settled_below = rng_percent(&rng, 70) ? reader->oldest : 0,
					 .own_stamp = own_stamp,
					 .all_pending = rng_percent(&rng, 20)};
}

static bool
decided_after(AkvStatus status)
{
	if (status != AKV_AGAIN)
		CHECK_OK(status);
	for (Writer *writer = writers; status == AKV_AGAIN && writer < writers + WRITERS; writer++)
	{
		if (writer->committed)
			CHECK_OK(akv_decide(rig.client, writer->stamp, true));
		writer->decided = writer->committed;
	}
	return status == AKV_AGAIN;
}

static void
open_scan(Reader *reader)
{
	bool bounded = rng_percent(&rng, 50);

	reader->next_key = rng_percent(&rng, 30) ? 0 : rng_below(&rng, profile->keys);
	reader->end_key = bounded ? rng_between(&rng, reader->next_key, profile->keys) : profile->keys;
	akv_cursor_init(&reader->cursor, NUMBER(reader->next_key),
					bounded ? NUMBER(reader->end_key) : SLICE_NO_END);
}

static void
take_snapshot(Reader *reader)
{
	reader->commits = commits;
	reader->oldest = next_stamp;
	for (const Writer *writer = writers; writer < writers + WRITERS; writer++)
		if (writer->stamp && !writer->committed && writer->stamp < reader->oldest)
			reader->oldest = writer->stamp;
	open_scan(reader);
}

static void
check_none_before(Reader *reader, AkvStamp own_stamp, uint64_t key)
{
	CHECK(reader->next_key <= key && key <= reader->end_key);
	for (; reader->next_key < key; reader->next_key++)
		CHECK(visible(reader, own_stamp, reader->next_key) == NULL);
}

static void
scan_on(Reader *reader, AkvStamp own_stamp)
{
	AkvView view = view_of(reader, own_stamp);

	decided_after(akv_scan(rig.client, rig.keyspace, &view, &reader->cursor, &batch));
	for (uint32_t row = 0; row < batch.count; row++)
	{
		check_none_before(reader, own_stamp, rig_number(hosted_key(&batch, row)));
		check_row(row, visible(reader, own_stamp, reader->next_key++));
	}
	if (reader->cursor.done)
		check_none_before(reader, own_stamp, reader->end_key);
}

static void
read_one(Reader *reader, AkvStamp own_stamp, uint64_t key)
{
	AkvView view = view_of(reader, own_stamp);
	const Version *want = visible(reader, own_stamp, key);

	if (decided_after(akv_read(rig.client, rig.keyspace, &view, NUMBER(key), &batch)))
		CHECK_OK(akv_read(rig.client, rig.keyspace, &view, NUMBER(key), &batch));
	CHECK_EQ(batch.count, want != NULL);
	if (want)
		check_row(0, want);
}

static void
reader_turn(Reader *reader)
{
	/* The first reader keeps its snapshots the longest. */
	if (rng_below(&rng, reader == readers ? 150 : 10) == 0)
		take_snapshot(reader);
	if (reader->cursor.done)
		open_scan(reader);
	scan_on(reader, 0);
	for (unsigned i = 0; i < 5; i++)
		read_one(reader, 0, rng_below(&rng, profile->keys));
}

static void
read_own_writes(const Writer *writer)
{
	Reader reader;

	take_snapshot(&reader);
	for (unsigned i = 0; i < 6 && !reader.cursor.done; i++)
		scan_on(&reader, writer->stamp);
	for (size_t i = 0; i < writer->count; i += 1 + i / 2)
		read_one(&reader, writer->stamp, writer->writes[i].key);
}

static size_t
pick_value_bytes(const Version *old)
{
	if (old && !old->deleted && rng_percent(&rng, 50))
		return old->bytes;
	return rng_between(&rng, 8, rng_percent(&rng, 97) ? 200 : 20 * KB);
}

static void
write_one(Writer *writer, uint64_t key)
{
	const Version *old = pending[key] ? pending[key] : histories[key];
	Version version = {.stamp = writer->stamp,
					   .key = key,
					   .pattern = rng_next(&rng),
					   .bytes = pick_value_bytes(old),
					   .deleted = old && !old->deleted && rng_percent(&rng, 30),
					   .before = akv_savepoint(writer->client)};
	AkvWrite write = {.keyspace = rig.keyspace,
					  .key = NUMBER(key),
					  .value = rig_pattern(version.pattern, version.bytes),
					  .action = version.deleted ? AKV_DELETE : AKV_PUT,
					  .mode = rng_percent(&rng, 50) ? AKV_UPDATE : AKV_EXCLUSIVE,
					  .fresh = !used[key]};
	bool taken = pending[key] && pending[key]->stamp != writer->stamp;

	if (version.deleted)
		write.value.size = rng_below(&rng, 2) * 6;
	CHECK_STATUS(hosted_try(writer->client, write), taken ? AKV_CONFLICT : AKV_OK);
	if (taken)
		return;
	used[key] = true;
	writer->writes[writer->count] = version;
	pending[key] = &writer->writes[writer->count++];
}

static void
write_burst(Writer *writer)
{
	uint64_t count = rng_between(&rng, 1, rng_percent(&rng, 10) ? profile->max_burst : 4);
	uint64_t key = rng_below(&rng, profile->keys);
	uint64_t stride = rng_percent(&rng, 50) ? 1 : rng_below(&rng, profile->keys);

	for (; count > 0 && writer->count < MAX_WRITES; count--, key += stride)
		write_one(writer, key % profile->keys);
}

static void
forget_writes(Writer *writer, size_t kept)
{
	for (size_t i = 0; i < writer->count; i++)
		pending[writer->writes[i].key] = NULL;
	for (size_t i = 0; i < kept; i++)
		pending[writer->writes[i].key] = &writer->writes[i];
	writer->count = kept;
}

static void
commit_for_snapshots(Writer *writer)
{
	writer->committed = true;
	commit_numbers[writer->stamp] = ++commits;
	for (const Version *write = writer->writes; write < writer->writes + writer->count; write++)
	{
		Version *version = malloc(sizeof *version);

		CHECK(version != NULL);
		*version = *write;
		version->older = histories[write->key];
		histories[write->key] = version;
	}
}

static void
finish(Writer *writer)
{
	CHECK_OK(akv_finish(writer->client, writer->committed));
	forget_writes(writer, 0);
	writer->stamp = 0;
	writer->published = writer->committed = writer->decided = false;
}

static void
writer_turn(Writer *writer)
{
	unsigned kind = (unsigned) rng_below(&rng, 100);

	if (writer->stamp == 0)
	{
		writer->stamp = next_stamp++;
		CHECK_OK(akv_begin_stamped(writer->client, writer->stamp));
	}
	if (writer->committed || kind < 4)
		finish(writer);
	else if (writer->published)
		commit_for_snapshots(writer);
	else if (kind < 25)
	{
		CHECK_OK(kind < 10 ? akv_seal(writer->client) : akv_publish(writer->client));
		writer->published = true;
	}
	else if (kind < 33 && writer->count > 0)
	{
		size_t kept = rng_below(&rng, writer->count);

		CHECK_OK(akv_rollback(writer->client, writer->writes[kept].before));
		forget_writes(writer, kept);
	}
	else if (kind < 45)
		read_own_writes(writer);
	else
		write_burst(writer);
	CHECK_EQ(akv_pending_writes(writer->client), writer->count);
}

static AkvStamp
horizon(void)
{
	AkvStamp least = next_stamp;

	for (const Reader *reader = readers; reader < readers + READERS; reader++)
		if (reader->oldest < least)
			least = reader->oldest;
	return least;
}

/* A persist waits for the sets that readers have decided. */
static void
persist(void)
{
	for (Writer *writer = writers; writer < writers + WRITERS; writer++)
		if (writer->decided)
			finish(writer);
	hosted_persist(rig.client, horizon());
}

static void
tidy(void)
{
	unsigned kind = (unsigned) rng_below(&rng, 10);

	if (kind < 6)
		CHECK_OK(akv_trim(rig.client, horizon()));
	else if (kind < 8)
		CHECK_OK(akv_merge(rig.client));
	else
		persist();
}

static void
check_after_restart(void)
{
	uint64_t rows = 0;

	for (Writer *writer = writers; writer < writers + WRITERS; writer++)
	{
		finish(writer);
		akv_detach(writer->client);
	}
	rig_verify(rig.client);
	hosted_persist(rig.client, next_stamp);
	rig_crash(&rig);
	take_snapshot(readers);
	for (uint64_t key = 0; key < profile->keys; key++)
	{
		read_one(readers, 0, key);
		rows += batch.count;
	}
	CHECK_EQ(rig_info(&rig).records, rows);
}

static void
run_profile(const void *argument)
{
	profile = argument;
	rng.state = tap_seed((uint64_t) profile->keys << 32);
	histories = calloc(profile->keys, sizeof(Version *));
	pending = calloc(profile->keys, sizeof(Version *));
	used = calloc(profile->keys, sizeof *used);
	commit_numbers = calloc(profile->turns + 2, sizeof *commit_numbers);
	rig_start(&rig, rig_tiny_config());
	for (unsigned i = 0; i < WRITERS; i++)
		writers[i].client = rig_attach(&rig);
	for (unsigned i = 0; i < READERS; i++)
		take_snapshot(&readers[i]);
	for (unsigned turn = 0; turn < profile->turns; turn++)
	{
		tap_context("turn %u", turn);
		if (rng_percent(&rng, 5))
			tidy();
		else if (rng_percent(&rng, 60))
			writer_turn(&writers[rng_below(&rng, WRITERS)]);
		else
			reader_turn(&readers[rng_below(&rng, READERS)]);
	}
	check_after_restart();
	rig_stop(&rig);
}

int
main(void)
{
	static const Profile profiles[] = {
		{"snapshots of a few hot keys", 10, 20, 20000},
		{"snapshots of many keys", 3000, 100, 10000},
		{"snapshots beside sets that spill", 20000, 2500, 2000},
	};

	for (size_t i = 0; i < LENGTH(profiles); i++)
		tap_run_with(profiles[i].name, run_profile, &profiles[i]);
	return tap_done();
}
