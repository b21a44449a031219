/*
 * The planner hook.  The short path has two halves, and a statement may take either or both: its
 * plan is built directly, and the short executor runs it.  Between them is an ordinary plan.
 */
#include "postgres.h"

#include "optimizer/planner.h"

#include "base/settings.h"
#include "shortpath/direct.h"
#include "shortpath/executor.h"
#include "shortpath/kept.h"
#include "shortpath/planner.h"
#include "shortpath/shape.h"

static planner_hook_type next_planner;

static PlannedStmt *
plan_statement(Query *query, const char *text, int options, ParamListInfo parameters)
{
	PlannedStmt *statement = NULL;

	/* A library whose hook comes after ours may count the query, change it or send it elsewhere. */
	if (acikv_short_path && next_planner == standard_planner && !(options & CURSOR_OPT_SCROLL))
		statement = acikv_plan_directly(query, parameters);
	if (statement == NULL)
		statement = next_planner(query, text, options, parameters);

	/* Even with the setting off, since the plan may be cached for when it is on. */
	if (acikv_plan_is_short(statement))
		acikv_executor_claim(statement);
	return statement;
}

void
acikv_short_path_init(void)
{
	next_planner = planner_hook ? planner_hook : standard_planner;
	planner_hook = plan_statement;
	acikv_executor_init();
	acikv_kept_init();
}
