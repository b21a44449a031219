/* See read.h. */
#include "txn/read.h"

#include <stdlib.h>

#define MIN_BATCH_BYTES 1024

/* One key's walk through its versions. */
typedef struct Walk
{
	Reader *reader;
	AkvSlice key;
	bool offered;
	bool finished;
} Walk;

void
akv_batch_free(AkvBatch *batch)
{
	free(batch->rows);
	free(batch->bytes);
	*batch = (AkvBatch){0};
}

AkvStatus
akv_batch_make_room(Reader *reader, uint32_t rows, size_t bytes)
{
	AkvBatch *batch = reader->batch;
	size_t needed = batch->used + bytes + (size_t) rows * ROW_OVERHEAD_BYTES;

	if (batch->count + (size_t) rows > batch->row_capacity)
	{
		AkvRow *grown = akv_grow(batch->rows, &batch->row_capacity, batch->count + (size_t) rows,
								 sizeof(AkvRow));

		if (grown == NULL)
			return akv_fail_memory(akv_client_error(reader->client));
		batch->rows = grown;
	}
	if (needed > batch->capacity)
	{
		size_t capacity = AKV_MAX(needed, batch->capacity + batch->capacity / 2 + MIN_BATCH_BYTES);
		char *grown = realloc(batch->bytes, capacity);

		if (grown == NULL)
			return akv_fail_memory(akv_client_error(reader->client));
		batch->bytes = grown;
		batch->capacity = capacity;
	}
	return AKV_OK;
}

AkvStatus
akv_reader_enter(Reader *reader, AkvClient *client, AkvKeyspace id, const AkvView *view,
				 AkvBatch *batch)
{
	*reader = (Reader){client, id, NULL, view, batch};
	if (batch != NULL)
	{
		batch->count = 0;
		batch->used = 0;
	}
	return akv_enter_keyspace(client, id, &reader->keyspace);
}

static AkvStatus
take(Walk *walk, const AkvVersion *version, AkvSlice value, bool is_blob)
{
	Pager *pager = &walk->reader->client->pager;
	AkvBatch *batch = walk->reader->batch;
	BlobRef blob = is_blob ? akv_blob_at(value.data) : (BlobRef){0};
	size_t size = is_blob ? blob.size : value.size;

	if (is_blob)
		AKV_TRY(akv_blob_check(pager, blob, 0));
	AKV_TRY(akv_batch_make_room(walk->reader, 1, walk->key.size + size));

	size_t at = akv_batch_value_after(batch->used);

	if (is_blob)
		AKV_TRY(akv_blob_read(pager, blob, batch->bytes + at));
	else
		akv_copy(batch->bytes + at, value);
	akv_copy(batch->bytes + at + size, walk->key);
	batch->rows[batch->count++] =
		(AkvRow){*version, (uint32_t) walk->key.size, (uint32_t) size, at + size, at};
	batch->used = at + size + walk->key.size;
	return AKV_OK;
}

static AkvStatus
offer(Walk *walk, AkvVersion *version, AkvSlice value, bool is_blob)
{
	const AkvView *view = walk->reader->view;
	bool settled =
		!walk->offered && !(version->flags & AKV_PENDING) && version->stamp < view->settled_below;
	unsigned verdict;

	version->flags |= walk->offered ? 0 : AKV_FIRST;
	if (settled)
		verdict = (version->flags & AKV_DELETED) ? 0 : AKV_TAKE;
	else
		verdict = view->judge(view->argument, walk->key, version);
	walk->offered = true;
	walk->finished = !(verdict & AKV_OLDER);
	if (verdict & AKV_RETRY)
		return AKV_AGAIN;
	if (!(verdict & AKV_TAKE))
		return AKV_OK;
	return (verdict & AKV_NO_VALUE) ? take(walk, version, (AkvSlice){0}, false)
									: take(walk, version, value, is_blob);
}

/* ---- Pending writes ---- */

static bool
is_own(const Reader *reader, const WriteSet *set)
{
	AkvStamp stamp = akv_get_shared(&set->stamp);

	return stamp == reader->view->own_stamp && (stamp != 0 || set == reader->client->set);
}

bool
akv_reader_sees_set(const Reader *reader, const WriteSet *set)
{
	uint32_t state = akv_get_shared(&set->state);

	if (state == SET_IDLE || state == SET_ABORTED || !akv_get_shared(&set->strong))
		return false;
	return reader->view->all_pending || is_own(reader, set) ||
		   (state != SET_OPEN && akv_get_shared(&set->stamp) != 0);
}

