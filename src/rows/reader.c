/*
 * Judges versions against snapshots, and reads with retries.
 *
 * Judges run inside the engine, so they never raise, allocate or wait.  What needs any of that they
 * leave in the reader, and finish_read() does it after the call.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/predicate.h"
#include "utils/snapmgr.h"

#include "base/outcome.h"
#include "base/settings.h"
#include "cluster/attach.h"
#include "rows/large.h"
#include "rows/reader.h"
#include "xact/xact.h"

/* An older XID would compare as if it were in the future. */
#define MAX_SHOWN_AGE ((AkvStamp) PG_INT32_MAX)

AcikvLastRow acikv_last_row;

void
acikv_batch_free(AkvBatch *batch)
{
	acikv_last_row.row = NULL;
	akv_batch_free(batch);
}

bool
acikv_reader_sees(const AcikvReader *reader, AkvStamp stamp)
{
	if (stamp < reader->xmin)
		return true;
	if (stamp >= reader->xmax)
		return false;

	/* A standby cannot tell subtransactions from others, and lists all as such. */
	Snapshot snapshot = reader->snapshot;
	const TransactionId *running = snapshot->takenDuringRecovery ? snapshot->subxip : snapshot->xip;
	uint32 count = snapshot->takenDuringRecovery ? (uint32) snapshot->subxcnt : snapshot->xcnt;

	for (uint32 i = 0; i < count; i++)
		if (running[i] == (TransactionId) stamp)
			return false;
	return true;
}

/*
 * Passes over a version that is too new for the snapshot.  Only the oldest such version of a row is
 * a conflict: the writers of the others depend on its writer.
 */
static unsigned
pass_over(AcikvReader *reader, const AkvVersion *version)
{
	if (!reader->serializable && !reader->ss2pl)
		return AKV_OLDER;
	if (acikv_version_vanished(version))
		return 0;
	if (!reader->row_has_unseen)
	{
		if (reader->unseen_count == ACIKV_MAX_UNSEEN)
			return AKV_RETRY;
		reader->unseen_count++;
		reader->row_has_unseen = true;
	}
	reader->unseen[reader->unseen_count - 1] = version->stamp;
	return AKV_OLDER;
}

static unsigned
judge_snapshot(void *argument, AkvSlice key, const AkvVersion *version)
{
	AcikvReader *reader = argument;

	acikv_reader_note(reader, version);
	if (version->flags & AKV_FIRST)
		reader->row_has_unseen = false;

	if (version->flags & AKV_OWN)
	{
		if (!acikv_reader_sees_own(reader, version))
			return AKV_OLDER;
	}
	else if (!acikv_reader_sees(reader, version->stamp))
		return pass_over(reader, version);
	else if (acikv_version_in_doubt(version))
	{
		/* A transaction that ended without publishing has aborted. */
		if (!(version->flags & AKV_PUBLISHED))
			return AKV_OLDER;
		reader->undecided = version->stamp;
		return AKV_RETRY;
	}
	return (version->flags & AKV_DELETED) ? 0 : AKV_TAKE;
}

static unsigned
judge_any(void *argument, AkvSlice key, const AkvVersion *version)
{
	acikv_reader_note(argument, version);
	if (acikv_version_vanished(version))
		return 0;
	return (version->flags & AKV_DELETED) ? AKV_OLDER : AKV_TAKE;
}

void
acikv_reader_init(AcikvReader *reader, Relation relation, Snapshot snapshot)
{
	if (unlikely(snapshot != NULL && snapshot->snapshot_type == SNAPSHOT_HISTORIC_MVCC))
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("acikv table \"%s\" cannot be read during logical decoding",
							   RelationGetRelationName(relation))));

	AkvStamp next = acikv_next_stamp();

	reader->relation = relation;
	reader->keyspace = acikv_table_keyspace(relation);
	reader->frozen_below = next > MAX_SHOWN_AGE ? next - MAX_SHOWN_AGE : 0;
	reader->undecided = 0;
	reader->serializable = false;
	reader->ss2pl = false;
	reader->unseen_count = 0;

	if (snapshot != NULL && snapshot->snapshot_type == SNAPSHOT_MVCC)
	{
		reader->snapshot = snapshot;
		reader->xmin = acikv_stamp_of(snapshot->xmin);
		reader->xmax = acikv_stamp_of(snapshot->xmax);
		reader->view = (AkvView){.judge = judge_snapshot,
								 .argument = reader,
								 .settled_below = reader->xmin,
								 .unseen_from = reader->xmax};
	}
	else
	{
		reader->snapshot = NULL;
		reader->xmin = 0;
		reader->xmax = 0;
		reader->view = (AkvView){.judge = judge_any, .argument = reader, .all_pending = true};
	}
}

