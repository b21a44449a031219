/* See read.h. */
#include "txn/read.h"

#include <stdlib.h>

#include "txn/foresee.h"

#define MIN_BATCH_BYTES 1024
#define LOG_AHEAD_BYTES 1024

/* One key's walk through its versions. */
typedef struct Walk
{
	Reader *reader;
	AkvSlice key;
	bool offered;
	bool finished;
	AkvStamp unseen_from; /* the view's, if the last verdict allows for it */

	/* A long value that has been taken but not yet read; `left` is 0 if there is none. */
	BlobWalk blob;
	size_t blob_offset;
} Walk;

void
akv_batch_free(AkvBatch *batch)
{
	free(batch->rows);
	free(batch->bytes);
	*batch = (AkvBatch){0};
}

AkvStatus
akv_batch_grow(Reader *reader, size_t rows, size_t bytes)
{
	AkvBatch *batch = reader->batch;

	if (rows > batch->row_capacity)
	{
		AkvRow *grown = akv_grow(batch->rows, &batch->row_capacity, rows, sizeof(AkvRow));

		if (grown == NULL)
			return akv_fail_memory(akv_client_error(reader->client));
		batch->rows = grown;
	}
	if (bytes > batch->capacity)
	{
		size_t capacity = AKV_MAX(bytes, batch->capacity + batch->capacity / 2 + MIN_BATCH_BYTES);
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
	*reader = (Reader){client, id, NULL, view, batch, false, 0};
	if (batch != NULL)
	{
		batch->count = 0;
		batch->used = 0;
		batch->damaged_page = 0;
	}
	return akv_enter_keyspace(client, id, &reader->keyspace);
}

AkvStatus
akv_reader_excuse(Reader *reader, AkvStatus status)
{
	Pager *pager = &reader->client->pager;
	PageNo page = pager->disk.damaged_page;

	if (caa_likely(status != AKV_CORRUPT) || !reader->view->skip_damaged || page == 0)
		return status;
	if (page == reader->reported)
		return AKV_OK;
	if (reader->batch->damaged_page != 0)
	{
		pager->disk.error = reader->client->damage;
		return AKV_AGAIN;
	}
	reader->client->damage = pager->disk.error;
	reader->batch->damaged_page = reader->reported = page;
	return AKV_OK;
}

/* ---- Long reads ---- */

static AkvStatus
pause_walk(Walk *walk)
{
	Reader *reader = walk->reader;
	AkvClient *client = reader->client;

	if (walk->key.data != client->key.bytes)
		akv_key_set(&client->key, walk->key);
	walk->key = akv_key_slice(&client->key);
	reader->paused = true;
	(void) akv_leave_gate(client, AKV_OK);
	AKV_TRY(akv_check_cancelled(&client->pager.disk));
	return akv_enter_keyspace(client, reader->id, &reader->keyspace);
}

static AkvStatus
read_long_value(Walk *walk)
{
	Pager *pager = &walk->reader->client->pager;

	while (walk->blob.left > 0)
	{
		AKV_TRY(pause_walk(walk));
		if (!akv_chain_hold(pager))
			return AKV_AGAIN;

		AkvStatus status =
			akv_blob_read_some(pager, &walk->blob, walk->reader->batch->bytes + walk->blob_offset);

		akv_chain_let_go(pager);
		AKV_TRY(status);
	}
	return AKV_OK;
}

static bool
must_pause(const Walk *walk)
{
	return walk->blob.left > 0 ||
		   (!walk->finished && akv_stay_is_spent(&walk->reader->client->pager.stay));
}

/* Between two versions, with no latch held. */
static AkvStatus
catch_up(Walk *walk)
{
	if (walk->blob.left == 0)
		return pause_walk(walk);

	AkvStatus status = read_long_value(walk);

	akv_chain_unwatch(&walk->reader->client->pager);
	return status;
}

/* ---- Taking versions ---- */

/* A long value is left for catch_up(), which must follow. */
static AkvStatus
take_blob(Walk *walk, BlobWalk blob, size_t offset)
{
	Pager *pager = &walk->reader->client->pager;

	if (blob.left <= BLOB_PAGES_PER_STAY)
		return akv_blob_read_some(pager, &blob, walk->reader->batch->bytes + offset);
	walk->blob = blob;
	walk->blob_offset = offset;
	akv_chain_watch(pager, blob.next);
	return AKV_OK;
}

static inline __attribute__((always_inline)) AkvStatus
take(Walk *walk, const AkvVersion *version, AkvSlice value, bool is_blob)
{
	Pager *pager = &walk->reader->client->pager;
	AkvBatch *batch = walk->reader->batch;
	size_t size = is_blob ? akv_blob_at(value.data).size : value.size;
	BlobWalk blob = {0};

	if (is_blob)
		AKV_TRY(akv_blob_start(pager, akv_blob_at(value.data), 0, &blob));
	AKV_TRY(akv_batch_make_room(walk->reader, 1, walk->key.size + size));

	size_t at = akv_batch_value_after(batch->used);

	if (is_blob)
		AKV_TRY(take_blob(walk, blob, at));
	else
		akv_copy(batch->bytes + at, value);
	akv_copy(batch->bytes + at + size, walk->key);
	batch->rows[batch->count++] =
		(AkvRow){*version, (uint32_t) walk->key.size, (uint32_t) size, at + size, at};
	batch->used = at + size + walk->key.size;
	return AKV_OK;
}

static inline __attribute__((always_inline)) AkvStatus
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
	walk->unseen_from =
		verdict == AKV_OLDER && version->stamp >= view->unseen_from ? view->unseen_from : 0;
	if (verdict & AKV_RETRY)
		return AKV_AGAIN;
	if (!(verdict & AKV_TAKE))
		return AKV_OK;
	if (verdict & AKV_NO_VALUE)
	{
		value.size = 0;
		is_blob = false;
	}
	return take(walk, version, value, is_blob);
}

