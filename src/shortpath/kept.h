/* Keeps a plan's program from one run to the next. */
#ifndef ACIKV_KEPT_H
#define ACIKV_KEPT_H

#include "shortpath/program.h"

/* A plan's place for a program.  It lasts as long as the plan. */
typedef struct AcikvKept AcikvKept;

AcikvKept *acikv_kept_find(Plan *plan);

/* As acikv_program_create(), but with the program that was kept if that is still good. */
AcikvProgram *acikv_kept_begin(AcikvKept *kept, EState *host);

/* Offers a program that has ended without an error. */
void acikv_kept_put(AcikvKept *kept, AcikvProgram *program);

void acikv_kept_init(void);

#endif
