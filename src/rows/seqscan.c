/*
 * Sequential, TID range and parallel scans, and the descriptor of all other kinds.
 *
 * A scan reads a batch of rows at a time and holds nothing in the engine between batches.  The slot
 * points into the batch.  A scan stops at the row ids issued when it began, so it ends even if its
 * own statement keeps adding rows.
 */
#include "postgres.h"

#include "pgstat.h"
#include "storage/predicate.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "compat/process.h"
#include "compat/scans.h"
#include "rows/fetch.h"
#include "rows/large.h"
#include "rows/seqscan.h"
#include "rows/ss2pl.h"
#include "xact/xact.h"

#define PARALLEL_CHUNK_ROW_IDS 2048
#define WHOLE_TABLE_SCANS (SO_TYPE_SEQSCAN | SO_TYPE_TIDRANGESCAN | SO_TYPE_SAMPLESCAN)

typedef struct ParallelScan
{
	ParallelTableScanDescData base;
	pg_atomic_uint64 next_row_id; /* the first that no process has taken */
} ParallelScan;

/* ---- Beginning and ending ---- */

static void
free_batch(void *argument)
{
	acikv_batch_free(argument);
}

static void
restart(AcikvScan *scan, ScanKey keys)
{
	if (keys != NULL && scan->base.rs_nkeys > 0)
		memcpy(scan->base.rs_key, keys, scan->base.rs_nkeys * sizeof(ScanKeyData));
	scan->first = 0;
	scan->end = acikv_table_row_id_end(scan->base.rs_rd);
	scan->started = false;
	scan->batch.count = 0;
	scan->position = 0;
	scan->updater = InvalidTransactionId;
	if (scan->base.rs_flags & SO_TYPE_SEQSCAN)
		pgstat_count_heap_scan(scan->base.rs_rd);
}

TableScanDesc
acikv_scan_begin(Relation relation, Snapshot snapshot, int key_count, ScanKey keys,
				 ParallelTableScanDesc parallel, uint32 flags)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "acikv scan", ALLOCSET_START_SMALL_SIZES);
	AcikvScan *scan = MemoryContextAllocZero(context, sizeof(*scan));

	scan->context = context;
	scan->cleanup = (MemoryContextCallback){.func = free_batch, .arg = &scan->batch};
	MemoryContextRegisterResetCallback(context, &scan->cleanup);
	scan->base = (TableScanDescData){.rs_rd = relation,
									 .rs_snapshot = snapshot,
									 .rs_nkeys = key_count,
									 .rs_flags = flags,
									 .rs_parallel = parallel};
	if (key_count > 0)
		scan->base.rs_key = MemoryContextAlloc(context, key_count * sizeof(ScanKeyData));

	RelationIncrementReferenceCount(relation);

	/* Its reader comes with its judge.  ANALYZE begins one even for a table that it skips. */
	if (flags & SO_TYPE_ANALYZE)
		return &scan->base;

	acikv_reader_init(&scan->reader, relation, snapshot);
	acikv_reader_isolate(&scan->reader);
	acikv_xact_touch(relation);

	/* Lock before looking where the table ends: whoever adds a row beyond will meet the lock. */
	if ((flags & WHOLE_TABLE_SCANS) && scan->reader.serializable)
		PredicateLockRelation(relation, snapshot);
	if ((flags & WHOLE_TABLE_SCANS) && scan->reader.ss2pl)
		acikv_ss2pl_lock_from(relation, 0);
	restart(scan, keys);
	return &scan->base;
}

void
acikv_scan_rescan(TableScanDesc base, ScanKey keys, bool set_params, bool allow_strategy,
				  bool allow_sync, bool allow_pagemode)
{
	AcikvScan *scan = (AcikvScan *) base;

	if (scan->state != NULL)
		pfree(scan->state);
	scan->state = NULL;
	restart(scan, keys);
}

void
acikv_scan_end(TableScanDesc base)
{
	RelationDecrementReferenceCount(base->rs_rd);
	if (base->rs_flags & SO_TEMP_SNAPSHOT)
		UnregisterSnapshot(base->rs_snapshot);
	MemoryContextDelete(((AcikvScan *) base)->context);
}

