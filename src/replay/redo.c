/*
 * The resource manager, and what the startup process does to the store for PostgreSQL's own
 * records.
 *
 * Commit and checkpoint records call no hook, so their entries in the table of resource managers
 * are wrapped.  Unlike a poll of the commit log, that sees each of them in order and before it
 * counts.
 *
 * Invariants
 *   1. The image is persisted before a checkpoint record is replayed, so no restartpoint passes it.
 *   2. If the store cannot follow the WAL, it is refused and recovery goes on.  How far the WAL
 *      went is recorded, so that the store stays refused.
 *   3. A damaged page costs only the rows that belong in it.
 *   4. A lack of space or memory, or a failed read or write, stops recovery as it would for heap.
 */
#include "postgres.h"

#include "access/twophase.h"
#include "access/xact.h"
#include "access/xlog_internal.h"
#include "access/xlogrecovery.h"
#include "access/xlogutils.h"
#include "catalog/pg_control.h"
#include "storage/procarray.h"

#include "base/outcome.h"
#include "cluster/attach.h"
#include "cluster/label.h"
#include "cluster/persist_wal.h"
#include "cluster/shared.h"
#include "cluster/watch.h"
#include "compat/process.h"
#include "replay/rebuild.h"
#include "replay/redo.h"
#include "wal/changes.h"
#include "wal/records.h"

static void (*next_xlog_redo)(XLogReaderState *record);
static void (*next_xact_redo)(XLogReaderState *record);

static AcikvOrigin image; /* the one that recovery started from; zeros if there is none */
static AkvClient *client; /* NULL unless that is logged, and the store can follow */

/* What a store must have, if that is more than the image has; else 0. */
static XLogRecPtr missed_end;

/* ---- Failing ---- */

static void
give_up(const AcikvFailure *failure)
{
	acikv_store_refuse(failure);
	acikv_failure_warn(failure);
	client = NULL;
}

static void
miss(XLogRecPtr end)
{
	AcikvFailure failure;

	if (end <= acikv_origin_position(&image))
		return;
	missed_end = Max(missed_end, end);
	if (client == NULL)
		return;
	acikv_fail_behind_wal(&failure, acikv_origin_position(&image), end);
	give_up(&failure);
}

static bool
is_passing(AkvStatus status)
{
	const AkvError *cause = akv_poison_cause(acikv_shared->store);

	if (status == AKV_POISONED && cause != NULL)
		status = cause->status;
	return status == AKV_NO_SPACE || status == AKV_NO_MEMORY || status == AKV_IO ||
		   status == AKV_LIMIT;
}

static void
check(AkvStatus status)
{
	acikv_warn_of_lost_writes();
	if (likely(status == AKV_OK))
		return;

	XLogRecPtr end = GetCurrentReplayRecPtr(NULL);
	AcikvFailure failure;

	if (status == AKV_INVALID)
		acikv_fail(&failure, ERRCODE_DATA_CORRUPTED, acikv_new_backup_hint,
				   "acikv store cannot follow the WAL");
	else
		acikv_fail_engine(&failure, status, akv_error(client));
	acikv_fail_detail(&failure, "The record that ends at %X/%X could not be replayed.",
					  LSN_FORMAT_ARGS(end));
	if (is_passing(status))
		acikv_failure_raise(&failure);
	give_up(&failure);
	miss(end);
}

/* Whether the store follows, and lacks what ends here. */
static bool
must_replay(XLogRecPtr end)
{
	AcikvFailure failure;

	if (client == NULL || end <= acikv_origin_position(&image))
		return false;

	/* Only now can it be told whether the image is of this history. */
	if (acikv_store_open(&failure) != ACIKV_USABLE)
		give_up(&failure);
	return client != NULL;
}

/* ---- Our records ---- */

static bool
read_struct(XLogReaderState *record, void *to, size_t bytes)
{
	if (XLogRecGetDataLen(record) != bytes)
		return false;
	memcpy(to, XLogRecGetData(record), bytes);
	return true;
}

static AkvStatus
replay_drop(XLogReaderState *record)
{
	AkvKeyspace keyspace;
	AkvStatus status = read_struct(record, &keyspace, sizeof(keyspace))
						   ? akv_keyspace_drop(client, keyspace)
						   : AKV_INVALID;

	return status == AKV_NO_KEYSPACE ? AKV_OK : status;
}

