/*
 * The records of different transactions are interleaved, and the startup process is one client.  So
 * it leaves a set when another's record comes, and resumes it later.
 *
 * Invariants
 *   1. A set is applied just before its commit record is replayed, so no snapshot waits for it.
 *   2. Locks conflict no more than they did on the primary.  The exception is a set in the first
 *      image whose transaction had ended before redo starts: that is finished when it is in the
 *      way.
 *   3. The commit log is asked only about transactions that are known to have ended, since a backup
 *      may have copied it ahead of the WAL.
 */
#include "postgres.h"

#include "base/outcome.h"
#include "replay/rebuild.h"
#include "wal/entries.h"

#define SETTLER_POLL_US 1000

/* Of the client's set, or 0. */
static AkvStamp current;

/* A reader may be settling the set.  AKV_NOT_FOUND if there is none. */
static AkvStatus
resume(AkvClient *client, AkvStamp stamp, bool reopen)
{
	AkvStatus status;

	if (stamp == current)
		return AKV_OK;
	akv_leave(client);
	while ((status = akv_resume(client, stamp, reopen)) == AKV_AGAIN)
		pg_usleep(SETTLER_POLL_US);
	current = status == AKV_OK ? stamp : 0;
	return status;
}

static AkvStatus
resume_or_begin(AkvClient *client, AkvStamp stamp)
{
	AkvStatus status = resume(client, stamp, true);

	if (status == AKV_NOT_FOUND && (status = akv_begin_stamped(client, stamp)) == AKV_OK)
		current = stamp;
	return status;
}

AkvStatus
acikv_rebuild_finish(AkvClient *client, AkvStamp stamp, bool committed)
{
	AkvStatus status = resume(client, stamp, false);

	if (status == AKV_OK && committed)
		status = akv_publish(client);
	if (status != AKV_OK)
		return status == AKV_NOT_FOUND ? AKV_OK : status;
	current = 0;
	return akv_finish(client, committed);
}

static AkvStatus
finish_as_logged(AkvClient *client, AkvStamp stamp)
{
	AcikvOutcome outcome = acikv_past_outcome(stamp);

	if (outcome == ACIKV_FORGOTTEN)
		return AKV_INVALID;
	return acikv_rebuild_finish(client, stamp, outcome == ACIKV_COMMITTED);
}

/* ---- Entries ---- */

static AkvStatus
try_write(AkvClient *client, const AcikvEntry *entry, AkvAction action, AkvSlice value,
		  AkvLockReport *report)
{
	AkvWrite write = {.keyspace = entry->keyspace,
					  .key = entry->key,
					  .value = value,
					  .action = action,
					  .mode = entry->mode,
					  .fresh = entry->fresh};

	if (entry->kind != ACIKV_ENTRY_INTERVAL)
		return akv_write(client, &write, report);
	return akv_lock_interval(client, entry->keyspace, entry->key,
							 value.size > 0 ? value : (AkvSlice){0}, &write.note, report);
}

static AkvStatus
write_entry(AkvClient *client, const AcikvEntry *entry, AkvAction action, AkvSlice value)
{
	AkvStamp own = current;
	AkvLockReport report;
	AkvStatus status;

	while ((status = try_write(client, entry, action, value, &report)) == AKV_CONFLICT)
		if ((status = finish_as_logged(client, report.holder.stamp)) != AKV_OK ||
			(status = resume(client, own, true)) != AKV_OK)
			break;
	return status;
}

static unsigned
judge_committed(void *argument, AkvSlice key, const AkvVersion *version)
{
	if (version->flags & AKV_PENDING)
		return AKV_OLDER;
	return (version->flags & AKV_DELETED) ? 0 : AKV_TAKE;
}

