/* How large a table is, without reading it. */
#ifndef ACIKV_SIZE_H
#define ACIKV_SIZE_H

#include "table/table.h"

typedef struct AcikvSize
{
	AcikvRowId row_id_end;
	double committed_rows;
	double tombstones;
	double own_rows; /* about how many this transaction has added; negative after deletes */
	double rows;	 /* the sum of committed_rows and own_rows */
	double pages;	 /* of the store, for what is committed */
} AcikvSize;

/* Callbacks of the access method. */
uint64 acikv_relation_size(Relation table, ForkNumber fork);
void acikv_relation_estimate_size(Relation table, int32 *attr_widths, BlockNumber *pages,
								  double *tuples, double *all_visible);

/* Set at startup by the hints, which lie above this. */
extern double (*acikv_count_summarised_rows)(AkvKeyspace keyspace, BlockNumber blocks);

void acikv_size_measure(Relation table, AcikvSize *size);

/*
 * The number of blocks that ANALYZE was last told a table has.  In a very large table each stands
 * for several pages, and `share` is the part of it that makes one.
 */
BlockNumber acikv_size_analyze_blocks(Relation table, double *share);

/* The number of blocks that hold the row ids below `end`. */
static inline BlockNumber
acikv_blocks_spanning(AcikvRowId end)
{
	return (end + ACIKV_ROWS_PER_BLOCK - 1) / ACIKV_ROWS_PER_BLOCK;
}

#endif
