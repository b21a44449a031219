/*
 * The transactions of akv.h: strong strict two-phase locking with no waiting.
 *
 * They are sets with stamp 0 whose locks are all kept.  A reader holds its lock, so the newest
 * committed version is the only one it can need.
 */
#include "core/tidy.h"
#include "txn/commit.h"
#include "txn/read.h"

/* Only stamp 0 is below it. */
#define HORIZON 1

/* A client does not keep a batch that one large value has blown up. */
#define MAX_IDLE_BATCH_BYTES ((size_t) 1 << 20)

static unsigned
judge_newest(void *argument, AkvSlice key, const AkvVersion *version)
{
	if ((version->flags & AKV_PENDING) && !(version->flags & AKV_OWN))
		return AKV_OLDER;
	return (version->flags & AKV_DELETED) ? 0 : AKV_TAKE;
}

static const AkvView own_view = {.judge = judge_newest, .settled_below = UINT64_MAX};

AkvStatus
akv_begin(AkvClient *client)
{
	if (client->batch.capacity > MAX_IDLE_BATCH_BYTES && !client->in_transaction)
		akv_batch_free(&client->batch);
	return akv_begin_stamped(client, 0);
}

static AkvStatus
get_inside(Reader *reader, AkvSlice key, AkvSlice *value)
{
	AkvClient *client = reader->client;
	AkvWrite lock = {
		.keyspace = reader->id, .key = key, .action = AKV_LOCK, .mode = AKV_SHARE, .keep = true};
	AkvLockReport report;
	Record record;

	AKV_TRY(akv_index_approach(client, reader->keyspace, key));
	AKV_TRY(akv_write_inside(client, reader->keyspace, &lock, (AkvSlice){0}, false, &report));
	if (report.held < AKV_UPDATE)
	{
		AKV_TRY(akv_index_get(client, reader->keyspace, key, &record, client->value));
		*value = (AkvSlice){client->value, akv_record_value_size(record)};
		if (!(record.info & RECORD_BLOB))
			return (record.info & RECORD_TOMBSTONE) ? AKV_NOT_FOUND : AKV_OK;
	}

	/* Our own write, or a large value. */
	AKV_TRY(akv_read_key(reader, key));
	if (client->batch.count == 0)
		return AKV_NOT_FOUND;
	*value = (AkvSlice){client->batch.bytes + client->batch.rows[0].value_offset,
						client->batch.rows[0].value_size};
	return AKV_OK;
}

AkvStatus
akv_get(AkvClient *client, AkvKeyspace keyspace, AkvSlice key, AkvSlice *value)
{
	uint8_t copy[AKV_MAX_KEY_BYTES];
	Reader reader;

	AKV_TRY(akv_check_open(client));
	AKV_TRY(akv_check_key(client, key));

	/* The key may be the value of the last get, which this one overwrites. */
	akv_copy(copy, key);
	AKV_TRY(akv_reader_enter(&reader, client, keyspace, &own_view, &client->batch));
	return akv_leave_gate(client, get_inside(&reader, (AkvSlice){copy, key.size}, value));
}

AkvStatus
akv_getrange(AkvClient *client, AkvKeyspace keyspace, AkvSlice from, AkvSlice to, AkvVisitor visit,
			 void *argument)
{
	const AkvBatch *batch = &client->batch;
	AkvLockReport report;
	AkvCursor cursor;

	if (visit == NULL)
		return akv_fail(akv_client_error(client), AKV_INVALID, "a range needs a visitor");
	AKV_TRY(akv_lock_interval(client, keyspace, from, to, &(AkvNote){{0}}, &report));
	for (akv_cursor_init(&cursor, from, to); !cursor.done;)
	{
		AKV_TRY(akv_scan(client, keyspace, &own_view, &cursor, &client->batch));
		for (const AkvRow *row = batch->rows; row != NULL && row < batch->rows + batch->count;
			 row++)
			if (!visit(argument, (AkvSlice){batch->bytes + row->key_offset, row->key_size},
					   (AkvSlice){batch->bytes + row->value_offset, row->value_size}))
				return AKV_OK;
	}
	return AKV_OK;
}

static AkvStatus
change(AkvClient *client, AkvKeyspace keyspace, AkvSlice key, AkvSlice value, AkvAction action)
{
	AkvWrite write = {keyspace, key, value, action, AKV_EXCLUSIVE, .keep = true};
	AkvLockReport report;

	return akv_write(client, &write, &report);
}

AkvStatus
akv_put(AkvClient *client, AkvKeyspace keyspace, AkvSlice key, AkvSlice value)
{
	return change(client, keyspace, key, value, AKV_PUT);
}

AkvStatus
akv_delete(AkvClient *client, AkvKeyspace keyspace, AkvSlice key)
{
	return change(client, keyspace, key, (AkvSlice){0}, AKV_DELETE);
}

AkvStatus
akv_commit(AkvClient *client, AkvCommitMode mode)
{
	AKV_TRY(akv_check_open(client));

	bool wrote_blobs = client->set->contents.blobs > 0;
	AkvStatus status = mode == AKV_COMMIT_WEAK || mode == AKV_COMMIT_GROUP
						   ? akv_publish(client)
						   : akv_fail(akv_client_error(client), AKV_INVALID, "bad commit mode");

	if (status != AKV_OK)
	{
		akv_abort(client);
		return status;
	}
	AKV_TRY(akv_finish(client, true));

	/* The values that these replaced should not pile up until the next persist. */
	if (wrote_blobs && akv_has_garbage(client->store))
		AKV_TRY(akv_trim(client, HORIZON));
	return mode == AKV_COMMIT_GROUP ? akv_persist(client, NULL) : AKV_OK;
}

void
akv_abort(AkvClient *client)
{
	(void) akv_finish(client, false);
}

AkvStatus
akv_persist(AkvClient *client, uint64_t *epoch)
{
	AkvPersist request = {.horizon = HORIZON};

	/* No snapshot needs these tombstones, so they can go before they are ever written. */
	if (akv_unpersisted(client->store))
		AKV_TRY(akv_purge(client, &(Purge){.horizon = HORIZON}));
	AKV_TRY(akv_persist_hosted(client, &request));
	if (epoch != NULL)
		*epoch = request.epoch;
	return AKV_OK;
}
