/* The sample store: see sample.h. */
#include "sample.h"

#include <stdio.h>
#include <string.h>

#include "model.h"
#include "tap.h"

#define FIRST_STAMP 5
#define SECOND_STAMP 7
#define PATCH_STAMP 8
#define LONGEST_VALUE 20000

const char *const sample_names[SAMPLE_SPACES] = {"rows", "deep", "small", "empty"};

static const uint32_t record_counts[SAMPLE_SPACES] = {200, 34, 3, 0};

static AkvSlice
key_of(SampleSpace space, uint32_t index)
{
	static const char *const small_keys[] = {"", "a", "\xff\xfe"};
	static char key[AKV_MAX_KEY_BYTES];

	if (space == SAMPLE_SMALL)
		return slice_of_text(small_keys[index]);
	memset(key, '.', sizeof key);

	size_t size = (size_t) snprintf(key, sizeof key, "key-%06u", index);

	return (AkvSlice){key, space == SAMPLE_DEEP ? sizeof key : size};
}

static size_t
size_of(SampleSpace space, uint32_t index, AkvStamp stamp)
{
	if (space == SAMPLE_DEEP)
		return 3000;
	if (index == 50)
		return LONGEST_VALUE;
	if (index == 51 || (index == 3 && stamp == SAMPLE_SEALED_STAMP))
		return 9000;
	if (stamp == SAMPLE_SEALED_STAMP && index < 160)
		return 2500;
	return (index * stamp) % 120;
}

static bool
writes_to(AkvStamp stamp, SampleSpace space, uint32_t index)
{
	if (stamp == FIRST_STAMP)
		return true;
	if (stamp == PATCH_STAMP)
		return space == SAMPLE_DEEP && index >= 16 && index % 2 == 0;
	return space == SAMPLE_ROWS && index % (stamp == SECOND_STAMP ? 7 : 25) == 3;
}

/* What the transaction with this stamp wrote to a record, if anything. */
static bool
written_by(AkvStamp stamp, SampleSpace space, uint32_t index, SampleRecord *record)
{
	static char value[LONGEST_VALUE];
	size_t size = size_of(space, index, stamp);

	if (!writes_to(stamp, space, index))
		return false;

	/* Some tombstones keep a short value. */
	bool deleted = stamp != FIRST_STAMP && index % 3 == 2;

	if (deleted)
		size = index % 2 == 0 ? 0 : 6;
	for (size_t i = 0; i < size; i++)
	{
		/* A patch needs most of the value to stay as it was. */
		AkvStamp like = stamp == PATCH_STAMP && i % 1500 != 700 ? FIRST_STAMP : stamp;

		value[i] = (char) ('a' + (i + i / 1000 + index + like) % 26);
	}
	*record = (SampleRecord){key_of(space, index), {value, size}, stamp, deleted};
	return true;
}

bool
sample_record(SampleSpace space, uint32_t index, bool committed, SampleRecord *record)
{
	return index < record_counts[space] &&
		   ((committed && written_by(SAMPLE_SEALED_STAMP, space, index, record)) ||
			written_by(PATCH_STAMP, space, index, record) ||
			written_by(SECOND_STAMP, space, index, record) ||
			written_by(FIRST_STAMP, space, index, record));
}

static AkvStatus
open_with_cache(Drive *drive, size_t cache_bytes, Opened *opened)
{
	AkvConfig config = {.cache_bytes = cache_bytes,
						.skip_list_bytes = 1 << 18,
						.max_store_bytes = (uint64_t) SAMPLE_MAX_PAGES * AKV_PAGE_BYTES,
						.max_clients = 2,
						.max_keyspaces = SAMPLE_MAX_KEYSPACES};

	*opened = (Opened){0};
	CHECK_OK(akv_create_hosted(&config, 2, &opened->store, &opened->error));

	AkvStatus status = akv_open(opened->store, &drive->io, &opened->error);

	if (status == AKV_OK)
		CHECK_OK(akv_attach(opened->store, &drive->io, &opened->client, &opened->error));
	return status;
}

AkvStatus
sample_open(Drive *drive, Opened *opened)
{
	return open_with_cache(drive, 1, opened);
}

void
sample_close(Opened *opened)
{
	akv_detach(opened->client);
	akv_destroy(opened->store);
}

