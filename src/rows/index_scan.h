/* Index scans that use the hints: they leap dead entries, and may spare themselves the fetch. */
#ifndef ACIKV_INDEX_SCAN_H
#define ACIKV_INDEX_SCAN_H

#include "access/genam.h"
#include "executor/tuptable.h"

/*
 * index_getnext_slot() for any index of an acikv table.  Between two rescans the caller must not
 * change direction, nor mark or restore a position.
 */
bool acikv_index_next_slot(IndexScanDesc scan, ScanDirection direction, TupleTableSlot *slot);

/*
 * The same for a scan that wants only xs_itup, and lends a slot for the rows that it must fetch.
 * Those are added to `fetches`.  Without `one_way` the caller may turn, mark and restore.
 */
bool acikv_index_next_key(IndexScanDesc scan, ScanDirection direction, TupleTableSlot *slot,
						  bool one_way, uint64 *fetches);

#endif
