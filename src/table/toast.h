/* Decides when an acikv table gets a TOAST table: only on its way to another access method. */
#ifndef ACIKV_TOAST_H
#define ACIKV_TOAST_H

#include "utils/rel.h"

/* Callbacks of the access method. */
bool acikv_relation_needs_toast_table(Relation table);
Oid acikv_relation_toast_am(Relation table);

#endif
