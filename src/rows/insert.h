/* Inserts. */
#ifndef ACIKV_INSERT_H
#define ACIKV_INSERT_H

#include "access/tableam.h"

#include "table/row.h"

void acikv_tuple_insert(Relation relation, TupleTableSlot *slot, CommandId cid, int options,
						struct BulkInsertStateData *bulk);
void acikv_multi_insert(Relation relation, TupleTableSlot **slots, int count, CommandId cid,
						int options, struct BulkInsertStateData *bulk);
void acikv_tuple_insert_speculative(Relation relation, TupleTableSlot *slot, CommandId cid,
									int options, struct BulkInsertStateData *bulk, uint32 token);
void acikv_tuple_complete_speculative(Relation relation, TupleTableSlot *slot, uint32 token,
									  bool succeeded);

/* For a row id that acikv_table_new_row_id() has just given. */
void acikv_put_new_row(Relation relation, AcikvRowId row_id, AkvSlice value, AcikvNote note);

#endif
