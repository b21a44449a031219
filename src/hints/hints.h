/* What writers tell the hints that spare index scans their table reads. */
#ifndef ACIKV_HINTS_H
#define ACIKV_HINTS_H

#include "executor/tuptable.h"

#include "table/table.h"

/* Before a new row is written, and so before it has index entries. */
void acikv_hints_before_new_row(Relation relation, AcikvRowId row_id, TupleTableSlot *slot);

/* After this transaction has deleted a row, or moved it to a new row id. */
void acikv_hints_after_delete(Relation relation, AcikvRowId row_id);

void acikv_hints_init(void);

#endif