/* ---- Pending writes ---- */

bool
akv_reader_owns_set(const Reader *reader, const WriteSet *set)
{
	AkvStamp stamp = akv_get_shared(&set->stamp);

	return stamp == reader->view->own_stamp && (stamp != 0 || set == reader->client->set);
}

bool
akv_reader_sees_set(const Reader *reader, const WriteSet *set)
{
	uint32_t state = akv_get_shared(&set->state);

	if (state == SET_IDLE || state == SET_ABORTED ||
		!(akv_get_shared(&set->strong) & BIT_OF(reader->id)))
		return false;
	return reader->view->all_pending || akv_reader_owns_set(reader, set) ||
		   (state != SET_OPEN && akv_get_shared(&set->stamp) != 0);
}

static inline __attribute__((always_inline)) AkvStatus
offer_entry(Walk *walk, AkvStamp stamp, uint32_t flags, const LogEntry *entry)
{
	AkvVersion version = {stamp, flags | (entry->action == AKV_DELETE ? AKV_DELETED : 0),
						  entry->note};

	return offer(walk, &version, akv_entry_value(entry), entry->flags & ENTRY_BLOB);
}

/* Offers the writes from `position` back, until it must pause.  `position` is 0 after the last. */
static AkvStatus
offer_writes(Walk *walk, const WriteSet *set, LogPosition *position)
{
	Pager *pager = &walk->reader->client->pager;
	uint32_t flags = akv_set_flags(set) | (akv_reader_owns_set(walk->reader, set) ? AKV_OWN : 0);

	assert(akv_is_latched(&set->latch));
	do
	{
		LogEntry *entry;
		Page page;
		AkvStatus status = akv_log_find_write(pager, position, &page, &entry);

		if (status != AKV_OK)
			return status == AKV_NOT_FOUND ? AKV_OK : status;
		status = offer_entry(walk, set->stamp, flags, entry);
		*position = entry->same_key;
		akv_unpin(pager, &page);
		pager->stay.work++;
		AKV_TRY(status);
	} while (!walk->finished && !must_pause(walk));
	return AKV_OK;
}

/* Goes on after a pause.  AKV_AGAIN if the set has ended, or undone the write that comes next. */
static AkvStatus
resume_writes(Walk *walk, const WriteSet *set, uint32_t releases, LogPosition *position)
{
	Pager *pager = &walk->reader->client->pager;
	LogEntry *entry;
	Page page;

	if (set->releases != releases || !akv_reader_sees_set(walk->reader, set))
		return AKV_AGAIN;
	AKV_TRY(akv_log_pin(pager, *position, &page, &entry));

	bool undone = (entry->flags & ENTRY_UNDONE) != 0;

	akv_unpin(pager, &page);
	return undone ? AKV_AGAIN : offer_writes(walk, set, position);
}

/* Offers what is left of a set's writes, from `position` back.  The latch is not held. */
static AkvStatus
finish_writes(Walk *walk, WriteSet *set, uint32_t releases, LogPosition position)
{
	for (;;)
	{
		if (caa_unlikely(must_pause(walk)))
			AKV_TRY(catch_up(walk));
		if (walk->finished || position == 0)
			return AKV_OK;
		akv_latch(&set->latch);

		AkvStatus status = resume_writes(walk, set, releases, &position);

		akv_unlatch(&set->latch);
		AKV_TRY(status);
	}
}

static AkvStatus
offer_set(Walk *walk, WriteSet *set)
{
	Reader *reader = walk->reader;
	AkvStatus status = AKV_OK;
	KeyState state = {0};
	SetKey key;

	akv_set_key(&key, reader->id, walk->key);
	akv_latch(&set->latch);
	if (akv_reader_sees_set(reader, set))
		status = akv_set_index_get(&reader->client->pager, &set->index, &key, &state);

	LogPosition position = state.newest;
	uint32_t releases = set->releases;

	if (status == AKV_OK && position != 0)
		status = offer_writes(walk, set, &position);
	akv_unlatch(&set->latch);
	return status == AKV_OK ? finish_writes(walk, set, releases, position) : status;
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

		if (!walk->finished && akv_reader_sees_set(reader, set))
			AKV_TRY(offer_set(walk, set));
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
		if (caa_unlikely(must_pause(walk)))
			AKV_TRY(catch_up(walk));
		if (walk->finished)
			break;
		status = akv_version_older(&client->pager, &client->store->versions, walk->unseen_from,
								   &record, client->value);
	}
	return status == AKV_NOT_FOUND ? AKV_OK : status;
}

