/*
 * Fetches the rows that index entries point to.
 *
 * An index often lists rows in the order of their ids.  Once a scan asks for neighbours, it reads a
 * run of rows at a time and spares the B+-tree a descent for each.  What an MVCC snapshot sees
 * never changes, so a run stays good for as long as the scan lasts.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "base/settings.h"
#include "cluster/worker_state.h"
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
	acikv_reader_init(&fetch->reader, relation, NULL);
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
fetch_visible(AcikvIndexFetch *fetch, AcikvRowId row_id, Snapshot snapshot, TupleTableSlot *slot,
			  AkvStamp *deleted_by)
{
	AcikvReader *reader = &fetch->reader;

	if (reader->snapshot != snapshot)
		use_snapshot(fetch, snapshot);

	/* A reader that locks must not come into conflict over rows that no one asked for. */
	if (!reader->serializable && !reader->ss2pl && fetch_from_run(fetch, row_id, slot))
		return true;
	if (acikv_fetch_visible(reader, row_id, slot))
		return true;

	/* Among rows that are gone, runs would be read in vain. */
	fetch->neighbours = 0;
	*deleted_by = reader->deleted_by;
	fetch->seems_dead = acikv_reader_sees(reader, reader->deleted_by);
	return false;
}

/* Whether the index may forget a row that was not found.  Most such rows need no second read. */
static bool
is_dead(Relation relation, AcikvRowId row_id, AkvStamp deleted_by)
{
	if (deleted_by == ACIKV_NOT_DELETED)
		return false;
	if (deleted_by == 0) /* there may be a pending version that the reader was not offered */
		return acikv_delete_is_final(relation, acikv_row_deleted_by(relation, row_id));
	if (acikv_delete_is_final(relation, deleted_by))
		return true;
	acikv_note_dead_fetch();
	return false;
}

bool
acikv_index_fetch_tuple(IndexFetchTableData *base, ItemPointer tid, Snapshot snapshot,
						TupleTableSlot *slot, bool *call_again, bool *all_dead)
{
	AcikvRowId row_id = acikv_tid_row_id(tid);
	AkvStamp deleted_by = ACIKV_NOT_DELETED;
	bool found = snapshot->snapshot_type == SNAPSHOT_MVCC
					 ? fetch_visible((AcikvIndexFetch *) base, row_id, snapshot, slot, &deleted_by)
					 : acikv_fetch_present(base->rel, row_id, snapshot, slot, &deleted_by);

	if (found)
		*tid = slot->tts_tid;
	*call_again = false;
	if (all_dead != NULL)
		*all_dead = !found && !acikv_skip_damaged_pages && is_dead(base->rel, row_id, deleted_by);
	return found;
}