/* ---- Sharing a scan among processes ---- */

Size
acikv_parallelscan_estimate(Relation relation)
{
	return sizeof(ParallelScan);
}

Size
acikv_parallelscan_initialize(Relation relation, ParallelTableScanDesc base)
{
	acikv_xact_touch(relation);
	acikv_parallel_scan_set_table(base, relation);
	base->phs_syncscan = false;
	pg_atomic_init_u64(&((ParallelScan *) base)->next_row_id, 0);
	return sizeof(ParallelScan);
}

void
acikv_parallelscan_reinitialize(Relation relation, ParallelTableScanDesc base)
{
	pg_atomic_write_u64(&((ParallelScan *) base)->next_row_id, 0);
}

/* Sets the cursor on the next chunk that has rows and that no other process has taken. */
static bool
take_chunk(AcikvScan *scan)
{
	pg_atomic_uint64 *untaken = &((ParallelScan *) scan->base.rs_parallel)->next_row_id;
	AcikvRowId first;

	while ((first = pg_atomic_fetch_add_u64(untaken, PARALLEL_CHUNK_ROW_IDS)) < scan->end)
	{
		AcikvRowId end = Min(first + PARALLEL_CHUNK_ROW_IDS, scan->end);
		AcikvRowId used = acikv_read_next_row_id(&scan->reader, first, scan->end);

		if (used < end)
		{
			acikv_cursor_init(&scan->cursor, used, end);
			return true;
		}

		/* Spare everyone the rest of the gap. */
		acikv_atomic_advance(untaken, used);
	}
	return false;
}

/* ---- Batches ---- */

bool
acikv_scan_next_batch(AcikvScan *scan)
{
	bool parallel = scan->base.rs_parallel != NULL;

	if (!scan->started)
	{
		acikv_cursor_init(&scan->cursor, scan->first, scan->end);
		scan->cursor.done |= parallel;
	}
	do
		acikv_read_range(&scan->reader, &scan->cursor, &scan->batch);
	while (scan->batch.count == 0 && parallel && take_chunk(scan));

	scan->position = 0;
	scan->started = scan->batch.count > 0;
	return scan->started;
}

/* The engine reads forward only, so find the last batch of a range and then read it again. */
static bool
read_last_batch(AcikvScan *scan, AcikvRowId first, AcikvRowId end)
{
	AkvBatch *batch = &scan->batch;

	while (first < end)
	{
		AcikvRowId rows_end = first;

		acikv_cursor_init(&scan->cursor, first, end);
		for (;;)
		{
			acikv_read_range(&scan->reader, &scan->cursor, batch);
			if (batch->count == 0)
				break;
			if (scan->cursor.done || acikv_batch_end(batch) == end)
				return true;
			first = acikv_batch_first(batch);
			rows_end = acikv_batch_end(batch);
		}
		end = rows_end;
	}
	return false;
}

/* Looks in a window below the batch, which doubles for as long as it finds nothing. */
static bool
previous_batch(AcikvScan *scan)
{
	AkvBatch *batch = &scan->batch;
	AcikvRowId end = scan->started ? acikv_batch_first(batch) : scan->end;
	AcikvRowId window = scan->started ? acikv_batch_end(batch) - end : 1;

	scan->started = false;
	while (end > scan->first && !scan->started)
	{
		window *= 2;

		AcikvRowId first = end - Min(window, end - scan->first);

		scan->started = read_last_batch(scan, first, end);
		end = first;
	}
	if (!scan->started)
	{
		batch->count = 0;
		return false;
	}
	acikv_cursor_init(&scan->cursor, acikv_batch_end(batch), scan->end);
	scan->position = batch->count - 1;
	return true;
}

/* ---- Rows ---- */

static inline bool
step(AcikvScan *scan, ScanDirection direction)
{
	if (likely(!ScanDirectionIsBackward(direction)))
		return ++scan->position < scan->batch.count || acikv_scan_next_batch(scan);
	if (!scan->started || scan->position == 0)
		return previous_batch(scan);
	scan->position--;
	return true;
}

