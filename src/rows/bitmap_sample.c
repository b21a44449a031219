/*
 * Scans that the executor drives a block at a time: bitmap scans and TABLESAMPLE.
 *
 * A block is 256 consecutive row ids.  Where most of one is wanted it is read as a range, and
 * otherwise row by row.  A bitmap scan cannot mark entries as dead, so it meets them until
 * VACUUM comes, and keeps them in hints/deleted.h.
 */
#include "postgres.h"

#include "access/tsmapi.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "utils/memutils.h"

#include "hints/deleted.h"
#include "hints/visible.h"
#include "rows/bitmap_sample.h"
#include "rows/dead.h"
#include "rows/fetch.h"
#include "rows/no_prefetch.h"
#include "rows/seqscan.h"
#include "rows/summary.h"
#include "table/size.h"

/* Reading past this many rows costs about as much as looking one up. */
#define ROWS_PER_LOOKUP 6

typedef struct BlockState
{
	AcikvRowId first;
	AcikvRowId end;
	AcikvRowId range_next; /* the range has been read up to here */

	/* Bitmap scans. */
	BlockNumber number;
	bool as_range;
	bool hinted; /* and exact: a lossy page names ids that have no row yet */
	int entry_count;
	int next_entry;
	uint8 entries[ACIKV_ROWS_PER_BLOCK]; /* the places in the block of the rows to look for */
} BlockState;

static BlockState *
new_block_state(AcikvScan *scan)
{
	scan->state = MemoryContextAllocZero(scan->context, sizeof(BlockState));
	return scan->state;
}

static void
open_range(AcikvScan *scan, AcikvRowId first)
{
	BlockState *block = scan->state;

	acikv_cursor_init(&scan->cursor, first, block->end);
	scan->batch.count = 0;
	scan->position = 0;
	block->range_next = first;
}

/* The first visible row of the block at or after a row id, or NULL. */
static const AkvRow *
seek_in_range(AcikvScan *scan, AcikvRowId row_id)
{
	BlockState *block = scan->state;

	if (row_id < block->range_next)
		open_range(scan, row_id);
	block->range_next = row_id;

	for (;;)
	{
		for (; scan->position < scan->batch.count; scan->position++)
			if (acikv_row_id(&scan->batch, &scan->batch.rows[scan->position]) >= row_id)
				return &scan->batch.rows[scan->position];
		if (scan->cursor.done)
			return NULL;
		acikv_read_range(&scan->reader, &scan->cursor, &scan->batch);
		scan->position = 0;
	}
}

static bool
store_from_range(AcikvScan *scan, AcikvRowId row_id, TupleTableSlot *slot)
{
	const AkvRow *row = seek_in_range(scan, row_id);

	if (row == NULL || acikv_row_id(&scan->batch, row) != row_id)
		return false;
	acikv_scan_store(scan, row, slot);
	return true;
}

static bool
locks_each_row(const AcikvScan *scan)
{
	return scan->reader.serializable || scan->reader.ss2pl;
}

static bool
store_by_lookup(AcikvScan *scan, AcikvRowId row_id, TupleTableSlot *slot)
{
	if (locks_each_row(scan))
		return acikv_fetch_visible(&scan->reader, row_id, slot);

	acikv_read_row(&scan->reader, row_id, &scan->batch);
	if (scan->batch.count == 0)
		return false;
	acikv_scan_store(scan, scan->batch.rows, slot);
	return true;
}

static bool
is_known_deleted(const AcikvReader *reader, AcikvRowId row_id)
{
	AcikvDeletion deletion;

	return acikv_deleted_find(reader->keyspace, row_id, &deletion) &&
		   deletion.latest < reader->xmin;
}

static void
learn_if_deleted(const AcikvReader *reader, AcikvRowId row_id)
{
	AkvStamp deleted_by = acikv_row_deleted_by(reader->relation, row_id);

	if (deleted_by < reader->xmin)
		acikv_deleted_add(reader->keyspace, row_id, deleted_by);
}

/* A lossy page has an entry for each row id. */
static void
list_entries(AcikvScan *scan, const OffsetNumber *offsets, int count)
{
	BlockState *block = scan->state;
	bool lossy = count < 0;

	block->hinted = !lossy && acikv_reader_takes_hints(&scan->reader);
	block->entry_count = 0;
	block->next_entry = 0;
	for (int i = 0; i < (lossy ? ACIKV_ROWS_PER_BLOCK : count); i++)
	{
		uint8 entry = lossy ? i : offsets[i] - FirstOffsetNumber;

		if (!block->hinted ||
			!is_known_deleted(&scan->reader, acikv_block_row_id(block->number) + entry))
			block->entries[block->entry_count++] = entry;
	}
}

