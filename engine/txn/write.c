/* See write.h. */
#include "txn/write.h"

#include "core/tidy.h"

/* A write on its way into the set. */
typedef struct Request
{
	AkvClient *client;
	Keyspace *keyspace;
	const AkvWrite *write;
	AkvSlice value;
	AkvLockReport *report;
	WriteSet *set; /* NULL for a probe outside a transaction */
	uint32_t bucket;
	LogEntry entry;
	SetKey key;
} Request;

AkvStatus
akv_check_open(AkvClient *client)
{
	if (caa_likely(client->in_transaction && akv_get_shared(&client->set->state) == SET_OPEN))
		return AKV_OK;
	return akv_fail(akv_client_error(client), AKV_INVALID, "no transaction is open");
}

AkvStatus
akv_check_key(AkvClient *client, AkvSlice key)
{
	if (key.data == NULL && key.size > 0)
		return akv_fail(akv_client_error(client), AKV_INVALID, "a key has a size but no data");
	if (key.size > AKV_MAX_KEY_BYTES)
		return akv_fail(akv_client_error(client), AKV_LIMIT, "a key has at most %d bytes",
						AKV_MAX_KEY_BYTES);
	return AKV_OK;
}

static bool
is_large(AkvSlice key, AkvSlice value)
{
	return key.size + value.size > MAX_INLINE_BYTES;
}

static AkvStatus
check_value(AkvClient *client, AkvSlice key, AkvSlice value, bool deleted)
{
	if ((value.data == NULL && value.size > 0) || (deleted && is_large(key, value)))
		return akv_fail(akv_client_error(client), AKV_INVALID, "a value has a bad size");
	if (value.size > AKV_MAX_VALUE_BYTES)
		return akv_fail(akv_client_error(client), AKV_LIMIT, "a value has at most %zu bytes",
						AKV_MAX_VALUE_BYTES);
	return AKV_OK;
}

/* ---- Large values ---- */

static AkvStatus
write_blob_part(AkvClient *client, BlobWriter *writer, AkvSlice value)
{
	size_t pages_left = AKV_CEIL_DIV(value.size - writer->blob.size, AKV_PAGE_BYTES);

	if (writer->blob.size > 0)
		AKV_TRY(akv_check_cancelled(&client->pager.disk));
	AKV_TRY(akv_reserve(client, AKV_MIN(pages_left, BLOB_PAGES_PER_STAY), 0, false));
	AKV_TRY(akv_enter_gate(client));
	return akv_leave_gate(client, akv_blob_write_some(&client->pager, writer, value));
}

/* Leaves the gate now and then, and holds no latch, however long the value is. */
static AkvStatus
write_blob(AkvClient *client, AkvSlice value, BlobRef *blob)
{
	BlobWriter writer = {0};
	AkvStatus status = AKV_OK;

	while (status == AKV_OK && writer.blob.size < value.size)
		status = write_blob_part(client, &writer, value);
	if (status != AKV_OK)
		akv_discard_chain(client, writer.blob.first);
	*blob = writer.blob;
	return status;
}

/* ---- One write ---- */

static LogEntry
entry_for(const AkvWrite *write, bool is_blob)
{
	return (LogEntry){.keyspace = write->keyspace,
					  .note = write->note,
					  .rank = NO_RANK,
					  .action = (uint8_t) write->action,
					  .mode = (uint8_t) write->mode,
					  .flags = (write->fresh ? ENTRY_FRESH : 0) | (write->keep ? ENTRY_KEEP : 0) |
							   (is_blob ? ENTRY_BLOB : 0)};
}

/* Looks at what the set has on this key already.  Says whether a mere lock would add anything. */
static AkvStatus
consult_own_set(Request *request, bool *held)
{
	const AkvWrite *write = request->write;
	Pager *pager = &request->client->pager;
	KeyState state = {0};

	if (request->set != NULL && !write->fresh && akv_bit(request->set->buckets, request->bucket))
		AKV_TRY(akv_set_index_get(pager, &request->set->index, &request->key, &state));
	request->report->held = akv_key_mode(state);
	*held = (write->keep ? state.kept : request->report->held) >= write->mode;
	if (state.newest != 0)
	{
		LogEntry *before;
		Page page;

		AKV_TRY(akv_log_pin(pager, state.newest, &page, &before));
		request->entry.flags |= before->flags & ENTRY_FRESH;
		akv_unpin(pager, &page);
	}
	return AKV_OK;
}

