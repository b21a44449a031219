/*
 * Feeds a table's rows to an index: builds, BRIN summaries, and the validation of a concurrent
 * build.
 *
 * Invariants
 *   1. Rows are given in row id order within a process, under tag 0.
 *   2. A row has one entry, for its newest content.  If a snapshot may still see other content, the
 *      index is marked as unsafe for that snapshot, as for a broken HOT chain.
 *   3. The index outlasts a crash, so what it was built from must too.  A plain build is DDL, whose
 *      commit persists.  The other kinds change no catalog row, and persist here.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/parallel.h"
#include "access/sysattr.h"
#include "catalog/index.h"
#include "commands/progress.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "pgstat.h"
#include "storage/procarray.h"
#include "utils/snapmgr.h"
#include "utils/tuplesort.h"

#include "base/outcome.h"
#include "cluster/attach.h"
#include "cluster/persist_wal.h"
#include "compat/scans.h"
#include "maintenance/history.h"
#include "maintenance/index_build.h"
#include "rows/large.h"
#include "table/size.h"
#include "xact/xact.h"

/* Turns the rows of a scan into index entries. */
typedef struct Indexer
{
	AcikvScan *scan;
	IndexInfo *info;
	bool progress;
	EState *estate;
	TupleTableSlot *slot;
	ExprState *predicate;
	Bitmapset *columns; /* that the index uses */
	bool beside_writers;

	/* The entry last formed. */
	ItemPointerData tid;
	Datum values[INDEX_MAX_KEYS];
	bool nulls[INDEX_MAX_KEYS];
} Indexer;

typedef struct BuildJudge
{
	AkvStamp horizon; /* every snapshot sees what committed below this */
	AkvStamp durable;
	bool row_has_content;
	bool broken_chain;
	bool met_undurable;
} BuildJudge;

static Bitmapset *
columns_used(const IndexInfo *info)
{
	Bitmapset *columns = NULL;

	for (int i = 0; i < info->ii_NumIndexAttrs; i++)
		if (info->ii_IndexAttrNumbers[i] != InvalidAttrNumber)
			columns = bms_add_member(columns, info->ii_IndexAttrNumbers[i] -
												  FirstLowInvalidHeapAttributeNumber);
	pull_varattnos((Node *) info->ii_Expressions, 1, &columns);
	pull_varattnos((Node *) info->ii_Predicate, 1, &columns);
	return columns;
}

static void
indexer_begin(Indexer *indexer, AcikvScan *scan, IndexInfo *info, bool progress)
{
	indexer->scan = scan;
	indexer->info = info;
	indexer->progress = progress;
	indexer->estate = CreateExecutorState();
	indexer->slot = table_slot_create(scan->base.rs_rd, NULL);
	indexer->predicate = ExecPrepareQual(info->ii_Predicate, indexer->estate);
	indexer->columns = columns_used(info);
	indexer->beside_writers = false;
	GetPerTupleExprContext(indexer->estate)->ecxt_scantuple = indexer->slot;

	if (progress)
		pgstat_progress_update_param(PROGRESS_SCAN_BLOCKS_TOTAL, acikv_blocks_spanning(scan->end));
}

static bool
indexer_next_batch(Indexer *indexer)
{
	AcikvScan *scan = indexer->scan;
	bool more = acikv_scan_next_batch(scan);

	if (indexer->progress)
		pgstat_progress_update_param(
			PROGRESS_SCAN_BLOCKS_DONE,
			acikv_blocks_spanning(more ? acikv_row_id(&scan->batch, scan->batch.rows) : scan->end));
	return more;
}

/* False if a partial index has no entry for the row, or no one can see the row any longer. */
static bool
indexer_form_entry(Indexer *indexer, const AkvRow *row, bool alive)
{
	ExprContext *context = GetPerTupleExprContext(indexer->estate);

	CHECK_FOR_INTERRUPTS();
	ResetExprContext(context);
	acikv_scan_store(indexer->scan, row, indexer->slot);
	if ((!alive || indexer->beside_writers) &&
		!acikv_large_hold(indexer->scan->base.rs_rd, indexer->slot, indexer->columns))
		return false;
	if (!ExecQual(indexer->predicate, context))
		return false;

	FormIndexDatum(indexer->info, indexer->slot, indexer->estate, indexer->values, indexer->nulls);
	acikv_tid_set(&indexer->tid, acikv_row_id(&indexer->scan->batch, row), ACIKV_TAG_BASE);
	return true;
}

