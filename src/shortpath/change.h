/* The part of a program that stands for ModifyTable. */
#ifndef ACIKV_CHANGE_H
#define ACIKV_CHANGE_H

#include "shortpath/program.h"
#include "shortpath/shape.h"

typedef struct AcikvChange AcikvChange;

/* Each of these two begins a run. */
AcikvChange *acikv_change_compile(AcikvProgram *program, const AcikvShape *shape);
void acikv_change_reuse(AcikvProgram *program, AcikvChange *change);

/* Writes rows until there is one for RETURNING.  NULL once all are written. */
TupleTableSlot *acikv_change_next(AcikvProgram *program, AcikvChange *change);

void acikv_change_end(AcikvChange *change);

#endif
