/*
 * Fetches the rows that index entries point to.
 *
 * An index often lists rows in the order of their ids.  Once a scan asks for neighbours, it reads a
 * run of rows at a time and spares the B+-tree a descent for each.  What an MVCC snapshot sees
 * never changes, so a run stays good for as long as the scan lasts.
 *
 * A row that moves leaves an entry under its key until its delete is durable, and a hot key has
 * many.  Those are looked up in hints/deleted.h before the store is asked.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "utils/memutils.h"

#include "base/settings.h"
#include "cluster/worker_state.h"
#include "hints/deleted.h"
#include "rows/dead.h"
#include "rows/fetch.h"
#include "rows/indexfetch.h"
#include "rows/summary.h"
#include "xact/xact.h"

#define NEIGHBOUR_ROW_IDS 4
#define MAX_RUN_ROW_IDS 64

IndexFetchTableData *
acikv_index_fetch_begin(Relation relation)
{
	AcikvIndexFetch *fetch = palloc(sizeof(*fetch));

	acikv_xact_touch(relation);
	fetch->base.rel = relation;
	fetch->run = NULL;
	fetch->mode = ACIKV_SCAN_UNDECIDED;
	fetch->leaps = NULL;
	fetch->neighbours = 0;
	fetch->seems_dead = false;
	fetch->reader.keyspace = acikv_table_keyspace(relation);
	fetch->reader.snapshot = NULL;
	return &fetch->base;
}

void
acikv_index_fetch_reset(IndexFetchTableData *base)
{
	/* Nothing is pinned, and the next rescan may well want the same run. */
	((AcikvIndexFetch *) base)->mode = ACIKV_SCAN_UNDECIDED;
}

static void
end_run(AcikvIndexFetch *fetch)
{
	if (fetch->run != NULL)
		acikv_scan_end(&fetch->run->base);
	fetch->run = NULL;
}

void
acikv_index_fetch_end(IndexFetchTableData *base)
{
	AcikvIndexFetch *fetch = (AcikvIndexFetch *) base;

	end_run(fetch);
	if (fetch->leaps != NULL)
		pfree(fetch->leaps);
	pfree(fetch);
}

static void
use_snapshot(AcikvIndexFetch *fetch, Snapshot snapshot)
{
	end_run(fetch);
	acikv_reader_init(&fetch->reader, fetch->base.rel, snapshot);
	acikv_reader_isolate(&fetch->reader);
	fetch->reader.view.settled_below = 0; /* so that the judge hears of tombstones */
	fetch->previous = ACIKV_NO_ROW_ID / 2;
	fetch->neighbours = 0;
}

bool
acikv_index_fetch_takes_hints(AcikvIndexFetch *fetch, Snapshot snapshot)
{
	if (snapshot->snapshot_type != SNAPSHOT_MVCC)
		return false;
	if (fetch->reader.snapshot != snapshot)
		use_snapshot(fetch, snapshot);
	return acikv_reader_takes_hints(&fetch->reader);
}

static bool
run_covers(const AcikvScan *run, AcikvRowId row_id)
{
	return run != NULL && run->batch.count > 0 && row_id >= acikv_batch_first(&run->batch) &&
		   row_id < acikv_batch_end(&run->batch);
}

/* Reads a run that leads on from `row_id`, and is the longer the more neighbours came before. */
static void
read_run(AcikvIndexFetch *fetch, AcikvRowId row_id)
{
	if (fetch->run == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(GetMemoryChunkContext(fetch));

		fetch->run = (AcikvScan *) acikv_scan_begin(fetch->base.rel, fetch->reader.snapshot, 0,
													NULL, NULL, 0);
		MemoryContextSwitchTo(caller);
	}

	AcikvScan *run = fetch->run;
	AcikvRowId length = Min(8 * (AcikvRowId) fetch->neighbours, MAX_RUN_ROW_IDS);

	run->first = row_id > fetch->previous ? row_id : row_id - Min(row_id, length - 1);
	run->end = run->first + length;
	run->started = false;
	while (acikv_scan_next_batch(run) && acikv_batch_end(&run->batch) <= row_id)
		continue;
}

