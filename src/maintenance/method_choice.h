/* Watches which tables become acikv tables, and which do not. */
#ifndef ACIKV_METHOD_CHOICE_H
#define ACIKV_METHOD_CHOICE_H

#include "nodes/plannodes.h"

/* Call before a utility statement.  Returns the one to run: `plan`, or a changed copy. */
PlannedStmt *acikv_choose_method(PlannedStmt *plan);

void acikv_method_choice_init(void);

#endif
