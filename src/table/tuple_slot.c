/*
 * Rows go in heap tuple slots, since virtual ones could not give the xmin that foreign keys and ON
 * CONFLICT read.
 */
#include "postgres.h"

#include "base/statement.h"
#include "table/tuple_slot.h"

static void
copy_slot(TupleTableSlot *to, TupleTableSlot *from)
{
	MemoryContext caller = MemoryContextSwitchTo(to->tts_mcxt);

	acikv_slot_store(to, ExecCopySlotHeapTuple(from), true);
	MemoryContextSwitchTo(caller);
}

/*
 * PostgreSQL clears the tableoid of a heap tuple slot when it stores a BEFORE trigger's row, and
 * COPY does not set it again.  It knows such slots by the address of their callbacks.
 */
static const TupleTableSlotOps *
callbacks_that_keep_tableoid(void)
{
	static TupleTableSlotOps twin;

	twin = TTSOpsHeapTuple;
	twin.copyslot = copy_slot;
	return &twin;
}

const TupleTableSlotOps *
acikv_slot_callbacks(Relation relation)
{
	if (unlikely(acikv_statement_is(T_CopyStmt)) && relation->trigdesc != NULL &&
		relation->trigdesc->trig_insert_before_row)
		return callbacks_that_keep_tableoid();
	return &TTSOpsHeapTuple;
}