/* False if the row has to be read by itself, which includes every row that is not visible. */
static bool
fetch_from_run(AcikvIndexFetch *fetch, AcikvRowId row_id, TupleTableSlot *slot)
{
	AcikvRowId distance = Max(row_id, fetch->previous) - Min(row_id, fetch->previous);
	bool neighbour = distance > 0 && distance <= NEIGHBOUR_ROW_IDS;

	fetch->neighbours = neighbour ? fetch->neighbours + 1 : 0;
	if (fetch->neighbours >= 2 && !run_covers(fetch->run, row_id))
		read_run(fetch, row_id);
	fetch->previous = row_id;
	if (!run_covers(fetch->run, row_id))
		return false;

	const AkvBatch *batch = &fetch->run->batch;
	const AkvRow *row = &batch->rows[Min(row_id - acikv_batch_first(batch), batch->count - 1)];

	while (acikv_row_id(batch, row) > row_id)
		row--;
	if (acikv_row_id(batch, row) != row_id)
		return false;
	acikv_scan_store(fetch->run, row, slot);
	return true;
}

static bool
fetch_visible(AcikvIndexFetch *fetch, AcikvRowId row_id, TupleTableSlot *slot, AkvStamp *deleted_by)
{
	AcikvReader *reader = &fetch->reader;

	/* A reader that locks must not come into conflict over rows that no one asked for. */
	if (!reader->serializable && !reader->ss2pl && fetch_from_run(fetch, row_id, slot))
		return true;
	if (acikv_fetch_visible(reader, row_id, slot))
		return true;

	/* Among rows that are gone, runs would be read in vain. */
	fetch->neighbours = 0;
	*deleted_by = reader->deleted_by;
	return false;
}

/* Snapshots that see the present miss every row whose delete has committed. */
static bool
goes_by_hints(AcikvIndexFetch *fetch, Snapshot snapshot)
{
	if (snapshot->snapshot_type == SNAPSHOT_DIRTY || snapshot->snapshot_type == SNAPSHOT_SELF)
		return !RecoveryInProgress();
	return acikv_index_fetch_takes_hints(fetch, snapshot);
}

static bool
is_behind(const AcikvIndexFetch *fetch, Snapshot snapshot, AkvStamp deleted_by)
{
	return deleted_by <
		   (snapshot->snapshot_type == SNAPSHOT_MVCC ? fetch->reader.xmin : ACIKV_NOT_DELETED);
}

/* Whether the index may forget a row that was not found. */
static bool
is_dead(Relation relation, AkvStamp deleted_by)
{
	if (deleted_by == ACIKV_NOT_DELETED)
		return false;
	if (acikv_delete_is_final(relation, deleted_by))
		return true;
	if (acikv_delete_is_seen_by_all(relation, deleted_by))
		acikv_note_dead_fetch();
	return false;
}

/* False also if the hint cannot tell whether the delete is final, and the caller asks. */
static bool
is_known_deleted(AcikvIndexFetch *fetch, AcikvRowId row_id, Snapshot snapshot, bool *all_dead)
{
	AcikvDeletion deletion;

	if (!acikv_deleted_find(fetch->reader.keyspace, row_id, &deletion) ||
		!is_behind(fetch, snapshot, deletion.latest))
		return false;
	fetch->seems_dead = true;
	if (all_dead == NULL)
		return true;
	*all_dead = is_dead(fetch->base.rel, deletion.latest);
	return *all_dead || !acikv_delete_is_final(fetch->base.rel, deletion.earliest);
}

bool
acikv_index_fetch_tuple(IndexFetchTableData *base, ItemPointer tid, Snapshot snapshot,
						TupleTableSlot *slot, bool *call_again, bool *all_dead)
{
	AcikvIndexFetch *fetch = (AcikvIndexFetch *) base;
	AcikvRowId row_id = acikv_tid_row_id(tid);
	AkvStamp deleted_by = ACIKV_NOT_DELETED;
	bool is_mvcc = snapshot->snapshot_type == SNAPSHOT_MVCC;
	bool hinted = goes_by_hints(fetch, snapshot);

	*call_again = false;
	if (all_dead != NULL)
		*all_dead = false;
	if (hinted && is_known_deleted(fetch, row_id, snapshot, all_dead))
		return false;
	if (is_mvcc ? fetch_visible(fetch, row_id, slot, &deleted_by)
				: acikv_fetch_present(base->rel, row_id, snapshot, slot, &deleted_by))
	{
		*tid = slot->tts_tid;
		return true;
	}
	fetch->seems_dead = false;
	if (acikv_skip_damaged_pages)
		return false;

	/* The reader is not offered what others have inserted and not committed. */
	if (deleted_by == 0 && (hinted || all_dead != NULL))
		deleted_by = acikv_row_deleted_by(base->rel, row_id);
	fetch->seems_dead = is_mvcc && acikv_reader_sees(&fetch->reader, deleted_by);
	if (hinted && is_behind(fetch, snapshot, deleted_by))
		acikv_deleted_add(fetch->reader.keyspace, row_id, deleted_by);
	if (all_dead != NULL)
		*all_dead = is_dead(base->rel, deleted_by);
	return false;
}
