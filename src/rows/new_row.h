/* A tuple on its way into a table, and the large values of the version that it replaces. */
#ifndef ACIKV_NEW_ROW_H
#define ACIKV_NEW_ROW_H

#include "rows/large.h"
#include "rows/row_version.h"
#include "xact/xact.h"

/* The tuple to be written, as a slot gave it. */
typedef struct AcikvNewRow
{
	TupleTableSlot *slot;
	HeapTuple tuple;
	bool tuple_is_copy;
	bool frozen;
	HeapTuple old;	  /* a copy of the version that it replaces, if that has large values */
	HeapTuple stored; /* `tuple`, or a copy with pointers in place of its large values */
	AcikvValue value;
} AcikvNewRow;

static inline void
acikv_new_row_open(AcikvNewRow *row, TupleTableSlot *slot)
{
	row->slot = slot;
	row->tuple = ExecFetchSlotHeapTuple(slot, true, &row->tuple_is_copy);
	row->frozen = false;
	row->old = NULL;
	row->stored = row->tuple;
	row->value.allocated = NULL;
}

static inline bool
acikv_new_row_is_large(const AcikvNewRow *row)
{
	return unlikely(row->old != NULL || acikv_tuple_is_large(row->tuple));
}

/* Also writes and frees large values, so the row must be written next. */
static inline AkvSlice
acikv_new_row_value(AcikvNewRow *row, Relation relation, AcikvRowId origin, AcikvNote note)
{
	if (acikv_new_row_is_large(row))
	{
		AcikvWriter writer = {
			.table = relation, .note = note, .loaded_as = row->frozen ? FrozenTransactionId : 0};

		row->stored = acikv_large_store(&writer, row->tuple, row->old);
		acikv_reset_xact_bits(row->tuple->t_data); /* for acikv_new_row_label() */
	}
	row->value = acikv_row_form(relation, row->stored, origin);
	if (note.xid != (TransactionId) acikv_xact_stamp())
		acikv_row_add_subxid(&row->value, note.xid);
	return row->value.slice;
}

/* Gives the slot the system columns of the version just written. */
static inline void
acikv_new_row_label(AcikvNewRow *row, Relation relation, AcikvRowId row_id, AcikvNote note,
					TransactionId xmax)
{
	HeapTuple tuple = row->tuple;

	acikv_tid_set(&tuple->t_self, row_id, ACIKV_TAG_BASE);
	tuple->t_tableOid = RelationGetRelid(relation);
	tuple->t_data->t_choice.t_heap =
		(HeapTupleFields){.t_xmin = note.xid, .t_xmax = xmax, .t_field3.t_cid = note.cid};
	row->slot->tts_tid = tuple->t_self;
	row->slot->tts_tableOid = RelationGetRelid(relation);
}

static inline void
acikv_new_row_close(AcikvNewRow *row)
{
	if (row->value.allocated != NULL)
		pfree(row->value.allocated);
	if (row->stored != row->tuple)
		heap_freetuple(row->stored);
	if (row->old != NULL)
		heap_freetuple(row->old);
	if (row->tuple_is_copy)
		heap_freetuple(row->tuple);
}

/* The copy outlasts the next read. */
static inline HeapTuple
acikv_found_copy(const AcikvFound *found)
{
	HeapTupleData tuple;

	acikv_reader_tuple(&found->reader, found->batch, found->row, &tuple);
	return heap_copytuple(&tuple);
}

static inline HeapTuple
acikv_copy_if_large(const AcikvFound *found)
{
	bool large = found->row != NULL && acikv_row_has_pointers(found->batch, found->row);

	return unlikely(large) ? acikv_found_copy(found) : NULL;
}

/* Takes what acikv_copy_if_large() gave, and frees its large values too if the row was deleted. */
static inline void
acikv_discard_copy(Relation relation, HeapTuple old, AcikvNote note, bool deleted)
{
	if (likely(old == NULL))
		return;
	if (deleted)
		acikv_large_free(&(AcikvWriter){.table = relation, .note = note}, old);
	heap_freetuple(old);
}

#endif
