/* Decides when an acikv table gets a TOAST table: only on its way to another access method. */
#ifndef ACIKV_TOAST_H
#define ACIKV_TOAST_H

#include "nodes/parsenodes.h"
#include "utils/rel.h"

/* Callbacks of the access method. */
bool acikv_relation_needs_toast_table(Relation table);
Oid acikv_relation_toast_am(Relation table);

/* Call around each utility statement, with NULL for any but ALTER TABLE.  Returns the last one. */
const AlterTableStmt *acikv_toast_set_running_alter(const AlterTableStmt *statement);

#endif
