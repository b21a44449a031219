/* The part of a program for INSERT ... ON CONFLICT. */
#ifndef ACIKV_UPSERT_H
#define ACIKV_UPSERT_H

#include "shortpath/target.h"

typedef struct AcikvUpsert AcikvUpsert;

AcikvUpsert *acikv_upsert_compile(AcikvProgram *program, AcikvTarget *target,
								  const ModifyTable *plan);

/* Takes a completed row.  Returns the row written, or NULL if none was.  An update sets `old`. */
TupleTableSlot *acikv_upsert_row(AcikvProgram *program, AcikvUpsert *upsert, TupleTableSlot *row,
								 TupleTableSlot **old);

#endif