/*
 * A dirty snapshot sees both versions of a row that another transaction is updating in place.  This
 * gives the new one, if the fetch has just given the old.
 */
static bool
store_pending_update(AcikvScan *scan, TupleTableSlot *slot)
{
	Snapshot snapshot = scan->base.rs_snapshot;

	if (!TransactionIdIsValid(scan->updater))
		return false;
	acikv_scan_store(scan, &scan->batch.rows[scan->position], slot);
	snapshot->xmin = scan->updater;
	snapshot->xmax = InvalidTransactionId;
	scan->updater = InvalidTransactionId;
	return acikv_large_hold_indexed(scan->base.rs_rd, slot);
}

/* The batch has each row's newest content.  A snapshot that is not MVCC then chooses for itself. */
static bool
store_next_version(AcikvScan *scan, ScanDirection direction, TupleTableSlot *slot)
{
	Snapshot snapshot = scan->base.rs_snapshot;

	if (store_pending_update(scan, slot))
		return true;
	while (step(scan, direction))
	{
		const AkvRow *row = &scan->batch.rows[scan->position];

		acikv_scan_store(scan, row, slot);
		if (scan->reader.snapshot != NULL || snapshot->snapshot_type == SNAPSHOT_ANY)
			return true;
		if (!acikv_tuple_fetch_row_version(scan->base.rs_rd, &scan->tuple.t_self, snapshot, slot))
			continue;
		if (snapshot->snapshot_type == SNAPSHOT_DIRTY && acikv_version_in_doubt(&row->version))
			scan->updater = snapshot->xmax;
		return true;
	}
	return false;
}

/* Applies what the executor's own scans never have: scan keys, and snapshots that are not MVCC. */
static pg_noinline bool
next_filtered_row(AcikvScan *scan, ScanDirection direction, TupleTableSlot *slot)
{
	bool passes = false;

	while (!passes && store_next_version(scan, direction, slot))
	{
		HeapTuple tuple = ExecFetchSlotHeapTuple(slot, false, NULL);

		passes = acikv_passes_keys(tuple, slot->tts_tupleDescriptor, scan->base.rs_nkeys,
								   scan->base.rs_key);
	}
	return passes;
}

static inline bool
next_row(AcikvScan *scan, ScanDirection direction, TupleTableSlot *slot)
{
	if (unlikely(scan->reader.snapshot == NULL || scan->base.rs_nkeys > 0))
	{
		if (next_filtered_row(scan, direction, slot))
			return true;
	}
	else if (step(scan, direction))
	{
		acikv_scan_store(scan, &scan->batch.rows[scan->position], slot);
		return true;
	}
	ExecClearTuple(slot);

	/* The scan lasts as long as its query, which may go on to a thousand more partitions. */
	acikv_batch_free(&scan->batch);
	return false;
}

bool
acikv_scan_getnextslot(TableScanDesc base, ScanDirection direction, TupleTableSlot *slot)
{
	if (!next_row((AcikvScan *) base, direction, slot))
		return false;
	pgstat_count_heap_getnext(base->rs_rd);
	return true;
}

/* The first row id whose TID is not below this block and offset. */
static AcikvRowId
row_id_from(BlockNumber block, unsigned offset)
{
	return acikv_block_row_id(block) + Min(Max(offset, 1) - 1, ACIKV_ROWS_PER_BLOCK);
}

void
acikv_scan_set_tidrange(TableScanDesc base, ItemPointer lowest, ItemPointer highest)
{
	AcikvScan *scan = (AcikvScan *) base;
	AcikvRowId first = row_id_from(ItemPointerGetBlockNumberNoCheck(lowest),
								   ItemPointerGetOffsetNumberNoCheck(lowest));
	AcikvRowId end = row_id_from(ItemPointerGetBlockNumberNoCheck(highest),
								 ItemPointerGetOffsetNumberNoCheck(highest) + 1U);

	scan->end = Min(scan->end, end);
	scan->first = Min(scan->end, first);
}
