/* Makes the parts of a program.  Call these in the program's memory context. */
#ifndef ACIKV_COMPILE_H
#define ACIKV_COMPILE_H

#include "shortpath/program.h"

/* Notes an expression that PostgreSQL compiles for the program, which may then not last. */
void acikv_compile_note(AcikvProgram *program, void *expression);

ExprState *acikv_compile_value(AcikvProgram *program, Node *value);
ExprState *acikv_compile_conditions(AcikvProgram *program, List *conditions);
ProjectionInfo *acikv_compile_projection(AcikvProgram *program, List *values, TupleTableSlot *slot);

/* A SET clause, which makes a new row in a slot of its own from the scan tuple. */
ProjectionInfo *acikv_compile_assignments(AcikvProgram *program, List *values, List *columns);

/* The projection of a SELECT or of RETURNING.  `columns` has the names, and says which are junk. */
ProjectionInfo *acikv_compile_output(AcikvProgram *program, List *columns, List *values);

TupleTableSlot *acikv_compile_row_slot(AcikvProgram *program);

#endif
