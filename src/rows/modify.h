/* Inserts, updates and deletes. */
#ifndef ACIKV_MODIFY_H
#define ACIKV_MODIFY_H

#include "access/tableam.h"

#include "compat/scans.h"

void acikv_tuple_insert(Relation relation, TupleTableSlot *slot, CommandId cid, int options,
						struct BulkInsertStateData *bulk);
void acikv_multi_insert(Relation relation, TupleTableSlot **slots, int count, CommandId cid,
						int options, struct BulkInsertStateData *bulk);
void acikv_tuple_insert_speculative(Relation relation, TupleTableSlot *slot, CommandId cid,
									int options, struct BulkInsertStateData *bulk, uint32 token);
void acikv_tuple_complete_speculative(Relation relation, TupleTableSlot *slot, uint32 token,
									  bool succeeded);
TM_Result acikv_tuple_delete(Relation relation, ItemPointer tid, CommandId cid, Snapshot snapshot,
							 Snapshot crosscheck, bool wait, TM_FailureData *failure,
							 bool changing_partition);
TM_Result acikv_tuple_update(Relation relation, ItemPointer tid, TupleTableSlot *slot,
							 CommandId cid, Snapshot snapshot, Snapshot crosscheck, bool wait,
							 TM_FailureData *failure, LockTupleMode *lock_mode,
							 TU_UpdateIndexes *update_indexes);

#endif
