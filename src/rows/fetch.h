/* Fetches single rows by TID, for any kind of snapshot.  The slot gets a copy of its own. */
#ifndef ACIKV_FETCH_H
#define ACIKV_FETCH_H

#include "access/tableam.h"

#include "rows/reader.h"

/* Fetches what the reader's MVCC snapshot sees of a row, and locks it as the reader requires. */
bool acikv_fetch_visible(AcikvReader *reader, AcikvRowId row_id, TupleTableSlot *slot);

/* Fetches a row under a snapshot that is not MVCC.  Sets `deleted_by` as a reader does. */
bool acikv_fetch_present(Relation relation, AcikvRowId row_id, Snapshot snapshot,
						 TupleTableSlot *slot, AkvStamp *deleted_by);

bool acikv_tuple_fetch_row_version(Relation relation, ItemPointer tid, Snapshot snapshot,
								   TupleTableSlot *slot);
bool acikv_tuple_tid_valid(TableScanDesc scan, ItemPointer tid);
void acikv_tuple_get_latest_tid(TableScanDesc scan, ItemPointer tid);
bool acikv_tuple_satisfies_snapshot(Relation relation, TupleTableSlot *slot, Snapshot snapshot);

#endif