static void
indexer_end(Indexer *indexer)
{
	ExecDropSingleTupleTableSlot(indexer->slot);
	table_endscan(&indexer->scan->base);
	FreeExecutorState(indexer->estate);
	bms_free(indexer->columns);

	/* These lay in the executor state. */
	indexer->info->ii_ExpressionsState = NIL;
	indexer->info->ii_PredicateState = NULL;
}

static unsigned
older_if_visible(const BuildJudge *judge, const AkvVersion *version)
{
	return (version->flags & AKV_PENDING) || version->stamp >= judge->horizon ? AKV_OLDER : 0;
}

/* Takes a row's newest content that anyone may see, and the tombstone above it if there is one. */
static unsigned
judge_for_build(void *argument, AkvSlice key, const AkvVersion *version)
{
	BuildJudge *judge = argument;

	if (version->flags & AKV_FIRST)
		judge->row_has_content = false;
	if (acikv_version_in_doubt(version))
		return AKV_OLDER;
	if (acikv_version_vanished(version))
		return 0;
	if (version->flags & AKV_DELETED)
		return AKV_TAKE | AKV_NO_VALUE | older_if_visible(judge, version);

	if (judge->row_has_content)
	{
		judge->broken_chain = true;
		return 0;
	}
	judge->row_has_content = true;
	return AKV_TAKE | older_if_visible(judge, version);
}

/*
 * Takes a row that anyone may see now or later: writers run on beside a BRIN summary.  The index
 * exists already, so all of the row's versions agree in its columns, and one will do.  But a
 * rollback takes a version's large values along, so the oldest that could remain is taken too.
 */
static unsigned
judge_for_summary(void *argument, AkvSlice key, const AkvVersion *version)
{
	BuildJudge *judge = argument;
	bool committed = !(version->flags & AKV_OWN) && !acikv_version_in_doubt(version);

	if (committed && version->stamp >= judge->durable)
		judge->met_undurable = true;
	if (version->flags & AKV_DELETED)
		return older_if_visible(judge, version);
	if (!acikv_version_in_doubt(version))
		return AKV_TAKE;
	if ((version->flags & AKV_FIRST) || acikv_note_unpack(&version->note).tag == 0)
		return AKV_TAKE | AKV_OLDER;
	return AKV_OLDER;
}

static void
judge_begin(BuildJudge *judge, AcikvScan *scan, bool anyvisible)
{
	judge->horizon = acikv_stamp_of(GetOldestNonRemovableTransactionId(scan->base.rs_rd));
	judge->durable = akv_durable_horizon(acikv_store());
	if (anyvisible)
		acikv_history_set_judge(scan, judge_for_summary, judge,
								Min(judge->horizon, judge->durable));
	else
		acikv_history_set_judge(scan, judge_for_build, judge, judge->horizon);
}

/* The scan takes none of the locks of SERIALIZABLE or ss2pl, whatever the snapshot. */
static AcikvScan *
begin_scan(Relation table, Snapshot snapshot)
{
	AcikvScan *scan = (AcikvScan *) table_beginscan_strat(table, SnapshotAny, 0, NULL, true, false);

	acikv_reader_init(&scan->reader, table, snapshot);
	return scan;
}

