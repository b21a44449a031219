/*
 * Sampling for ANALYZE.
 *
 * ANALYZE picks blocks at random and expects them to hold about equally many rows.  Row ids grow
 * sparse, so it is shown blocks of another kind: slices of the table, as many as its rows would
 * fill pages (see size.c).  Consecutive slices meet, so a sample of all of them is the whole table.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "utils/pgstat_internal.h"

#include "cluster/attach.h"
#include "compat/statistics.h"
#include "maintenance/analyze.h"
#include "maintenance/history.h"
#include "maintenance/stand_in.h"
#include "table/size.h"

typedef struct Sample
{
	AcikvSize size;
	BlockNumber slices;
	double share;		   /* of each slice that is read */
	bool by_tree_position; /* else slices are equal ranges of row ids */
	double dead_rows;

	BlockNumber slices_read;
	double rows_read;
	BlockNumber next_slice; /* the one that begins at next_row_id */
	AcikvRowId next_row_id;
} Sample;

/* As on heap: our own transaction has happened, and others that are in progress have not. */
static unsigned
judge_current(void *argument, AkvSlice key, const AkvVersion *version)
{
	if (acikv_version_in_doubt(version))
		return AKV_OLDER;
	return version->flags & AKV_DELETED ? 0 : AKV_TAKE;
}

/*
 * A dead row is one whose index entries await VACUUM, and the store no longer has it.  This is the
 * count that leaves the cumulative one as it is, so that autovacuum still comes.
 */
static double
known_dead_rows(Relation table)
{
	PgStat_EntryRef *entry = pgstat_get_entry_ref(PGSTAT_KIND_RELATION, MyDatabaseId,
												  RelationGetRelid(table), false, NULL);

	if (entry == NULL)
		return 0;

	pgstat_lock_entry_shared(entry, false);
	double dead = ACIKV_REPORTED_DEAD_ROWS(&((PgStatShared_Relation *) entry->shared_stats)->stats);
	pgstat_unlock_entry(entry);

	/* pgstat_report_analyze() takes off what this backend has yet to report. */
	const PgStat_TableStatus *counts = entry->pending;

	if (counts == NULL)
		return dead;
	for (const PgStat_TableXactStatus *level = counts->trans; level; level = level->upper)
		dead += level->tuples_updated + level->tuples_deleted;
	return Max(dead + ACIKV_UNREPORTED_DEAD_ROWS(counts), 0);
}

static Sample *
begin_sample(AcikvScan *scan)
{
	Sample *sample = MemoryContextAllocZero(scan->context, sizeof(Sample));
	AcikvSize *size = &sample->size;

	acikv_history_set_judge(scan, judge_current, NULL, PG_UINT64_MAX);
	acikv_size_measure(scan->base.rs_rd, size);
	sample->slices = acikv_size_analyze_blocks(scan->base.rs_rd, &sample->share);
	sample->dead_rows = known_dead_rows(scan->base.rs_rd);

	/* The tree knows where the rows are, once they have committed and been merged into it. */
	sample->by_tree_position = sample->slices > 1 && size->rows < size->row_id_end / 2.0 &&
							   size->own_rows < size->committed_rows;
	if (sample->by_tree_position)
		acikv_check(akv_merge(acikv_client()));
	return sample;
}

/* The row id at a position that is counted in slices. */
static AcikvRowId
row_id_at(const AcikvScan *scan, double position)
{
	const Sample *sample = scan->state;
	double fraction = position / sample->slices;
	AkvKey key;

	if (position >= sample->slices)
		return sample->size.row_id_end;
	if (!sample->by_tree_position)
		return (AcikvRowId) (fraction * sample->size.row_id_end);
	acikv_check(akv_key_at(acikv_client(), scan->reader.keyspace, fraction, &key));
	return acikv_key_ceiling(&key);
}

void
acikv_scan_analyze_block(TableScanDesc base, BlockNumber block)
{
	AcikvScan *scan = (AcikvScan *) base;

	if (scan->state == NULL)
		scan->state = begin_sample(scan);

	/* A merge may reshape the tree at any time, and no row is to be read twice or stepped over. */
	Sample *sample = scan->state;
	AcikvRowId first = sample->next_row_id;

	if (block != sample->next_slice || sample->share < 1)
	{
		AcikvRowId start = row_id_at(scan, block);

		first = Max(first, start);
	}

	AcikvRowId end = row_id_at(scan, block + sample->share);

	sample->next_row_id = Max(first, end);
	sample->next_slice = block + 1;
	sample->slices_read++;

	acikv_cursor_init(&scan->cursor, first, sample->next_row_id);
	scan->batch.count = 0;
	scan->position = 0;
	if (VacuumCostActive)
		VacuumCostBalance += VacuumCostPageHit;
}

/* ANALYZE scales these by the part of the blocks that it has read. */
static void
report_counts(const Sample *sample, double *live_rows, double *dead_rows)
{
	double part = (double) sample->slices_read / sample->slices;
	bool read_all = sample->slices_read == sample->slices && sample->share == 1;
	bool store_knows = akv_pending_writes(acikv_client()) == 0 && sample->size.rows > 0;

	if (store_knows && !read_all)
		*live_rows = sample->size.rows * part;
	else
		*live_rows = sample->rows_read / sample->share;
	*dead_rows = sample->dead_rows * part;
}

bool
acikv_scan_analyze_next_tuple(TableScanDesc base, TransactionId oldest_xmin, double *live_rows,
							  double *dead_rows, TupleTableSlot *slot)
{
	AcikvScan *scan = (AcikvScan *) base;
	Sample *sample = scan->state;

	while (scan->position == scan->batch.count)
	{
		if (scan->cursor.done)
		{
			report_counts(sample, live_rows, dead_rows);
			ExecClearTuple(slot);
			return false;
		}
		CHECK_FOR_INTERRUPTS();
		acikv_read_range(&scan->reader, &scan->cursor, &scan->batch);
		scan->position = 0;
	}

	const AkvRow *row = &scan->batch.rows[scan->position++];

	acikv_scan_store(scan, row, slot);
	acikv_stand_in_for_values(base->rs_rd, slot, row->version.stamp);
	sample->rows_read++;
	return true;
}
