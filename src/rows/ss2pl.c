/*
 * The read locks of acikv.concurrency = ss2pl, which last until the transaction ends.
 *
 * A sequential scan locks all row ids.  Any other scan locks the rows that it fetches and, against
 * phantoms, the row ids not yet issued: a row can enter an index range only under a new id.
 *
 * That leaves a row that has its id when the reader locks, but not yet its index entries.  So once
 * the entries are in, its writer checks that no one has locked the unissued ids.  A reader who
 * locks later finds the entries, and conflicts with the row itself.
 */
#include "postgres.h"

#include "access/xact.h"
#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "storage/procarray.h"

#include "cluster/attach.h"
#include "rows/reader.h"
#include "rows/ss2pl.h"
#include "rows/wait.h"
#include "xact/xact.h"

static ExecutorStart_hook_type next_executor_start;
static ExecutorFinish_hook_type next_executor_finish;

/* The keyspace whose new rows have not had their check, or 0. */
static AkvKeyspace unchecked_keyspace;

static AkvNote
lock_note(Relation relation)
{
	return acikv_note_pack((AcikvNote){.xid = acikv_xact_prepare_write(relation)});
}

/* Whether a lock was taken.  A holder that has ended is no conflict: try again after it. */
static bool
granted(AcikvWait *wait, AkvStatus status, const AkvLockReport *report)
{
	if (status == AKV_CONFLICT && !TransactionIdIsInProgress((TransactionId) report->holder.stamp))
	{
		acikv_wait_for_finish(wait, &report->holder);
		return false;
	}
	if (status == AKV_CONFLICT || status == AKV_AGAIN)
		acikv_ss2pl_conflict(wait->relation);
	acikv_check(status);
	return true;
}

void
acikv_ss2pl_lock_row(Relation relation, const AkvBatch *batch, const AkvRow *row)
{
	if (row->version.flags & AKV_OWN)
		return;

	AcikvKey lock_key;
	AcikvKey row_key;
	AkvWrite lock = {.keyspace = acikv_table_keyspace(relation),
					 .key = acikv_key_set(&lock_key, acikv_row_lock_id(batch, row)),
					 .action = AKV_LOCK,
					 .mode = AKV_SHARE,
					 .note = lock_note(relation),
					 .keep = true,
					 .guard_key = acikv_key_set(&row_key, acikv_row_id(batch, row)),
					 .guard_stamp = row->version.stamp};
	AcikvWait wait = {.relation = relation};
	AkvLockReport report;

	while (!granted(&wait, akv_write(acikv_client(), &lock, &report), &report))
		continue;
}

void
acikv_ss2pl_lock_from(Relation relation, AcikvRowId first)
{
	AkvKeyspace keyspace = acikv_table_keyspace(relation);
	AkvNote note = lock_note(relation);
	AcikvKey key;
	AkvSlice from = acikv_key_set(&key, first);
	AcikvWait wait = {.relation = relation};
	AkvLockReport report;
	AkvStatus status;

	do
		status = akv_lock_interval(acikv_client(), keyspace, from, (AkvSlice){0}, &note, &report);
	while (!granted(&wait, status, &report));
}

static void
check_new_rows(void)
{
	if (unchecked_keyspace == 0)
		return;

	AcikvKey key;
	AkvWrite probe = {.keyspace = unchecked_keyspace,
					  .key = acikv_key_set(&key, ACIKV_ROW_ID_LIMIT),
					  .action = AKV_PROBE,
					  .mode = AKV_UPDATE};
	AkvStatus status = acikv_write_waiting(NULL, &probe);

	if (status != AKV_NO_KEYSPACE)
		acikv_check(status);

	/* Only now: the rows may be older than a savepoint that an error above would return to. */
	unchecked_keyspace = 0;
}

void
acikv_ss2pl_note_new_row(Relation relation, AkvKeyspace keyspace)
{
	if (keyspace == unchecked_keyspace || !relation->rd_rel->relhasindex)
		return;

	/* The rows before this one have their index entries. */
	check_new_rows();
	unchecked_keyspace = keyspace;
}

/* An index scan that finds nothing never reaches the access method, so this goes by the plan. */
static bool
lock_unissued_row_ids(PlanState *node, void *unused)
{
	if (IsA(node, IndexScanState) || IsA(node, IndexOnlyScanState) ||
		IsA(node, BitmapHeapScanState) || IsA(node, TidScanState))
	{
		Relation relation = ((ScanState *) node)->ss_currentRelation;

		if (acikv_is_table(relation))
			acikv_ss2pl_lock_from(relation, acikv_table_row_id_end(relation));
	}
	return planstate_tree_walker(node, lock_unissued_row_ids, NULL);
}

static void
executor_start(QueryDesc *query, int flags)
{
	bool locking = acikv_reads_lock() && !(flags & EXEC_FLAG_EXPLAIN_ONLY);

	/* Workers could not lock for us.  The plan may be cached, so change a copy. */
	if (locking && query->plannedstmt->parallelModeNeeded)
	{
		PlannedStmt *serial = MemoryContextAlloc(GetMemoryChunkContext(query), sizeof(*serial));

		*serial = *query->plannedstmt;
		serial->parallelModeNeeded = false;
		query->plannedstmt = serial;
	}
	next_executor_start(query, flags);
	if (locking)
		lock_unissued_row_ids(query->planstate, NULL);
}

static void
executor_finish(QueryDesc *query)
{
	next_executor_finish(query);

	/* A mere query may be an index expression's, and run before the entries are in. */
	if (query->operation != CMD_SELECT || query->plannedstmt->hasModifyingCTE)
		check_new_rows();
}

/* COPY and logical replication write rows without a plan. */
static void
on_transaction_event(XactEvent event, void *unused)
{
	if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE)
		check_new_rows();
	unchecked_keyspace = 0;
}

void
acikv_ss2pl_init(void)
{
	next_executor_start = ExecutorStart_hook ? ExecutorStart_hook : standard_ExecutorStart;
	ExecutorStart_hook = executor_start;
	next_executor_finish = ExecutorFinish_hook ? ExecutorFinish_hook : standard_ExecutorFinish;
	ExecutorFinish_hook = executor_finish;
	RegisterXactCallback(on_transaction_event, NULL);
}
