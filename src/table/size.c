/*
 * Table sizes, for the planner and for code that counts in blocks.
 *
 * The planner gets the store's own counts.  Everyone else gets blocks that span all row ids handed
 * out so far, since BRIN looks no further.  Only ANALYZE is told otherwise: see analyze.c.
 */
#include "postgres.h"

#include <math.h>

#include "access/htup_details.h"
#include "optimizer/plancat.h"
#include "pgstat.h"

#include "cluster/attach.h"
#include "compat/statistics.h"
#include "table/size.h"

/* As on heap, a table that was never vacuumed or analyzed is not trusted to stay small. */
#define NEW_TABLE_PAGES 10

/* Enough to keep index plans, and too few for parallel or compiled ones. */
#define MAX_CHURN_PAGES 1000

/* Up to this many pages, rows that are gone are taken to have been as wide as heap's get. */
#define WIDE_CHURN_PAGES 100
#define WIDE_ROWS_PER_PAGE 4

double (*acikv_count_summarised_rows)(AkvKeyspace keyspace, BlockNumber blocks);

/* Of the table that ANALYZE asked about last, which it does just before it scans. */
static Oid analyze_table;
static double analyze_pages;

/* The store counts rows only when they commit, so a transaction's own are estimated. */
static double
estimate_own_rows(Relation table, const AcikvSize *size)
{
	uint64 writes = akv_pending_writes(acikv_client());

	if (writes == 0)
		return 0;

	/* A rewrite counts its rows under another relation, which leaves only an upper bound. */
	if (table->rd_firstRelfilelocatorSubid != InvalidSubTransactionId || !pgstat_track_counts)
		return Min(writes, Max(size->row_id_end - size->committed_rows, 0));

	/* The relcache entry is tied to its counts only once this statement has counted something. */
	PgStat_EntryRef *entry =
		pgstat_fetch_pending_entry(PGSTAT_KIND_RELATION, MyDatabaseId, RelationGetRelid(table));
	const PgStat_TableStatus *counts = entry != NULL ? entry->pending : NULL;
	double rows = 0;

	for (PgStat_TableXactStatus *level = counts ? counts->trans : NULL; level; level = level->upper)
	{
		rows += level->tuples_inserted - level->tuples_deleted;
		if (level->truncdropped)
			break;
	}
	return rows;
}

void
acikv_size_measure(Relation table, AcikvSize *size)
{
	AkvKeyspace keyspace = acikv_table_keyspace(table);
	AkvKeyspaceInfo info;

	if (!akv_keyspace_info(acikv_store(), keyspace, &info))
		elog(ERROR, "keyspace of acikv table \"%s\" has vanished", RelationGetRelationName(table));

	size->row_id_end = acikv_table_row_id_end(table);
	size->committed_rows = info.records;
	size->tombstones = info.tombstones;
	size->pages = ceil((double) info.bytes / BLCKSZ);
	size->own_rows = estimate_own_rows(table, size);
	size->rows = Max(size->committed_rows + size->own_rows, 0);
}

/* Pieces of at most 256 rows and about a page, deleted rows included: that bounds the reading. */
static double
count_analyze_pages(Relation table)
{
	AcikvSize size;

	acikv_size_measure(table, &size);
	if (size.row_id_end == 0)
		return 0;
	return ceil(Max(Max(size.rows / ACIKV_ROWS_PER_BLOCK, size.pages), 1));
}

BlockNumber
acikv_size_analyze_blocks(Relation table, double *share)
{
	if (analyze_table != RelationGetRelid(table))
		elog(ERROR, "ANALYZE has not asked for the size of acikv table \"%s\"",
			 RelationGetRelationName(table));

	/*
	 * Before 17, ANALYZE prefetches from the relation's file, which fails beyond the first segment.
	 */
	*share = RELSEG_SIZE / Max(analyze_pages, RELSEG_SIZE);
	return Min(analyze_pages, RELSEG_SIZE);
}

uint64
acikv_relation_size(Relation table, ForkNumber fork)
{
	if (fork != MAIN_FORKNUM && fork != InvalidForkNumber)
		return 0;

	if (acikv_analyze_is_sampling())
	{
		double share;

		analyze_table = RelationGetRelid(table);
		analyze_pages =
			acikv_table_can_be_maintained(table, "analyze") ? count_analyze_pages(table) : 0;
		return (uint64) acikv_size_analyze_blocks(table, &share) * BLCKSZ;
	}

	/* ANALYZE asks here first.  Whoever goes on to read rows gets the error. */
	AcikvFailure ignored;

	if (!acikv_table_is_usable(table, &ignored))
		return 0;
	return (uint64) acikv_blocks_spanning(acikv_table_row_id_end(table)) * BLCKSZ;
}

/* Heap's guess from the column types, so that a new table gets the same plans as there. */
static double
guess_rows_per_page(Relation table, int32 *attr_widths)
{
	double width = get_rel_data_width(table, attr_widths) + MAXALIGN(SizeofHeapTupleHeader) +
				   sizeof(ItemIdData);

	return Max(floor((BLCKSZ - SizeOfPageHeaderData) / width), 1);
}

/*
 * A table that has lost many rows is small only for the moment, and plans are cached.  On heap its
 * bloat keeps it off sequential scans.  So it counts the pages that those rows took, each with a
 * row.
 */
static void
allow_for_churn(AcikvSize *size, double rows_per_page)
{
	double lost = size->row_id_end - size->rows;
	double if_wide = Min((lost - size->rows) / WIDE_ROWS_PER_PAGE, WIDE_CHURN_PAGES);
	double pages = floor(Min(Max(lost / rows_per_page, if_wide), MAX_CHURN_PAGES));

	if (pages <= size->pages)
		return;
	size->pages = pages;
	size->rows = Max(size->rows, pages);
}

/* The share of a table's rows that an index-only scan need not fetch. */
static double
summarised_share(Relation table, const AcikvSize *size)
{
	if (!table->rd_rel->relhasindex || size->rows == 0)
		return 0;

	double rows = acikv_count_summarised_rows(acikv_table_keyspace(table),
											  acikv_blocks_spanning(size->row_id_end));

	return Min(rows / size->rows, 1);
}

void
acikv_relation_estimate_size(Relation table, int32 *attr_widths, BlockNumber *pages, double *tuples,
							 double *all_visible)
{
	AcikvSize size;

	acikv_size_measure(table, &size);
	if (size.own_rows > 0)
		size.pages += ceil(size.own_rows / guess_rows_per_page(table, attr_widths));

	if (size.pages < NEW_TABLE_PAGES && table->rd_rel->reltuples < 0 &&
		!table->rd_rel->relhassubclass)
	{
		size.pages = NEW_TABLE_PAGES;
		size.rows = Max(size.rows, NEW_TABLE_PAGES * guess_rows_per_page(table, attr_widths));
	}

	if (table->rd_rel->relhasindex && size.pages < MAX_CHURN_PAGES && size.rows < size.row_id_end)
		allow_for_churn(&size, guess_rows_per_page(table, attr_widths));

	*pages = Min(size.pages, MaxBlockNumber);
	*tuples = size.rows;
	*all_visible = summarised_share(table, &size);
}