/* Remembers where the key is, so that committing need not search again. */
static AkvStatus
locate(Request *request)
{
	AkvClient *client = request->client;
	TreePlace place;

	/* A blind first write is often the only one, and its leaf can arrive while it is logged. */
	if (!request->set->index.filled && request->write->guard_key.data == NULL)
	{
		bool lacks;

		AKV_TRY(akv_index_approach_write(client, request->keyspace, request->write->key, &lacks));
		if (client->finger.shape != 0)
		{
			request->entry.location = client->finger;
			request->entry.rank = lacks ? NO_RANK : UNSEARCHED_RANK;
			return AKV_OK;
		}
	}
	AKV_TRY(akv_index_locate(client, request->keyspace, request->write->key, &place));
	request->entry.location = (Location){client->store->shape, place.leaf.number};
	if (place.found)
	{
		request->entry.rank = (uint16_t) place.rank;
		request->entry.old_size =
			(uint16_t) akv_node_cell(akv_node_of(&place.leaf), place.rank).body_size;
	}
	akv_index_unlocate(client, &place);
	return AKV_OK;
}

/*
 * A fresh key needs no search, but the next merge will need its leaf.  If that is damaged, the
 * insert should fail and not the whole store.  Fresh keys go to the end, so one look serves all.
 */
static AkvStatus
check_last_leaf(Request *request)
{
	uint32_t *checked = &request->keyspace->end_read_in_shape;
	uint32_t shape = request->client->store->shape;

	if (caa_likely(akv_get_shared(checked) == shape &&
				   !akv_get_shared(&request->client->store->shadow.has_given_up)))
		return AKV_OK;
	AKV_TRY(locate(request));
	akv_set_shared(checked, shape);
	return AKV_OK;
}

/* Mostly the guard is on the key just located, which spares a search. */
static AkvStatus
read_guarded(Request *request, Record *record)
{
	AkvClient *client = request->client;
	const AkvWrite *write = request->write;
	Page leaf;

	if (request->entry.rank == NO_RANK || akv_compare(write->guard_key, write->key) != 0)
		return akv_index_get(client, request->keyspace, write->guard_key, record, NULL);
	AKV_TRY(
		akv_pin(&client->pager, request->entry.location.leaf, request->keyspace->tree.kind, &leaf));

	AkvStatus status =
		akv_index_copy(client, request->keyspace, &leaf,
					   akv_node_cell(akv_node_of(&leaf), request->entry.rank), record, NULL);

	akv_unpin(&client->pager, &leaf);
	return status;
}

static AkvStatus
check_guard(Request *request)
{
	Record record;
	AkvStatus status = read_guarded(request, &record);

	if (status == AKV_NOT_FOUND ||
		(status == AKV_OK && record.stamp != request->write->guard_stamp))
		return AKV_AGAIN;
	return status;
}

static AkvStatus
check_intervals(Request *request)
{
	if (request->write->mode < AKV_UPDATE)
		return AKV_OK;
	return akv_lock_check_intervals(&request->client->pager, &request->client->store->sets,
									request->set, &request->key, request->report);
}

static void
count_touched_pages(const Request *request)
{
	SetContents *contents = &request->set->contents;
	const LogEntry *entry = &request->entry;
	PageNo leaf =
		(entry->flags & ENTRY_FRESH) ? request->keyspace->tree.root : entry->location.leaf;

	contents->puts |= entry->action == AKV_PUT;
	contents->touched_pages +=
		akv_trail_follow(&contents->trail, entry->keyspace, leaf, !akv_entry_fits_cell(entry));
}

/* Needs the bucket's latch, unless the key is fresh. */
static AkvStatus
check_and_add(Request *request, const Bucket *bucket, bool adds)
{
	assert(request->write->fresh || akv_is_latched(&bucket->latch));

	const AkvWrite *write = request->write;
	SetTable *table = &request->client->store->sets;
	Pager *pager = &request->client->pager;

	if (!write->fresh)
		AKV_TRY(akv_lock_check_key(pager, table, request->set, bucket, &request->key, write->mode,
								   request->report));
	AKV_TRY(check_intervals(request));
	if (write->guard_key.data != NULL)
		AKV_TRY(check_guard(request));
	if (!adds)
		return AKV_OK;
	akv_bucket_enrol(table, request->set, request->bucket);

	AkvSavepoint before = request->set->contents.entries;

	AKV_TRY(akv_set_add(pager, request->set, &request->entry, &request->key, request->value));

	/* An interval may have come since we looked, and its locker may not have seen us. */
	AkvStatus status = check_intervals(request);

	if (status == AKV_OK)
		return AKV_OK;

	PageNo blob; /* the caller frees it */

	akv_hold_cancel(&pager->disk.waiter);

	AkvStatus undone = akv_set_undo(pager, request->set, before, &blob);

	akv_allow_cancel(&pager->disk.waiter);
	return undone == AKV_OK || undone == AKV_NOT_FOUND ? status : akv_poison(request->client);
}