bool
acikv_bitmap_open_block(TableScanDesc base, BlockNumber number, const OffsetNumber *offsets,
						int count)
{
	AcikvScan *scan = (AcikvScan *) base;
	BlockState *block = scan->state;

	if (block == NULL)
	{
		block = new_block_state(scan);
		acikv_no_prefetch_in_recheck(MemoryContextGetParent(scan->context));
	}
	block->number = number;
	list_entries(scan, offsets, count);

	int entries = block->entry_count;

	if (entries == 0)
		return false;

	block->first = acikv_block_row_id(block->number) + block->entries[0];
	block->end = acikv_block_row_id(block->number) + block->entries[entries - 1] + 1;
	block->as_range = !locks_each_row(scan) && entries > 1 &&
					  (AcikvRowId) entries * ROWS_PER_LOOKUP >= block->end - block->first;
	if (!block->as_range)
		return true;

	open_range(scan, block->first);
	if (seek_in_range(scan, block->first) == NULL)
		block->next_entry = entries;
	return block->next_entry < entries;
}

/*
 * After a restart the planner finds no summaries, and prefers this scan to the index-only one that
 * would make them.  So this makes a block's first.
 */
static void
summarise_if_missing(AcikvScan *scan)
{
	const BlockState *block = scan->state;

	if (acikv_visible_has_room(acikv_blocks_spanning(scan->end)) &&
		!acikv_visible_has_block(scan->reader.keyspace, block->number))
		acikv_summarise_if_due(&scan->reader, block->entry_count);
}

bool
acikv_bitmap_next_row(TableScanDesc base, TupleTableSlot *slot)
{
	AcikvScan *scan = (AcikvScan *) base;
	BlockState *block = scan->state;

	while (block != NULL && block->next_entry < block->entry_count)
	{
		AcikvRowId row_id = acikv_block_row_id(block->number) + block->entries[block->next_entry++];

		if (block->as_range ? store_from_range(scan, row_id, slot)
							: store_by_lookup(scan, row_id, slot))
		{
			if (block->hinted && block->next_entry == 1)
				summarise_if_missing(scan);
			pgstat_count_heap_fetch(base->rs_rd);
			return true;
		}
		if (block->hinted && !block->as_range)
			learn_if_deleted(&scan->reader, row_id);
	}
	return false;
}

/* The block that the sampling method picks, or else the next that has a row. */
static BlockNumber
pick_block(AcikvScan *scan, SampleScanState *state)
{
	const BlockState *block = scan->state;

	if (state->tsmroutine->NextSampleBlock != NULL)
		return state->tsmroutine->NextSampleBlock(state, acikv_blocks_spanning(scan->end));

	AcikvRowId next = acikv_read_next_row_id(&scan->reader, block->end, scan->end);

	return next < scan->end ? acikv_row_id_block(next) : InvalidBlockNumber;
}

bool
acikv_scan_sample_next_block(TableScanDesc base, SampleScanState *state)
{
	AcikvScan *scan = (AcikvScan *) base;
	BlockState *block = scan->state != NULL ? scan->state : new_block_state(scan);

	if (scan->end == 0)
		return false;

	do
	{
		CHECK_FOR_INTERRUPTS();

		BlockNumber number = pick_block(scan, state);

		if (number == InvalidBlockNumber)
			return false;
		block->first = acikv_block_row_id(number);
		block->end = Min(block->first + ACIKV_ROWS_PER_BLOCK, scan->end);
		open_range(scan, block->first);
	} while (seek_in_range(scan, block->first) == NULL);
	return true;
}

bool
acikv_scan_sample_next_tuple(TableScanDesc base, SampleScanState *state, TupleTableSlot *slot)
{
	AcikvScan *scan = (AcikvScan *) base;
	const BlockState *block = scan->state;

	for (;;)
	{
		CHECK_FOR_INTERRUPTS();

		OffsetNumber offset = state->tsmroutine->NextSampleTuple(
			state, acikv_row_id_block(block->first), block->end - block->first);

		if (!OffsetNumberIsValid(offset))
		{
			ExecClearTuple(slot);
			return false;
		}
		if (store_from_range(scan, block->first + offset - FirstOffsetNumber, slot))
		{
			pgstat_count_heap_getnext(base->rs_rd);
			return true;
		}
	}
}