static AkvStatus
replay(XLogReaderState *record, AcikvRecordKind kind)
{
	AkvSlice entries = {XLogRecGetData(record), XLogRecGetDataLen(record)};
	AcikvCreateRecord create;

	if (kind == ACIKV_RECORD_SET && TransactionIdIsNormal(XLogRecGetXid(record)))
		return acikv_rebuild_set(client, acikv_stamp_of(XLogRecGetXid(record)), entries);
	if (kind == ACIKV_RECORD_LOAD)
		return acikv_rebuild_load(client, entries);
	if (kind == ACIKV_RECORD_CREATE && read_struct(record, &create, sizeof(create)))
		return akv_keyspace_recreate(client, create.keyspace, create.label);
	return kind == ACIKV_RECORD_DROP ? replay_drop(record) : AKV_INVALID;
}

static void
redo(XLogReaderState *record)
{
	AcikvRecordKind kind = XLogRecGetInfo(record) & XLR_RMGR_INFO_MASK;
	AcikvConflictRecord conflict;

	if (kind == ACIKV_RECORD_CHANGE)
		return;
	if (kind == ACIKV_RECORD_CONFLICT && read_struct(record, &conflict, sizeof(conflict)))
	{
		if (InHotStandby && client != NULL)
			acikv_resolve_snapshot_conflict(conflict.last_deleter, conflict.table);
	}
	else if (must_replay(record->EndRecPtr))
		check(replay(record, kind));

	/* An unlogged image needs no records: those after it are from a switch that did not finish. */
	else if (image.system_id == 0 || image.reasons != 0)
		miss(record->EndRecPtr);
}

/* ---- PostgreSQL's records ---- */

/* Also before the image's position, where a set that it holds may have committed. */
static void
xact_redo_with_sets(XLogReaderState *record)
{
	uint8 info = XLogRecGetInfo(record);
	uint8 kind = info & XLOG_XACT_OPMASK;
	TransactionId xid = XLogRecGetXid(record);

	if (client != NULL && kind == XLOG_XACT_COMMIT_PREPARED)
	{
		xl_xact_parsed_commit parsed;

		ParseCommitRecord(info, (xl_xact_commit *) XLogRecGetData(record), &parsed);
		xid = parsed.twophase_xid;
	}
	else if (client != NULL && kind == XLOG_XACT_ABORT_PREPARED)
	{
		xl_xact_parsed_abort parsed;

		ParseAbortRecord(info, (xl_xact_abort *) XLogRecGetData(record), &parsed);
		xid = parsed.twophase_xid;
	}

	bool committed = kind == XLOG_XACT_COMMIT || kind == XLOG_XACT_COMMIT_PREPARED;
	bool aborted = kind == XLOG_XACT_ABORT || kind == XLOG_XACT_ABORT_PREPARED;

	if (client != NULL && (committed || aborted))
		check(acikv_rebuild_finish(client, acikv_stamp_of(xid), committed));
	next_xact_redo(record);
}

/*
 * The primary stopped here, so only prepared transactions go on.  Returns the oldest stamp that
 * may.
 */
static AkvStamp
finish_all_but_prepared(void)
{
	TransactionId *prepared = NULL;
	int count = 0;
	TransactionId oldest = PrescanPreparedTransactions(&prepared, &count);

	check(acikv_rebuild_finish_ended(client, acikv_shared->store, PG_UINT64_MAX, prepared, count));
	if (prepared != NULL)
		pfree(prepared);
	return acikv_stamp_of(oldest);
}

static AkvStamp
finish_older_than(TransactionId oldest_running)
{
	/* Only wal_level = minimal leaves it out, and then recovery is short. */
	if (!TransactionIdIsNormal(oldest_running))
		return 0;

	AkvStamp oldest = TransactionIdPrecedes(oldest_running, (TransactionId) acikv_next_stamp())
						  ? acikv_stamp_of(oldest_running)
						  : acikv_next_stamp();

	check(acikv_rebuild_finish_ended(client, acikv_shared->store, oldest, NULL, 0));
	return oldest;
}

/* Every transaction below `oldest` has ended. */
static void
persist(AkvStamp oldest)
{
	AcikvFailure failure;

	if (client != NULL)
		check(acikv_rebuild_seal_all(client, acikv_shared->store));
	if (client == NULL)
		return;
	if (!acikv_persist_anew(HotStandbyActive() ? Min(oldest, acikv_horizon()) : oldest, &failure))
		acikv_failure_raise(&failure);
	acikv_warn_of_lost_writes();
}

static void
record_what_was_missed(void)
{
	if (missed_end != 0)
		acikv_watch_require(missed_end);
}