AkvStatus
akv_write_inside(AkvClient *client, Keyspace *keyspace, const AkvWrite *write, AkvSlice value,
				 bool is_blob, AkvLockReport *report)
{
	Request request;
	bool held;

	/* Field by field: clearing the whole key buffer would cost as much as the lock. */
	request.client = client;
	request.keyspace = keyspace;
	request.write = write;
	request.value = value;
	request.report = report;
	request.set = client->in_transaction ? client->set : NULL;
	request.bucket = akv_bucket_number(write->keyspace, write->key);
	request.entry = entry_for(write, is_blob);
	akv_set_key(&request.key, write->keyspace, write->key);

	Bucket *bucket = akv_bucket(&client->store->sets, request.bucket);
	bool writes = akv_entry_writes(&request.entry);

	akv_prefetch_to_write(bucket);
	AKV_TRY(consult_own_set(&request, &held));
	if (writes)
		AKV_TRY((request.entry.flags & ENTRY_FRESH) ? check_last_leaf(&request) : locate(&request));
	if (!write->fresh)
		akv_latch(&bucket->latch);

	AkvStatus status =
		check_and_add(&request, bucket, writes || (write->action == AKV_LOCK && !held));

	if (!write->fresh)
		akv_unlatch(&bucket->latch);
	if (status == AKV_OK && writes)
		count_touched_pages(&request);
	return status;
}

AkvStatus
akv_write(AkvClient *client, const AkvWrite *write, AkvLockReport *report)
{
	bool writes = write->action == AKV_PUT || write->action == AKV_DELETE;
	AkvSlice value = writes ? write->value : (AkvSlice){0};
	BlobRef blob = {0};
	Keyspace *keyspace;

	if (write->action != AKV_PROBE)
		AKV_TRY(akv_check_open(client));
	if (write->action > AKV_DELETE || write->mode > AKV_EXCLUSIVE ||
		write->mode < (writes ? AKV_UPDATE : AKV_KEY_SHARE))
		return akv_fail(akv_client_error(client), AKV_INVALID, "bad action or lock mode");
	AKV_TRY(akv_check_key(client, write->key));
	AKV_TRY(check_value(client, write->key, value, write->action == AKV_DELETE));
	if (write->action != AKV_PROBE)
		AKV_TRY(akv_set_reserve(&client->pager, client->set,
								write->key.size +
									(is_large(write->key, value) ? sizeof(blob) : value.size),
								write->action != AKV_PUT));
	if (is_large(write->key, value))
	{
		AKV_TRY(write_blob(client, value, &blob));
		client->set->contents.blob_pages += akv_blob_pages(blob);
		value = (AkvSlice){&blob, sizeof(blob)};
	}

	AkvStatus status = akv_enter_keyspace(client, write->keyspace, &keyspace);

	if (status == AKV_OK)
		status = akv_leave_gate(
			client, akv_write_inside(client, keyspace, write, value, blob.first != 0, report));
	if (status != AKV_OK)
		akv_discard_chain(client, blob.first);
	return status;
}

/* ---- The rest ---- */

AkvStatus
akv_write_more(AkvClient *client, const AkvWrite *last, const AkvPair *pairs, size_t count,
			   size_t *done)
{
	SetTable *table = &client->store->sets;
	WriteSet *set = client->set;
	LogEntry entry = entry_for(last, false);
	AkvStatus status = AKV_OK;

	*done = 0;
	AKV_TRY(akv_check_open(client));
	if (!last->fresh || last->action != AKV_PUT || last->guard_key.data != NULL ||
		!(set->strong & BIT_OF(last->keyspace)))
		return akv_fail(akv_client_error(client), AKV_INVALID, "no fresh key has been put");
	AKV_TRY(akv_enter_gate(client));
	akv_latch(&set->latch);

	/* Whoever takes an interval from now on waits for the latch, and then sees these keys. */
	if (akv_get_shared(&table->sets_with_intervals) == 0)
		status = akv_set_extend(&client->pager, set, &entry, pairs, count, done);
	for (size_t i = 0; i < *done; i++)
		akv_bucket_enrol(table, set, akv_bucket_number(last->keyspace, pairs[i].key));
	akv_unlatch(&set->latch);
	return akv_leave_gate(client, status);
}

