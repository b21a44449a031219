/* Keeps the pointers to large values that a table gives out from outliving its time in acikv. */
#ifndef ACIKV_POINTERS_H
#define ACIKV_POINTERS_H

#include "nodes/execnodes.h"
#include "utils/rel.h"

/* Whether a function's variables could keep a pointer that is handed out now. */
bool acikv_function_may_be_running(void);

/* Call when a row with pointers is handed out.  Raises if a rollback could make the table heap. */
void acikv_pointers_note_row(Oid table);

/* The same for all that the workers of a plan may hand out.  Call when it has been started. */
void acikv_pointers_note_parallel_plan(const EState *state);

/* Call when a table is converted to acikv. */
void acikv_pointers_note_conversion(Oid table);

/* Raises if a table that is to leave acikv has given out pointers that may still be followed. */
void acikv_check_no_pointers(Relation table);

void acikv_pointers_init(void);

#endif
