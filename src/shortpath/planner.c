/*
 * The planner hook.  The short path has two halves, and a statement may take either or both: its
 * plan is built directly, and the short executor runs it.  Between them is an ordinary plan.
 */
#include "postgres.h"

#include "catalog/pg_am_d.h"
#include "optimizer/planner.h"
#include "utils/syscache.h"

#include "base/settings.h"
#include "shortpath/direct.h"
#include "shortpath/executor.h"
#include "shortpath/kept.h"
#include "shortpath/planner.h"
#include "shortpath/shape.h"

static planner_hook_type next_planner;

/* The quickest way to leave heap's statements alone. */
static bool
starts_with_heap_table(const Query *query)
{
	const RangeTblEntry *entry = query->rtable != NIL ? linitial(query->rtable) : NULL;

	if (entry == NULL || entry->rtekind != RTE_RELATION)
		return false;
	return GetSysCacheOid1(RELOID, Anum_pg_class_relam, ObjectIdGetDatum(entry->relid)) ==
		   HEAP_TABLE_AM_OID;
}

static PlannedStmt *
plan_statement(Query *query, const char *text, int options, ParamListInfo parameters)
{
	PlannedStmt *statement = NULL;

	if (starts_with_heap_table(query))
		return next_planner(query, text, options, parameters);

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
