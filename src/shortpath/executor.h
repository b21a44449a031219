/* Lets a program take the place of a plan's nodes in PostgreSQL's executor. */
#ifndef ACIKV_EXECUTOR_H
#define ACIKV_EXECUTOR_H

#include "nodes/plannodes.h"

/* Marks a plan, and the copies that will be made of it, as one for the short executor. */
void acikv_executor_claim(PlannedStmt *statement);

void acikv_executor_init(void);

#endif