/* Returns the number of live rows. */
static double
feed_rows(Indexer *indexer, Relation index, IndexBuildCallback callback, void *callback_state)
{
	AkvBatch *batch = &indexer->scan->batch;
	double live_rows = 0;

	while (indexer_next_batch(indexer))
	{
		AcikvHistory history;

		for (uint32 position = 0; acikv_history_next(batch, &position, &history);)
		{
			bool alive = !(history.versions[0].version.flags & AKV_DELETED);

			live_rows += alive;
			pgstat_count_heap_getnext(indexer->scan->base.rs_rd);
			for (const AkvRow *row = history.versions; row < history.versions + history.count;
				 row++)
				if (!(row->version.flags & AKV_DELETED) && indexer_form_entry(indexer, row, alive))
					callback(index, &indexer->tid, indexer->values, indexer->nulls, alive,
							 callback_state);
		}
	}
	return live_rows;
}

double
acikv_index_build_range_scan(Relation table, Relation index, IndexInfo *info, bool allow_sync,
							 bool anyvisible, bool progress, BlockNumber start_block,
							 BlockNumber block_count, IndexBuildCallback callback,
							 void *callback_state, TableScanDesc given_scan)
{
	AcikvScan *scan = (AcikvScan *) given_scan;
	Snapshot own_snapshot = NULL;

	if (scan == NULL)
	{
		if (info->ii_Concurrent)
			own_snapshot = RegisterSnapshot(GetTransactionSnapshot());
		scan = begin_scan(table, own_snapshot);
		scan->first = acikv_block_row_id(start_block);
		if (block_count != InvalidBlockNumber)
			scan->end = Min(scan->end, scan->first + acikv_block_row_id(block_count));
	}

	BuildJudge judge = {0};
	Indexer indexer;

	acikv_xact_touch(table);
	if (scan->reader.snapshot == NULL)
		judge_begin(&judge, scan, anyvisible);
	indexer_begin(&indexer, scan, info, progress);
	indexer.beside_writers = anyvisible;

	double live_rows = feed_rows(&indexer, index, callback, callback_state);

	indexer_end(&indexer);
	if (own_snapshot != NULL)
		UnregisterSnapshot(own_snapshot);
	if (judge.broken_chain)
		info->ii_BrokenHotChain = true;

	/* amcheck scans as a concurrent build does, but of a valid index, and writes nothing. */
	bool concurrent = info->ii_Concurrent && !index->rd_index->indisvalid && !IsParallelWorker();

	if (!RelationUsesLocalBuffers(table) && (concurrent || judge.met_undurable))
		acikv_persist_now(ACIKV_PERSIST_MAINTENANCE);
	return live_rows;
}

/* The next row id that the index has, or ACIKV_NO_ROW_ID. */
static AcikvRowId
next_indexed_row_id(ValidateIndexState *state)
{
	Datum encoded;
	bool is_null;
	ItemPointerData tid;

	if (!acikv_next_sorted_datum(state->tuplesort, &encoded, &is_null))
		return ACIKV_NO_ROW_ID;
	itemptr_decode(&tid, DatumGetInt64(encoded));
	return acikv_tid_row_id(&tid);
}

void
acikv_index_validate_scan(Relation table, Relation index, IndexInfo *info, Snapshot snapshot,
						  ValidateIndexState *state)
{
	AcikvScan *scan = begin_scan(table, snapshot);
	IndexUniqueCheck check = info->ii_Unique ? UNIQUE_CHECK_YES : UNIQUE_CHECK_NO;
	AcikvRowId indexed = next_indexed_row_id(state);
	Indexer indexer;

	indexer_begin(&indexer, scan, info, true);
	while (indexer_next_batch(&indexer))
	{
		for (uint32 i = 0; i < scan->batch.count; i++)
		{
			const AkvRow *row = &scan->batch.rows[i];
			AcikvRowId row_id = acikv_row_id(&scan->batch, row);

			state->htups++;
			pgstat_count_heap_getnext(table);
			while (indexed < row_id)
				indexed = next_indexed_row_id(state);
			if (indexed == row_id || !indexer_form_entry(&indexer, row, true))
				continue;
			index_insert(index, indexer.values, indexer.nulls, &indexer.tid, table, check, false,
						 info);
			state->tups_inserted++;
		}
	}
	indexer_end(&indexer);

	if (!RelationUsesLocalBuffers(table))
		acikv_persist_now(ACIKV_PERSIST_MAINTENANCE);
}