static void
replay_checkpoint(XLogReaderState *record, bool at_shutdown)
{
	CheckPoint checkpoint;

	if (must_replay(record->EndRecPtr) && read_struct(record, &checkpoint, sizeof(checkpoint)))
		persist(at_shutdown ? finish_all_but_prepared()
							: finish_older_than(checkpoint.oldestActiveXid));
	record_what_was_missed();
}

static void
start_empty(uint64 store_id, XLogRecPtr position)
{
	if (position <= acikv_origin_position(&image))
		return;
	if (client == NULL)
	{
		client = acikv_store_create_for_redo(store_id, position, &image);
		missed_end = client != NULL ? 0 : position;
	}

	/* The primary has lost its store, so ours may be the last copy of those rows. */
	else if (store_id != acikv_shared->store_id)
		miss(position);
}

/* A hot standby makes room in pg_subtrans only for the XIDs that it is told of. */
static void
use_stamps_below(AkvStamp end)
{
	TransactionId last = acikv_newest_below(end);

	AdvanceNextFullTransactionIdPastXid(last);
	if (standbyState >= STANDBY_INITIALIZED)
		RecordKnownAssignedTransactionIds(last);
}

static void
replay_mark(XLogReaderState *record)
{
	AcikvMark mark;

	/* Release 1.0 wrote one byte, which does not say whether its persist finished. */
	if (XLogRecGetDataLen(record) == 1 && ArchiveRecoveryRequested)
		miss(record->EndRecPtr);
	if (!read_struct(record, &mark, sizeof(mark)) || mark.magic != ACIKV_MARK_MAGIC)
		return;
	if (mark.kind == ACIKV_MARK_STAMPS)
		use_stamps_below(mark.number);
	else if (mark.kind == ACIKV_MARK_UNLOGGED || (mark.kind == ACIKV_MARK_LOGGED && client == NULL))
		miss(mark.position);
	else if (mark.kind == ACIKV_MARK_EMPTY)
		start_empty(mark.number, mark.position);
}

static void
xlog_redo_with_store(XLogReaderState *record)
{
	uint8 kind = XLogRecGetInfo(record) & ~XLR_INFO_MASK;

	if (kind == XLOG_CHECKPOINT_ONLINE || kind == XLOG_CHECKPOINT_SHUTDOWN)
		replay_checkpoint(record, kind == XLOG_CHECKPOINT_SHUTDOWN);
	else if (kind == XLOG_END_OF_RECOVERY && must_replay(record->EndRecPtr))
		persist(finish_all_but_prepared());
	else if (kind == XLOG_NOOP)
		replay_mark(record);
	next_xlog_redo(record);
}

/* ---- Beginning and ending ---- */

static void
start_redo(void)
{
	AkvKeyspaceInfo info;

	client = acikv_store_open_for_redo(&image);

	/* Recovery empties unlogged tables, and no session is left to own a temporary one. */
	for (uint32 position = 0;
		 client != NULL && akv_keyspace_next(acikv_shared->store, &position, &info);)
	{
		AcikvLabel label = acikv_label_of(&info);

		if (!acikv_label_is_permanent(&label))
			check(akv_keyspace_drop(client, info.id));
	}
}

/* A checkpoint follows, and no fence is up yet. */
static void
end_redo(void)
{
	if (must_replay(GetXLogReplayRecPtr(NULL) + 1))
		persist(finish_all_but_prepared());
	record_what_was_missed();
}

static const char *
identify(uint8 info)
{
	static const char *const names[] = {"SET", "LOAD", "CREATE", "DROP", "CONFLICT", "CHANGE"};
	size_t kind = (info & XLR_RMGR_INFO_MASK) / ACIKV_RECORD_LOAD;

	return kind < lengthof(names) ? names[kind] : NULL;
}

static void
describe(StringInfo text, XLogReaderState *record)
{
	appendStringInfo(text, "%u bytes", XLogRecGetDataLen(record));
}

void
acikv_redo_init(void)
{
	static RmgrData manager = {.rm_name = "acikv",
							   .rm_redo = redo,
							   .rm_desc = describe,
							   .rm_identify = identify,
							   .rm_startup = start_redo,
							   .rm_cleanup = end_redo,
							   .rm_decode = acikv_wal_decode};

	RegisterCustomRmgr(ACIKV_RMGR_ID, &manager);
	next_xlog_redo = RmgrTable[RM_XLOG_ID].rm_redo;
	RmgrTable[RM_XLOG_ID].rm_redo = xlog_redo_with_store;
	next_xact_redo = RmgrTable[RM_XACT_ID].rm_redo;
	RmgrTable[RM_XACT_ID].rm_redo = xact_redo_with_sets;
}
