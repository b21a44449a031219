/* The descriptor that all table scans share, and sequential, TID range and parallel scans. */
#ifndef ACIKV_SEQSCAN_H
#define ACIKV_SEQSCAN_H

#include "access/relscan.h"
#include "access/skey.h"
#include "access/tableam.h"

#include "rows/reader.h"
#include "table/tuple_slot.h"

typedef struct AcikvScan
{
	TableScanDescData base;
	MemoryContext context; /* holds this, and goes when the scan ends */
	MemoryContextCallback cleanup;
	AcikvReader reader;

	/* The row ids to scan.  Rows made after the scan began are at `end` or above. */
	AcikvRowId first;
	AcikvRowId end;

	bool started;	  /* false after a rescan, and after running off either end */
	AkvCursor cursor; /* the keys after the batch */
	AkvBatch batch;
	uint32 position; /* in the batch */
	HeapTupleData tuple;
	TransactionId updater; /* of the row at `position`, if a dirty scan owes its new version */

	/* Of a bitmap, sample or ANALYZE scan; allocated in `context`, freed by a rescan. */
	void *state;
} AcikvScan;

/*
 * Sequential, TID range and sample scans lock the whole table for SERIALIZABLE and ss2pl.  Other
 * kinds must read through acikv_fetch_visible() if reader.serializable or reader.ss2pl is set.
 */
TableScanDesc acikv_scan_begin(Relation relation, Snapshot snapshot, int key_count, ScanKey keys,
							   ParallelTableScanDesc parallel, uint32 flags);
void acikv_scan_end(TableScanDesc base);
void acikv_scan_rescan(TableScanDesc base, ScanKey keys, bool set_params, bool allow_strategy,
					   bool allow_sync, bool allow_pagemode);
bool acikv_scan_getnextslot(TableScanDesc base, ScanDirection direction, TupleTableSlot *slot);
void acikv_scan_set_tidrange(TableScanDesc base, ItemPointer lowest, ItemPointer highest);

Size acikv_parallelscan_estimate(Relation relation);
Size acikv_parallelscan_initialize(Relation relation, ParallelTableScanDesc base);
void acikv_parallelscan_reinitialize(Relation relation, ParallelTableScanDesc base);

/*
 * Fills the batch with the next rows that the reader's view takes, from this process's share if the
 * scan is parallel.  False at the end.
 */
bool acikv_scan_next_batch(AcikvScan *scan);

/* Points the slot at a row of the batch, without copying it. */
static inline void
acikv_scan_store(AcikvScan *scan, const AkvRow *row, TupleTableSlot *slot)
{
	acikv_reader_tuple(&scan->reader, &scan->batch, row, &scan->tuple);
	acikv_reader_hand_out(&scan->reader, &scan->batch, row);
	acikv_slot_store(slot, &scan->tuple, false);
}

#endif
