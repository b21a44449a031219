/*
 * Runs index scans with the hints.
 *
 * A forward scan of a B-tree walks the leaves itself if its keys may reach a gap, and otherwise
 * leaves that to PostgreSQL.  Either way it counts the dead entries that it meets in a row, and has
 * a long run surveyed.  SERIALIZABLE and ss2pl need each page and row read, and get no hints.
 */
#include "postgres.h"

#include "access/nbtree.h"
#include "access/parallel.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "utils/memutils.h"

#include "compat/scans.h"
#include "hints/new_rows.h"
#include "hints/visible.h"
#include "rows/index_scan.h"
#include "rows/indexfetch.h"
#include "rows/look_ahead.h"
#include "rows/scan_keys.h"
#include "rows/summary.h"
#include "rows/survey.h"

/* A watch costs an index's writers a little, so it takes a longer run to make one. */
#define FIRST_GAP_ENTRIES 32

/* A survey may read this many live entries for each dead one that the scan has met. */
#define LIVE_PER_DEAD 16

/* So many entries in a row that fail the keys are taken to be live, and end a run. */
#define MAX_UNMATCHED 16

/* Reading this many entries costs about as much as a search. */
#define ENTRIES_PER_SEARCH 64

/* What a scan of a watched index keeps. */
typedef struct AcikvLeaps
{
	AcikvWalk walk;
	AcikvPlace run_start;
} AcikvLeaps;

static AcikvLeaps *
leaps_of(AcikvIndexFetch *fetch, IndexScanDesc scan)
{
	if (fetch->leaps == NULL)
	{
		fetch->leaps = MemoryContextAlloc(GetMemoryChunkContext(fetch), sizeof(AcikvLeaps));
		acikv_walk_init(&fetch->leaps->walk, scan, &fetch->reader);
	}
	return fetch->leaps;
}

/* ---- Choosing how to scan ---- */

/* Each of these would take a gap from the queues, and cost a lock to save a few fetches. */
static bool
names_one_row(IndexScanDesc scan)
{
	int equalities = 0;

	if (!scan->indexRelation->rd_index->indisunique)
		return false;
	for (int i = 0; i < scan->numberOfKeys; i++)
		equalities += scan->keyData[i].sk_strategy == BTEqualStrategyNumber;
	return equalities >= IndexRelationGetNumberOfKeyAttributes(scan->indexRelation);
}

/* A parallel worker does not know of its leader's new rows. */
static bool
may_leap(IndexScanDesc scan, ScanDirection direction)
{
	return ScanDirectionIsForward(direction) && !names_one_row(scan) &&
		   scan->parallel_scan == NULL && !IsParallelWorker();
}

static bool
begin_walk(AcikvIndexFetch *fetch, IndexScanDesc scan)
{
	AcikvWatch watch;
	AcikvPlace start;

	if (!acikv_watch_find(fetch->reader.keyspace, scan->indexRelation, &watch))
		return false;

	AcikvWalk *walk = &leaps_of(fetch, scan)->walk;

	if (!acikv_keys_start(scan, &walk->order, &start) || !acikv_new_rows_cut(watch))
		return false;
	walk->watch = watch;
	acikv_walk_seek(walk, &start);
	if (!acikv_walk_meets_gap(walk, &start))
		return false;
	acikv_count_index_search(scan);
	return true;
}

static AcikvScanMode
choose_mode(AcikvIndexFetch *fetch, IndexScanDesc scan, ScanDirection direction, bool one_way)
{
	if (!acikv_index_fetch_takes_hints(fetch, scan->xs_snapshot))
		return ACIKV_SCAN_PLAIN;
	if (!one_way || !may_leap(scan, direction))
		return ACIKV_SCAN_HINTED;
	return begin_walk(fetch, scan) ? ACIKV_SCAN_WALKING : ACIKV_SCAN_COUNTING;
}

/* ---- Runs of dead entries ---- */

static pg_noinline void
survey_walked_run(AcikvLeaps *leaps, AcikvRowId until, uint64 dead)
{
	AcikvWalk walk;

	acikv_walk_init(&walk, leaps->walk.scan, leaps->walk.reader);
	walk.watch = leaps->walk.watch;
	acikv_survey(&walk, &leaps->run_start, until, dead * LIVE_PER_DEAD);
}

/* PostgreSQL's scan does not say where it is, so this surveys from the start, and only once. */
static pg_noinline void
survey_from_start(AcikvIndexFetch *fetch, IndexScanDesc scan, AcikvRowId until, uint64 dead)
{
	AcikvPlace start;
	AcikvWalk walk;

	if (fetch->mode == ACIKV_SCAN_COUNTING)
		fetch->mode = ACIKV_SCAN_HINTED;
	if (!acikv_index_has_places(scan->indexRelation))
		return;
	acikv_walk_init(&walk, scan, &fetch->reader);
	if (acikv_keys_start(scan, &walk.order, &start) &&
		acikv_watch_begin(fetch->reader.keyspace, scan->indexRelation, &walk.watch) &&
		acikv_new_rows_cut(walk.watch))
		acikv_survey(&walk, &start, until, dead * LIVE_PER_DEAD);
}

/* ---- Rows ---- */

