/* Updates and deletes. */
#ifndef ACIKV_MODIFY_H
#define ACIKV_MODIFY_H

#include "access/tableam.h"

#include "compat/scans.h"

TM_Result acikv_tuple_delete(Relation relation, ItemPointer tid, CommandId cid, Snapshot snapshot,
							 Snapshot crosscheck, bool wait, TM_FailureData *failure,
							 bool changing_partition);
TM_Result acikv_tuple_update(Relation relation, ItemPointer tid, TupleTableSlot *slot,
							 CommandId cid, Snapshot snapshot, Snapshot crosscheck, bool wait,
							 TM_FailureData *failure, LockTupleMode *lock_mode,
							 TU_UpdateIndexes *update_indexes);

#endif
