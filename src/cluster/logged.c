/*
 * Logs changes to the keyspaces of permanent tables.
 *
 * Invariants
 *   1. A change is made, or its set sealed, before its record is inserted.  So an image has the
 *      effect of every record before its position.
 *   2. It may have that of later ones too, so replaying a record twice does no harm.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "miscadmin.h"

#include "base/outcome.h"
#include "cluster/attach.h"
#include "cluster/logged.h"
#include "cluster/shared.h"
#include "wal/logging.h"
#include "wal/write.h"

#define REMEMBERED_KEYSPACES 16
#define MAX_IDLE_BATCH_BYTES ((size_t) 1024 * 1024)

bool
acikv_keyspace_is_logged(AkvKeyspace keyspace)
{
	static AkvKeyspace known[REMEMBERED_KEYSPACES];
	static bool answers[REMEMBERED_KEYSPACES];
	size_t place = keyspace % REMEMBERED_KEYSPACES;
	AkvKeyspaceInfo info;

	if (known[place] == keyspace)
		return answers[place];
	if (!akv_keyspace_info(acikv_shared->store, keyspace, &info))
		return false;

	AcikvLabel label = acikv_label_of(&info);

	known[place] = keyspace;
	answers[place] = acikv_label_is_permanent(&label);
	return answers[place];
}

AkvKeyspace
acikv_logged_create(const AcikvLabel *label)
{
	AcikvCreateRecord record = {0};

	memcpy(record.label, label, sizeof(record.label));
	acikv_check(akv_keyspace_create(acikv_client(), record.label, &record.keyspace));
	if (acikv_label_is_permanent(label) && acikv_is_logging())
		acikv_wal_insert(ACIKV_RECORD_CREATE, &record, sizeof(record));
	return record.keyspace;
}

AkvStatus
acikv_logged_drop(AkvClient *client, AkvKeyspace keyspace)
{
	bool logged = acikv_keyspace_is_logged(keyspace);
	AkvStatus status = akv_keyspace_drop(client, keyspace);

	if (status == AKV_OK && logged && acikv_is_logging())
		acikv_wal_insert(ACIKV_RECORD_DROP, &keyspace, sizeof(keyspace));
	return status;
}

void
acikv_logged_load(AkvKeyspace keyspace, AkvSlice key, AkvSlice value, AkvStamp stamp, bool deleted)
{
	acikv_check(akv_load(acikv_client(), keyspace, key, value, stamp, deleted));
	if (acikv_is_logging() && acikv_keyspace_is_logged(keyspace))
		acikv_wal_add_entry(ACIKV_RECORD_LOAD,
							&(AcikvEntry){.kind = deleted ? ACIKV_ENTRY_DELETE : ACIKV_ENTRY_PUT,
										  .mode = AKV_EXCLUSIVE,
										  .keyspace = keyspace,
										  .stamp = stamp,
										  .key = key,
										  .value = value});
}

void
acikv_log_conflict(Relation table, AkvStamp horizon)
{
	AcikvConflictRecord record = {table->rd_locator, acikv_newest_below(horizon)};

	if (XLogStandbyInfoActive() && RelationIsPermanent(table) && acikv_is_logging())
		acikv_wal_insert(ACIKV_RECORD_CONFLICT, &record, sizeof(record));
}

/* ---- Sets ---- */

/* Takes our last write and, if that is a put over an older row, the committed version. */
static unsigned
judge_write(void *argument, AkvSlice key, const AkvVersion *version)
{
	const AkvHeld *held = argument;

	if (!(version->flags & AKV_PENDING))
		return (version->flags & AKV_DELETED) ? 0 : AKV_TAKE;
	if (!(version->flags & AKV_FIRST))
		return AKV_OLDER;
	return held->fresh || (version->flags & AKV_DELETED) ? AKV_TAKE : AKV_TAKE | AKV_OLDER;
}

static AkvSlice
value_in(const AkvBatch *batch, uint32 row)
{
	return (AkvSlice){batch->bytes + batch->rows[row].value_offset, batch->rows[row].value_size};
}

static void
log_write(AcikvEntry *entry, AkvHeld *held, AkvStamp stamp, AkvBatch *batch)
{
	AkvView view = {.judge = judge_write, .argument = held, .own_stamp = stamp};
	AkvStatus status;

	while ((status = akv_read(acikv_client(), held->keyspace, &view, entry->key, batch)) ==
		   AKV_AGAIN)
		CHECK_FOR_INTERRUPTS();
	if (status == AKV_NO_KEYSPACE)
		return;
	acikv_check(status);
	Assert(batch->count > 0 && (batch->rows[0].version.flags & AKV_OWN));

	bool deleted = batch->rows[0].version.flags & AKV_DELETED;

	entry->kind = deleted ? ACIKV_ENTRY_DELETE : ACIKV_ENTRY_PUT;
	entry->value = value_in(batch, 0);
	if (batch->count > 1)
		acikv_entry_shorten(entry, value_in(batch, 1));

	/* A row that came and went leaves no trace. */
	if (!deleted || !held->fresh || entry->value.size > 0)
		acikv_wal_add_entry(ACIKV_RECORD_SET, entry);
}

static AcikvEntry
lock_entry(const AkvHeld *held)
{
	return (AcikvEntry){.kind = held->interval ? ACIKV_ENTRY_INTERVAL : ACIKV_ENTRY_LOCK,
						.mode = held->mode,
						.fresh = held->fresh,
						.keyspace = held->keyspace,
						.key = {held->key.bytes, held->key.size},
						.value = {held->end.bytes, held->end.size}};
}

static bool
next_held(AkvHeld *held)
{
	AkvStatus status = akv_next_held(acikv_client(), held);

	CHECK_FOR_INTERRUPTS();
	if (status != AKV_NOT_FOUND)
		acikv_check(status);
	return status == AKV_OK;
}

/* Also frees them. */
static void
log_intervals(List *intervals)
{
	ListCell *cell;

	foreach(cell, intervals)
	{
		AcikvEntry entry = lock_entry(lfirst(cell));

		acikv_wal_add_entry(ACIKV_RECORD_SET, &entry);
	}
	list_free_deep(intervals);
}

void
acikv_log_set(AkvStamp stamp, bool with_locks)
{
	static AkvBatch batch;
	List *intervals = NIL; /* oldest first, since a set widens those that come late */
	AkvHeld held;

	for (akv_held_init(&held); next_held(&held);)
	{
		AcikvEntry entry = lock_entry(&held);

		if (!acikv_keyspace_is_logged(held.keyspace))
			continue;
		if (held.written)
			log_write(&entry, &held, stamp, &batch);
		else if (with_locks && held.interval)
			intervals = lcons(memcpy(palloc(sizeof(held)), &held, sizeof(held)), intervals);
		else if (with_locks)
			acikv_wal_add_entry(ACIKV_RECORD_SET, &entry);
	}
	log_intervals(intervals);
	acikv_wal_end_entries();
	if (batch.capacity > MAX_IDLE_BATCH_BYTES)
		akv_batch_free(&batch);
}
