/* Scans of tables and indexes, and what else is asked of indexes. */
#ifndef ACIKV_COMPAT_SCANS_H
#define ACIKV_COMPAT_SCANS_H

#include "access/nbtree.h"
#include "access/tableam.h"
#include "access/valid.h"
#include "nodes/execnodes.h"
#include "pgstat.h"
#include "utils/tuplesort.h"

#include "compat/version.h"

#if PG_VERSION_NUM < 160000
typedef bool TU_UpdateIndexes;
#define TU_None false
#define TU_All true
#endif

/*
 * The columns that indexes use, and those that a foreign key could refer to.  These are not copies:
 * any invalidation may free them, and so may the next call.
 */
const Bitmapset *acikv_indexed_columns(Relation relation, const Bitmapset **key_columns);

static inline bool
acikv_passes_keys(HeapTuple tuple, TupleDesc type, int key_count, ScanKey keys)
{
#if PG_VERSION_NUM >= 160000
	return HeapKeyTest(tuple, type, key_count, keys);
#else
	bool passes;

	HeapKeyTest(tuple, type, key_count, keys, passes);
	return passes;
#endif
}

static inline void
acikv_parallel_scan_set_table(ParallelTableScanDesc scan, Relation table)
{
#if PG_VERSION_NUM >= 180000
	scan->phs_locator = table->rd_locator;
#else
	scan->phs_relid = RelationGetRelid(table);
#endif
}

/* Returns whether this version's executor prefetches at all. */
static inline bool
acikv_stop_prefetching(BitmapHeapScanState *scan)
{
#if PG_VERSION_NUM >= 180000
	return false;
#else
	scan->prefetch_maximum = 0;
	return true;
#endif
}

static inline IndexScanDesc
acikv_index_beginscan(Relation table, Relation index, Snapshot snapshot, int key_count)
{
#if PG_VERSION_NUM >= 180000
	return index_beginscan(table, index, snapshot, NULL, key_count, 0);
#else
	return index_beginscan(table, index, snapshot, key_count, 0);
#endif
}

/* Has EXPLAIN show the scan's searches as those of an index scan or index-only scan node. */
static inline void
acikv_count_searches_in(IndexScanDesc scan, ScanState *node)
{
#if PG_VERSION_NUM >= 180000
	scan->instrument = IsA(node, IndexScanState) ? &((IndexScanState *) node)->iss_Instrument
												 : &((IndexOnlyScanState *) node)->ioss_Instrument;
#endif
}

static inline void
acikv_count_index_search(IndexScanDesc scan)
{
	pgstat_count_index_scan(scan->indexRelation);
#if PG_VERSION_NUM >= 180000
	if (scan->instrument != NULL)
		scan->instrument->nsearches++;
#endif
}

/* The leaf for a key, locked for reading; or InvalidBuffer if the index has none. */
static inline Buffer
acikv_btree_find_leaf(Relation index, BTScanInsert key)
{
	Buffer leaf;

#if PG_VERSION_NUM >= 170000
	_bt_freestack(_bt_search(index, NULL, key, &leaf, BT_READ));
#elif PG_VERSION_NUM >= 160000
	_bt_freestack(_bt_search(index, NULL, key, &leaf, BT_READ, NULL));
#else
	_bt_freestack(_bt_search(index, key, &leaf, BT_READ, NULL));
#endif
	return leaf;
}

/* For a type that is passed by value. */
static inline bool
acikv_next_sorted_datum(Tuplesortstate *sort, Datum *value, bool *is_null)
{
#if PG_VERSION_NUM >= 160000
	return tuplesort_getdatum(sort, true, false, value, is_null, NULL);
#else
	return tuplesort_getdatum(sort, true, value, is_null, NULL);
#endif
}

#endif
