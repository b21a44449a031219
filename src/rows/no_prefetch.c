/*
 * Switches prefetching off in bitmap scans of acikv tables.
 *
 * Before 18, a bitmap scan prefetches from the relation's file without asking the access method.
 * That is a wasted system call for each block, and an error beyond the file's first segment.
 *
 * So each plan's bitmap scans of acikv tables have prefetching switched off as the plan starts; the
 * processes of a parallel scan must agree on it beforehand.  EvalPlanQual starts copies of the plan
 * later and calls no hook, so those are found when they read their first block.
 */
#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "utils/memutils.h"

#include "compat/scans.h"
#include "rows/no_prefetch.h"
#include "rows/running.h"
#include "table/table.h"

static dlist_head running_queries = DLIST_STATIC_INIT(running_queries);

bool
acikv_no_prefetch_in_scan(BitmapHeapScanState *scan)
{
	return acikv_is_table(scan->ss.ss_currentRelation) && acikv_stop_prefetching(scan);
}

void
acikv_no_prefetch_follow(PlanState *plan)
{
	acikv_running_add(&running_queries, plan);
}

static bool disable_in_node(PlanState *node, void *unused);

static void
disable_in_recheck(EPQState *recheck)
{
	ListCell *cell;

	if (recheck->recheckestate == NULL)
		return;
	disable_in_node(recheck->recheckplanstate, NULL);
	foreach(cell, recheck->recheckestate->es_subplanstates)
		disable_in_node(lfirst(cell), NULL);
}

static bool
disable_in_node(PlanState *node, void *unused)
{
	if (node == NULL)
		return false;

	if (IsA(node, BitmapHeapScanState))
		(void) acikv_no_prefetch_in_scan((BitmapHeapScanState *) node);
	else if (IsA(node, ModifyTableState))
		disable_in_recheck(&((ModifyTableState *) node)->mt_epqstate);
	else if (IsA(node, LockRowsState))
		disable_in_recheck(&((LockRowsState *) node)->lr_epqstate);
	return planstate_tree_walker(node, disable_in_node, NULL);
}

/* The query whose own context this is, or NULL. */
static AcikvRunning *
find_query(MemoryContext context)
{
	dlist_iter iterator;

	dlist_foreach(iterator, &running_queries)
	{
		AcikvRunning *query = dlist_container(AcikvRunning, link, iterator.cur);

		if (query->plan->state->es_query_cxt == context)
			return query;
	}
	return NULL;
}

void
acikv_no_prefetch_in_recheck(MemoryContext query_context)
{
	/* A recheck's context lies below that of its query, or below another recheck's. */
	for (MemoryContext context = query_context; context; context = MemoryContextGetParent(context))
	{
		AcikvRunning *query = find_query(context);

		if (query == NULL)
			continue;
		if (context != query_context)
			disable_in_node(query->plan, NULL);
		return;
	}
}