AkvStatus
akv_lock_interval(AkvClient *client, AkvKeyspace id, AkvSlice from, AkvSlice to,
				  const AkvNote *note, AkvLockReport *report)
{
	Keyspace *keyspace;

	AKV_TRY(akv_check_open(client));
	AKV_TRY(akv_check_key(client, from));
	if (to.data != NULL)
		AKV_TRY(akv_check_key(client, to));
	AKV_TRY(akv_set_reserve(&client->pager, client->set,
							from.size + (to.data != NULL ? to.size : 0), true));
	AKV_TRY(akv_enter_keyspace(client, id, &keyspace));
	report->held = AKV_UNLOCKED;
	return akv_leave_gate(client, akv_lock_take_interval(&client->pager, &client->store->sets,
														 client->set, id, from, to, note, report));
}

static AkvStatus
amend_latched(AkvClient *client, const SetKey *key, const AkvNote *note)
{
	assert(akv_is_latched(&client->set->latch));

	Pager *pager = &client->pager;
	LogEntry *entry;
	KeyState state;
	Page page;

	AKV_TRY(akv_set_index_get(pager, &client->set->index, key, &state));

	LogPosition position = state.newest;

	AKV_TRY(akv_log_find_write(pager, &position, &page, &entry));
	akv_unpin(pager, &page);
	AKV_TRY(akv_log_pin_dirty(pager, position, &page, &entry));
	entry->note = *note;
	akv_unpin(pager, &page);
	return AKV_OK;
}

AkvStatus
akv_amend(AkvClient *client, AkvKeyspace keyspace, AkvSlice key, const AkvNote *note)
{
	SetKey set_key;

	AKV_TRY(akv_check_open(client));
	AKV_TRY(akv_check_key(client, key));
	akv_set_key(&set_key, keyspace, key);
	AKV_TRY(akv_enter_gate(client));
	akv_latch(&client->set->latch);

	AkvStatus status = amend_latched(client, &set_key, note);

	akv_unlatch(&client->set->latch);
	return akv_leave_gate(client, status);
}

static AkvStatus
load_inside(AkvClient *client, Keyspace *keyspace, const Change *change)
{
	AkvStore *store = client->store;
	Handover handover;
	Tally tally = {0};

	akv_mark_changed(store);
	akv_count(&client->seat->loads);

	AkvStatus status = akv_index_install(client, keyspace, change, &tally, &handover);

	akv_directory_count(&store->directory, keyspace, &tally);
	if (status == AKV_OK && (handover.added.first != 0 || handover.replaced.first != 0))
	{
		akv_add(&store->sets.spanning_loads, 1);
		akv_index_hand_over(client, keyspace, &handover);
		akv_add(&store->sets.spanning_loads, -1);
	}
	return status;
}

static AkvStatus
load_change(AkvClient *client, AkvKeyspace id, const Change *change)
{
	AKV_TRY(akv_reserve(client, 1, 0, false));
	for (;;)
	{
		Keyspace *keyspace;

		AKV_TRY(akv_enter_keyspace(client, id, &keyspace));

		AkvStatus status = akv_leave_gate(client, load_inside(client, keyspace, change));

		if (status != AKV_AGAIN)
			return status;
		AKV_TRY(akv_make_room(client));
	}
}

AkvStatus
akv_load(AkvClient *client, AkvKeyspace keyspace, AkvSlice key, AkvSlice value, AkvStamp stamp,
		 bool deleted)
{
	Change change = {.key = key, .record.stamp = stamp, .value = value.data};
	BlobRef blob = {0};

	AKV_TRY(akv_check_key(client, key));
	AKV_TRY(check_value(client, key, value, deleted));
	if (is_large(key, value))
	{
		AKV_TRY(write_blob(client, value, &blob));
		change.value = &blob;
		change.record.info = RECORD_BLOB | sizeof(blob);
	}
	else
		change.record.info = (uint16_t) (value.size | (deleted ? RECORD_TOMBSTONE : 0));

	AkvStatus status = load_change(client, keyspace, &change);

	if (status != AKV_OK)
		akv_discard_chain(client, blob.first);
	return status;
}
