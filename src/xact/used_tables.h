/* The permanent acikv tables that this transaction has read or written. */
#ifndef ACIKV_USED_TABLES_H
#define ACIKV_USED_TABLES_H

#include "utils/rel.h"

void acikv_used_tables_add(Relation relation);

/* Whether a crash could take back nothing of theirs.  When unsure, false. */
bool acikv_used_tables_are_durable(void);

/* Call when the transaction has ended. */
void acikv_used_tables_reset(void);

#endif
