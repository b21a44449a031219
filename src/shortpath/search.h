/* The part of a program that stands for IndexScan, and for the LockRows and Limit above it. */
#ifndef ACIKV_SEARCH_H
#define ACIKV_SEARCH_H

#include "shortpath/program.h"
#include "shortpath/shape.h"

typedef struct AcikvSearch AcikvSearch;

/* Each of these two begins a run. */
AcikvSearch *acikv_search_compile(AcikvProgram *program, const AcikvShape *shape);
void acikv_search_reuse(AcikvProgram *program, AcikvSearch *search);

/* The next row of the table that meets the conditions, or NULL.  It is the scan tuple. */
TupleTableSlot *acikv_search_next(AcikvProgram *program, AcikvSearch *search);

/* The key that was searched for is now most likely in this row. */
void acikv_search_note_row(const AcikvSearch *search, const TupleTableSlot *row);

/* EvalPlanQual: whether a newer version meets the conditions.  It becomes the scan tuple. */
bool acikv_search_recheck(AcikvProgram *program, AcikvSearch *search, TupleTableSlot *row);

/* The next row of a SELECT's result, or NULL. */
TupleTableSlot *acikv_search_select(AcikvProgram *program, AcikvSearch *search);

void acikv_search_end(AcikvSearch *search);

/* The error for a row that has changed since the transaction's snapshot: "update" or "delete". */
_Noreturn void acikv_serialization_failure(const char *change);

#endif
