/* Builds the plan of a statement on one row without the planner's search. */
#ifndef ACIKV_DIRECT_H
#define ACIKV_DIRECT_H

#include "nodes/params.h"
#include "nodes/parsenodes.h"
#include "nodes/plannodes.h"

/* Returns NULL, and leaves the query as it was, if the statement needs the planner. */
PlannedStmt *acikv_plan_directly(Query *query, ParamListInfo parameters);

#endif