AkvKeyspace
sample_keyspace(const Opened *opened, SampleSpace space)
{
	AkvKeyspace keyspace;

	CHECK_OK(akv_keyspace_open(opened->client, sample_names[space], false, &keyspace));
	return keyspace;
}

static void
add_write(const Opened *opened, SampleSpace space, AkvWrite write)
{
	AkvLockReport report;

	write.keyspace = sample_keyspace(opened, space);
	write.note = SAMPLE_NOTE;
	CHECK_OK(akv_write(opened->client, &write, &report));
}

static void
begin_and_write(const Opened *opened, AkvStamp stamp)
{
	SampleRecord record;

	CHECK_OK(akv_begin_stamped(opened->client, stamp));
	for (SampleSpace space = 0; space < SAMPLE_SPACES; space++)
		for (uint32_t index = 0; index < record_counts[space]; index++)
			if (written_by(stamp, space, index, &record))
				add_write(opened, space,
						  (AkvWrite){.key = record.key,
									 .value = record.value,
									 .action = record.deleted ? AKV_DELETE : AKV_PUT,
									 .mode = AKV_EXCLUSIVE});
}

static void
commit(const Opened *opened, AkvStamp stamp)
{
	begin_and_write(opened, stamp);
	CHECK_OK(akv_publish(opened->client));
	CHECK_OK(akv_finish(opened->client, true));
}

static void
lock_and_undo(const Opened *opened)
{
	AkvSavepoint savepoint = akv_savepoint(opened->client);
	AkvLockReport report;

	add_write(opened, SAMPLE_SMALL,
			  (AkvWrite){.key = slice_of_text("undone"),
						 .value = slice_of_text("never to be seen"),
						 .action = AKV_PUT,
						 .mode = AKV_EXCLUSIVE});
	CHECK_OK(akv_rollback(opened->client, savepoint));
	add_write(
		opened, SAMPLE_SMALL,
		(AkvWrite){.key = slice_of_text(SAMPLE_LOCKED_KEY), .action = AKV_LOCK, .mode = AKV_SHARE});
	CHECK_OK(akv_lock_interval(opened->client, sample_keyspace(opened, SAMPLE_SMALL),
							   slice_of_text(SAMPLE_LOCKED_FROM), slice_of_text(SAMPLE_LOCKED_TO),
							   &SAMPLE_NOTE, &report));
}

static bool
set_host_bytes(void *argument, AkvIdentity *identity)
{
	memcpy(identity->host, SAMPLE_HOST_BYTES, sizeof SAMPLE_HOST_BYTES);
	return true;
}

/* The low horizon keeps the tombstones. */
static void
persist(const Opened *opened)
{
	CHECK_OK(akv_persist_hosted(opened->client,
								&(AkvPersist){.horizon = 1, .before_flush = set_host_bytes}));
}

Drive *
sample_write(void)
{
	Drive *drive = drive_create(1);
	AkvKeyspace dropped;
	AkvKeyspace keyspace;
	Opened opened;

	CHECK_OK(sample_open(drive, &opened));
	CHECK_OK(akv_keyspace_open(opened.client, "dropped", true, &dropped));
	CHECK_OK(akv_load(opened.client, dropped, slice_of_text("gone"), SLICE_EMPTY, 1, false));
	for (SampleSpace space = 0; space < SAMPLE_SPACES; space++)
		CHECK_OK(akv_keyspace_open(opened.client, sample_names[space], true, &keyspace));
	commit(&opened, FIRST_STAMP);
	persist(&opened);
	commit(&opened, SECOND_STAMP);
	persist(&opened);
	sample_close(&opened);

	/* A leaf that is evicted is written whole. */
	CHECK_OK(open_with_cache(drive, 1 << 20, &opened));
	commit(&opened, PATCH_STAMP);
	CHECK_OK(akv_keyspace_drop(opened.client, dropped));
	begin_and_write(&opened, SAMPLE_SEALED_STAMP);
	lock_and_undo(&opened);
	CHECK_OK(akv_seal(opened.client));
	akv_leave(opened.client);
	persist(&opened);
	sample_close(&opened);
	CHECK_EQ(drive->io.sync(drive), 0);
	return drive;
}
