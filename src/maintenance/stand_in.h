/* Pointers that stand in, during ANALYZE, for large values that are stored inside their rows. */
#ifndef ACIKV_STAND_IN_H
#define ACIKV_STAND_IN_H

#include "executor/tuptable.h"
#include "utils/rel.h"

#include "akv_host.h"

/*
 * Makes the slot's row, which is the newest version with this stamp, as small as heap's would be.
 * Its pointers last as long as the current memory context.
 */
void acikv_stand_in_for_values(Relation table, TupleTableSlot *slot, AkvStamp stamp);

/* As acikv_large_read(), or false if the id is no stand-in's. */
bool acikv_stand_in_read(Relation table, Oid id, size_t offset, size_t length, char *destination);

#endif