/* After the pending writes: looks the key up, if the judge wants more. */
static AkvStatus
offer_index(Walk *walk)
{
	AkvClient *client = walk->reader->client;
	Record record = {0};

	if (walk->finished)
		return AKV_OK;

	AkvStatus status =
		akv_index_get(client, walk->reader->keyspace, walk->key, &record, client->value);

	return offer_committed(walk, status, record);
}

/* Takes back the key's rows if reading it failed.  `pinned` is as it was at the start. */
static AkvStatus
end_walk(Reader *reader, AkvStatus status, uint32_t count, unsigned pinned)
{
	if (caa_likely(status == AKV_OK))
		return status;
	reader->batch->count = count;
	akv_unpin_except(&reader->client->pager, pinned);
	return akv_reader_excuse(reader, status);
}

AkvStatus
akv_read_committed(Reader *reader, const Page *leaf, Cell cell)
{
	AkvClient *client = reader->client;
	Walk walk = {.reader = reader, .key = cell.key};
	uint32_t count = reader->batch->count;
	unsigned pinned = client->pager.pinned;
	Record record = {0};
	AkvStatus status = akv_index_copy(client, reader->keyspace, leaf, cell, &record, client->value);

	return end_walk(reader, offer_committed(&walk, status, record), count, pinned);
}

AkvStatus
akv_read_key(Reader *reader, AkvSlice key)
{
	Walk walk = {.reader = reader, .key = key};
	uint32_t count = reader->batch->count;
	AkvStatus status = offer_pending(&walk);

	return end_walk(reader, status == AKV_OK ? offer_index(&walk) : status, count, 0);
}

/* Offers the entry at `position`, if it is a write, and moves back to the one before. */
static inline AkvStatus
offer_own_entry(Walk *walk, OwnSet *own, LogPosition *position)
{
	LogEntry *entry;

	if (caa_unlikely(own->set->releases != own->releases))
		return AKV_AGAIN;
	if (*position == 0)
		return AKV_OK;
	if (caa_unlikely(own->log.number != (PageNo) (*position >> 16)))
	{
		Pager *pager = &walk->reader->client->pager;
		Page page;

		akv_own_set_unpin(walk->reader, own);
		AKV_TRY(akv_log_pin(pager, *position, &page, &entry));
		own->log = page;
		akv_prefetch(akv_cached_at(pager, akv_page_next(pager->shadow, page.number)),
					 LOG_AHEAD_BYTES);
	}
	entry = (LogEntry *) (own->log.data + (uint16_t) *position);

	/* Keys were mostly written in order. */
	akv_prefetch((const char *) entry + LOG_AHEAD_BYTES, 2 * CACHE_LINE_BYTES);
	if (caa_unlikely(entry->flags & ENTRY_UNDONE))
		return AKV_AGAIN;
	*position = entry->same_key;
	return akv_entry_writes(entry) ? offer_entry(walk, own->set->stamp, own->flags, entry) : AKV_OK;
}

AkvStatus
akv_read_own(Reader *reader, OwnSet *own, AkvSlice key, LogPosition position)
{
	Walk walk = {.reader = reader, .key = key};
	uint32_t count = reader->batch->count;
	bool shared = own->set != reader->client->set;

	/* No one else changes a client's set, so it reads its own without the latch. */
	if (shared)
		akv_latch(&own->set->latch);

	AkvStatus status = offer_own_entry(&walk, own, &position);

	if (shared)
		akv_unlatch(&own->set->latch);
	if (caa_likely(status == AKV_OK && walk.finished && walk.blob.left == 0))
		return AKV_OK;
	akv_own_set_unpin(reader, own);

	unsigned pinned = reader->client->pager.pinned;

	if (status == AKV_OK)
		status = finish_writes(&walk, own->set, own->releases, position);
	return end_walk(reader, status == AKV_OK ? offer_index(&walk) : status, count, pinned);
}

AkvStatus
akv_read(AkvClient *client, AkvKeyspace keyspace, const AkvView *view, AkvSlice key,
		 AkvBatch *batch)
{
	Reader reader;

	AKV_TRY(akv_reader_enter(&reader, client, keyspace, view, batch));
	if (key.size > AKV_MAX_KEY_BYTES)
		return akv_leave_gate(client, AKV_OK);
	akv_follow_foresight(client, keyspace, key);
	return akv_leave_gate(client, akv_read_key(&reader, key));
}
