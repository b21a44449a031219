/* The kind of TupleTableSlot that holds an acikv table's rows. */
#ifndef ACIKV_TUPLE_SLOT_H
#define ACIKV_TUPLE_SLOT_H

#include "access/htup_details.h"
#include "executor/tuptable.h"
#include "utils/rel.h"

const TupleTableSlotOps *acikv_slot_callbacks(Relation relation);

/* ExecStoreHeapTuple() for such a slot. */
static inline void
acikv_slot_store(TupleTableSlot *slot, HeapTuple tuple, bool slot_frees)
{
	HeapTupleTableSlot *holder = (HeapTupleTableSlot *) slot;

	Assert(slot->tts_ops->clear == TTSOpsHeapTuple.clear);
	if (TTS_SHOULDFREE(slot))
		ExecClearTuple(slot);
	holder->tuple = tuple;
	holder->off = 0;
	slot->tts_nvalid = 0;
	slot->tts_flags = (slot->tts_flags & ~TTS_FLAG_EMPTY) | (slot_frees ? TTS_FLAG_SHOULDFREE : 0);
	slot->tts_tid = tuple->t_self;
	slot->tts_tableOid = tuple->t_tableOid;
}

#endif