/* Index builds and other maintenance run restricted, and may have no XID to lock with. */
bool
acikv_reads_lock(void)
{
	return acikv_concurrency == ACIKV_SS2PL && !IsInParallelMode() &&
		   !InSecurityRestrictedOperation() && !RecoveryInProgress();
}

void
acikv_reader_isolate(AcikvReader *reader)
{
	if (reader->snapshot == NULL)
		return;
	reader->serializable =
		CheckForSerializableConflictOutNeeded(reader->relation, reader->snapshot);
	reader->ss2pl = acikv_reads_lock();
	reader->view.all_pending = reader->serializable || reader->ss2pl;
	reader->view.skip_damaged = acikv_skip_damaged_pages;
}

void
acikv_ss2pl_conflict(Relation relation)
{
	ereport(
		ERROR,
		(errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
		 errmsg("could not serialize access due to a conflict with a concurrent transaction"),
		 relation == NULL
			 ? 0
			 : errdetail("The conflict is in table \"%s\".", RelationGetRelationName(relation)),
		 errhint("With acikv.concurrency = ss2pl, transactions do not wait.  Retry this one.")));
}

static void
report_unseen(AcikvReader *reader)
{
	int count = reader->unseen_count;

	reader->unseen_count = 0;
	if (reader->ss2pl && count > 0)
		acikv_ss2pl_conflict(reader->relation);
	if (!CheckForSerializableConflictOutNeeded(reader->relation, reader->snapshot))
		return;
	for (int i = 0; i < count; i++)
		CheckForSerializableConflictOut(reader->relation, (TransactionId) reader->unseen[i],
										reader->snapshot);
}

static void
report_damage(AcikvReader *reader, uint32 page)
{
	static TimestampTz last_statement;
	static uint32 last_page;

	/* The row's index entries must stay. */
	reader->deleted_by = ACIKV_NOT_DELETED;
	if (page == last_page && last_statement == GetCurrentStatementStartTimestamp())
		return;
	last_page = page;
	last_statement = GetCurrentStatementStartTimestamp();
	ereport(WARNING, errcode(ERRCODE_DATA_CORRUPTED),
			errmsg("skipping damaged page %u of acikv table \"%s\"", page,
				   RelationGetRelationName(reader->relation)),
			errdetail_internal("%s", akv_error(acikv_client())->message));
}

/* Does what the judge could not.  Returns false if the engine must be asked again. */
static inline bool
finish_read(AcikvReader *reader, AkvBatch *batch, AkvStatus status)
{
	if (status != AKV_AGAIN)
		acikv_check(status);
	if (unlikely(batch->damaged_page != 0))
		report_damage(reader, batch->damaged_page);
	if (unlikely(reader->view.skip_damaged))
		acikv_large_drop_damaged(reader, batch);
	if (reader->serializable || reader->ss2pl)
		report_unseen(reader);
	if (reader->undecided != 0)
		acikv_xact_resolve(reader->undecided);
	reader->undecided = 0;
	return status == AKV_OK;
}

static inline const AkvView *
begin_read(AcikvReader *reader)
{
	acikv_last_row.row = NULL;

	/* The transaction may have got its XID since the reader was set up. */
	reader->view.own_stamp = acikv_xact_stamp();
	return &reader->view;
}

void
acikv_read_row(AcikvReader *reader, AcikvRowId row_id, AkvBatch *batch)
{
	AcikvKey key;
	AkvSlice slice = acikv_key_set(&key, row_id);

	reader->deleted_by = 0;
	while (
		!finish_read(reader, batch,
					 akv_read(acikv_client(), reader->keyspace, begin_read(reader), slice, batch)))
		CHECK_FOR_INTERRUPTS();
}

void
acikv_read_range(AcikvReader *reader, AkvCursor *cursor, AkvBatch *batch)
{
	batch->count = 0;
	while (batch->count == 0 && !cursor->done)
	{
		CHECK_FOR_INTERRUPTS();
		finish_read(reader, batch,
					akv_scan(acikv_client(), reader->keyspace, begin_read(reader), cursor, batch));
	}
}

AcikvRowId
acikv_read_next_row_id(AcikvReader *reader, AcikvRowId first, AcikvRowId end)
{
	AkvCursor cursor;

	acikv_cursor_init(&cursor, first, end);
	acikv_check(akv_seek(acikv_client(), reader->keyspace, begin_read(reader), &cursor));
	return cursor.done ? end : Min(acikv_key_ceiling(&cursor.from), end);
}
