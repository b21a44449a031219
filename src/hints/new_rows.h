/* Where this transaction's new rows lie in the indexes that have gaps. */
#ifndef ACIKV_NEW_ROWS_H
#define ACIKV_NEW_ROWS_H

#include "executor/tuptable.h"

#include "hints/gaps.h"

void acikv_new_rows_note(Relation table, AcikvRowId row_id, TupleTableSlot *slot);

/*
 * Cuts for the rows noted so far, so that this transaction's scans find them.  False if it may have
 * made rows before the watch was born: then it must not use the watch.
 */
bool acikv_new_rows_cut(AcikvWatch watch);

void acikv_new_rows_init(void);

#endif