/* Needs the set's latch. */
static AkvStatus
offer_writes(Walk *walk, const WriteSet *set, const SetKey *key)
{
	Pager *pager = &walk->reader->client->pager;
	uint32_t flags = akv_set_flags(set) | (is_own(walk->reader, set) ? AKV_OWN : 0);
	KeyState state;

	AKV_TRY(akv_set_index_get(pager, &set->index, key, &state));
	for (LogPosition position = state.newest; !walk->finished;)
	{
		LogEntry *entry;
		Page page;
		AkvStatus status = akv_log_find_write(pager, &position, &page, &entry);

		if (status != AKV_OK)
			return status == AKV_NOT_FOUND ? AKV_OK : status;

		AkvVersion version = {set->stamp, flags | (entry->action == AKV_DELETE ? AKV_DELETED : 0),
							  entry->note};

		status = offer(walk, &version, akv_entry_value(entry), entry->flags & ENTRY_BLOB);
		position = entry->same_key;
		akv_unpin(pager, &page);
		AKV_TRY(status);
	}
	return AKV_OK;
}

static AkvStatus
offer_pending(Walk *walk)
{
	Reader *reader = walk->reader;
	SetTable *table = &reader->client->store->sets;
	const Bucket *bucket = akv_bucket(table, akv_bucket_number(reader->id, walk->key));
	uint32_t end = akv_get_shared(&table->end);

	akv_each_bit(number, bucket->sets, end)
	{
		WriteSet *set = &table->sets[number];
		AkvStatus status = AKV_OK;
		SetKey key;

		if (walk->finished || !akv_reader_sees_set(reader, set))
			continue;
		akv_set_key(&key, reader->id, walk->key);
		akv_latch(&set->latch);
		if (akv_reader_sees_set(reader, set))
			status = offer_writes(walk, set, &key);
		akv_unlatch(&set->latch);
		AKV_TRY(status);
	}
	return AKV_OK;
}

/* ---- Committed versions ---- */

/* Goes on from the outcome of looking the newest one up, whose value is in client->value. */
static AkvStatus
offer_committed(Walk *walk, AkvStatus status, Record record)
{
	AkvClient *client = walk->reader->client;

	while (status == AKV_OK)
	{
		AkvVersion version = {
			record.stamp, (record.info & RECORD_TOMBSTONE) ? AKV_DELETED : 0, {{0}}};

		AKV_TRY(offer(walk, &version, (AkvSlice){client->value, akv_record_value_size(record)},
					  record.info & RECORD_BLOB));
		if (walk->finished)
			break;
		status =
			akv_version_older(&client->pager, &client->store->versions, &record, client->value);
	}
	return status == AKV_NOT_FOUND ? AKV_OK : status;
}

AkvStatus
akv_read_committed(Reader *reader, const Page *leaf, Cell cell)
{
	AkvClient *client = reader->client;
	Walk walk = {.reader = reader, .key = cell.key};
	uint32_t count = reader->batch->count;
	Record record = {0};
	AkvStatus status = akv_index_copy(client, reader->keyspace, leaf, cell, &record, client->value);

	status = offer_committed(&walk, status, record);
	if (status != AKV_OK)
		reader->batch->count = count;
	return status;
}

AkvStatus
akv_read_key(Reader *reader, AkvSlice key)
{
	Walk walk = {.reader = reader, .key = key};
	uint32_t count = reader->batch->count;
	AkvStatus status = offer_pending(&walk);

	if (status == AKV_OK && !walk.finished)
	{
		Record record = {0};

		status =
			akv_index_get(reader->client, reader->keyspace, key, &record, reader->client->value);
		status = offer_committed(&walk, status, record);
	}
	if (status != AKV_OK)
		reader->batch->count = count;
	return status;
}

AkvStatus
akv_read(AkvClient *client, AkvKeyspace keyspace, const AkvView *view, AkvSlice key,
		 AkvBatch *batch)
{
	Reader reader;

	AKV_TRY(akv_reader_enter(&reader, client, keyspace, view, batch));
	return akv_leave_gate(client,
						  key.size <= AKV_MAX_KEY_BYTES ? akv_read_key(&reader, key) : AKV_OK);
}