static AkvStatus
write_edit(AkvClient *client, const AcikvEntry *entry)
{
	static const AkvView view = {.judge = judge_committed};
	static AkvBatch batch;

	/* The probe has any earlier writer finished first. */
	AkvStatus status = write_entry(client, entry, AKV_PROBE, (AkvSlice){0});

	if (status != AKV_OK)
		return status;
	while ((status = akv_read(client, entry->keyspace, &view, entry->key, &batch)) == AKV_AGAIN)
		continue;
	if (status != AKV_OK)
		return status;

	size_t kept = (size_t) entry->head_bytes + entry->tail_bytes;

	if (batch.count == 0 || batch.rows[0].value_size < kept)
		return AKV_INVALID;

	char *value = palloc_extended(kept + entry->value.size, MCXT_ALLOC_HUGE);

	acikv_entry_expand(
		entry, (AkvSlice){batch.bytes + batch.rows[0].value_offset, batch.rows[0].value_size},
		value);
	status = write_entry(client, entry, AKV_PUT, (AkvSlice){value, kept + entry->value.size});
	pfree(value);
	return status;
}

static AkvStatus
add_to_set(AkvClient *client, const AcikvEntry *entry)
{
	switch (entry->kind)
	{
		case ACIKV_ENTRY_PUT:
			return write_entry(client, entry, AKV_PUT, entry->value);
		case ACIKV_ENTRY_EDIT:
			return write_edit(client, entry);
		case ACIKV_ENTRY_DELETE:
			return write_entry(client, entry, AKV_DELETE, entry->value);
		default:
			return write_entry(client, entry, AKV_LOCK, entry->value);
	}
}

static AkvStatus
load(AkvClient *client, const AcikvEntry *entry)
{
	if (entry->kind != ACIKV_ENTRY_PUT && entry->kind != ACIKV_ENTRY_DELETE)
		return AKV_INVALID;
	return akv_load(client, entry->keyspace, entry->key, entry->value, entry->stamp,
					entry->kind == ACIKV_ENTRY_DELETE);
}

static AkvStatus
for_each_entry(AkvClient *client, AkvSlice entries,
			   AkvStatus (*replay)(AkvClient *client, const AcikvEntry *entry))
{
	AcikvEntryRun run = {0};

	while (entries.size > 0)
	{
		AcikvEntry entry;
		AkvStatus status =
			acikv_entry_read(&run, &entries, &entry) ? replay(client, &entry) : AKV_INVALID;

		/* A keyspace may have been dropped by a record that follows, or by its own transaction. */
		if (status != AKV_OK && status != AKV_NO_KEYSPACE && !akv_write_is_lost(client, status))
			return status;
	}
	return AKV_OK;
}

AkvStatus
acikv_rebuild_set(AkvClient *client, AkvStamp stamp, AkvSlice entries)
{
	AkvStatus status = resume_or_begin(client, stamp);

	return status == AKV_OK ? for_each_entry(client, entries, add_to_set) : status;
}

AkvStatus
acikv_rebuild_load(AkvClient *client, AkvSlice entries)
{
	return for_each_entry(client, entries, load);
}

/* ---- All sets ---- */

static void
leave_current(AkvClient *client)
{
	akv_leave(client);
	current = 0;
}

static bool
is_among(AkvStamp stamp, const TransactionId *xids, int count)
{
	for (int i = 0; i < count; i++)
		if (xids[i] == (TransactionId) stamp)
			return true;
	return false;
}

AkvStatus
acikv_rebuild_finish_ended(AkvClient *client, AkvStore *store, AkvStamp end,
						   const TransactionId *prepared, int prepared_count)
{
	AkvStatus status = AKV_OK;
	AkvStamp stamp;

	leave_current(client);
	for (uint32 position = 0; status == AKV_OK && akv_next_left(store, &position, &stamp);)
		if (stamp < end && !is_among(stamp, prepared, prepared_count))
			status = finish_as_logged(client, stamp);
	return status;
}

AkvStatus
acikv_rebuild_seal_all(AkvClient *client, AkvStore *store)
{
	AkvStamp stamp;

	leave_current(client);
	for (uint32 position = 0; akv_next_left(store, &position, &stamp);)
	{
		AkvStatus status = resume(client, stamp, false);

		if (status == AKV_OK)
			status = akv_seal(client);
		leave_current(client);
		if (status != AKV_OK && status != AKV_NOT_FOUND)
			return status;
	}
	return AKV_OK;
}
