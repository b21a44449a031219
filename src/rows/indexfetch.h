/* Fetches the rows that index entries point to. */
#ifndef ACIKV_INDEXFETCH_H
#define ACIKV_INDEXFETCH_H

#include "access/tableam.h"

IndexFetchTableData *acikv_index_fetch_begin(Relation relation);
void acikv_index_fetch_reset(IndexFetchTableData *base);
void acikv_index_fetch_end(IndexFetchTableData *base);
bool acikv_index_fetch_tuple(IndexFetchTableData *base, ItemPointer tid, Snapshot snapshot,
							 TupleTableSlot *slot, bool *call_again, bool *all_dead);

#endif