/* `fetches` is NULL unless the scan wants only keys. */
static inline bool
is_visible(AcikvIndexFetch *fetch, IndexScanDesc scan, TupleTableSlot *slot, uint64 *fetches)
{
	bool summarised = fetches != NULL && fetch->mode != ACIKV_SCAN_PLAIN;
	bool found;

	if (summarised && acikv_visible_has(fetch->reader.keyspace, acikv_tid_row_id(&scan->xs_heaptid),
										fetch->reader.xmin))
		return true;

	/* A walk marks no entries as dead, so it does not ask. */
	if (fetch->mode != ACIKV_SCAN_WALKING)
		found = index_fetch_heap(scan, slot);
	else if ((found = acikv_index_fetch_tuple(&fetch->base, &scan->xs_heaptid, scan->xs_snapshot,
											  slot, &scan->xs_heap_continue, NULL)))
		pgstat_count_heap_fetch(scan->indexRelation);

	if (fetches != NULL)
		++*fetches;
	if (summarised && found)
		acikv_summarise_if_due(&fetch->reader, 1);
	return found;
}

static inline bool
next_by_index(AcikvIndexFetch *fetch, IndexScanDesc scan, ScanDirection direction,
			  TupleTableSlot *slot, uint64 *fetches)
{
	/* Reaching the end resets the mode. */
	bool counting = fetch->mode == ACIKV_SCAN_COUNTING;
	uint64 dead = 0;

	while (index_getnext_tid(scan, direction) != NULL)
	{
		if (fetches == NULL)
			acikv_look_ahead(scan, direction);
		if (is_visible(fetch, scan, slot, fetches))
		{
			if (unlikely(dead >= FIRST_GAP_ENTRIES) && counting)
				survey_from_start(fetch, scan, acikv_tid_row_id(&scan->xs_heaptid), dead);
			return true;
		}
		dead = fetch->seems_dead ? dead + 1 : 0;
		CHECK_FOR_INTERRUPTS();
	}
	if (unlikely(dead >= FIRST_GAP_ENTRIES) && counting)
		survey_from_start(fetch, scan, ACIKV_NO_ROW_ID, dead);
	return false;
}

/* A run that begins where the walk has landed continues the gap that it has leapt. */
static void
begin_run(AcikvLeaps *leaps)
{
	AcikvRange entry;

	if (leaps->walk.steps == 1)
		leaps->run_start = leaps->walk.landing;
	else
	{
		(void) acikv_walk_entry(&leaps->walk, &entry);
		leaps->run_start = entry.from;
	}
}

static inline void
end_run(AcikvLeaps *leaps, AcikvRowId until, uint64 *dead)
{
	if (*dead >= ACIKV_MIN_GAP_ENTRIES)
		survey_walked_run(leaps, until, *dead);
	*dead = 0;
}

static bool
next_by_walk(AcikvIndexFetch *fetch, IndexScanDesc scan, TupleTableSlot *slot, uint64 *fetches)
{
	AcikvLeaps *leaps = fetch->leaps;
	AcikvWalk *walk = &leaps->walk;
	uint64 unmatched = 0;
	uint64 dead = 0;

	while (acikv_walk_next(walk))
	{
		bool found = false;

		if (walk->matches && !walk->killed)
		{
			pgstat_count_index_tuples(scan->indexRelation, 1);
			acikv_tid_set(&scan->xs_heaptid, walk->row_id, ACIKV_TAG_BASE);
			found = is_visible(fetch, scan, slot, fetches);
		}
		if (walk->killed || (walk->matches && !found && fetch->seems_dead))
		{
			if (dead++ == 0)
				begin_run(leaps);
			unmatched = 0;
		}
		else if (walk->matches || ++unmatched > MAX_UNMATCHED)
		{
			end_run(leaps, walk->row_id, &dead);
			if (!walk->matches && unmatched % ENTRIES_PER_SEARCH == 0)
				acikv_walk_skip(walk);
		}
		if (found)
		{
			scan->xs_itup = walk->tuple;
			scan->xs_recheck = false;
			return true;
		}
	}
	end_run(leaps, ACIKV_NO_ROW_ID, &dead);
	return false;
}

static inline bool
next_row(IndexScanDesc scan, ScanDirection direction, TupleTableSlot *slot, bool one_way,
		 uint64 *fetches)
{
	AcikvIndexFetch *fetch = (AcikvIndexFetch *) scan->xs_heapfetch;

	if (fetch->mode == ACIKV_SCAN_UNDECIDED)
	{
		fetch->mode = choose_mode(fetch, scan, direction, one_way);
		fetch->entries = fetch->foreseen = 0;
	}
	if (fetch->mode == ACIKV_SCAN_WALKING)
		return next_by_walk(fetch, scan, slot, fetches);
	return next_by_index(fetch, scan, direction, slot, fetches);
}

bool
acikv_index_next_slot(IndexScanDesc scan, ScanDirection direction, TupleTableSlot *slot)
{
	return next_row(scan, direction, slot, true, NULL);
}

bool
acikv_index_next_key(IndexScanDesc scan, ScanDirection direction, TupleTableSlot *slot,
					 bool one_way, uint64 *fetches)
{
	return next_row(scan, direction, slot, one_way, fetches);
}
