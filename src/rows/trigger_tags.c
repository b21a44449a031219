/*
 * An AFTER trigger's event keeps the TIDs of the two slots, and fetches both versions when it
 * fires, perhaps under another snapshot.  So those TIDs carry tags.  RETURNING reads ctid from the
 * same slots next, with no callback in between, so its projection is wrapped in one that drops the
 * tag.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "executor/executor.h"
#include "nodes/nodeFuncs.h"

#include "compat/executor.h"
#include "rows/running.h"
#include "rows/trigger_tags.h"
#include "table/table.h"
#include "table/tid.h"

static ExecutorStart_hook_type next_executor_start;

/* Those whose RETURNING reads a ctid. */
static dlist_head running_queries = DLIST_STATIC_INIT(running_queries);

static void
untag(TupleTableSlot *slot)
{
	if (slot != NULL && ItemPointerIsValid(&slot->tts_tid) &&
		acikv_is_table_oid(slot->tts_tableOid))
		acikv_tid_retag(&slot->tts_tid, ACIKV_TAG_BASE);
}

/* A row that moves between partitions has its old version in one and its new one in another. */
static Datum
project_untagged(ExprState *wrapper, ExprContext *context, bool *is_null)
{
	ExprState *inner = wrapper->evalfunc_private;

	untag(context->ecxt_scantuple);
	untag(acikv_old_row(context));
	inner->flags =
		(inner->flags & ~ACIKV_ABSENT_ROW_FLAGS) | (wrapper->flags & ACIKV_ABSENT_ROW_FLAGS);
	return ExecEvalExpr(inner, context, is_null);
}

static void
wrap_projections(List *targets, MemoryContext context)
{
	ListCell *cell;

	foreach(cell, targets)
	{
		ResultRelInfo *target = lfirst_node(ResultRelInfo, cell);
		ProjectionInfo *inner = target->ri_projectReturning;

		if (inner == NULL || inner->pi_state.evalfunc == project_untagged)
			continue;

		ProjectionInfo *wrapper = MemoryContextAlloc(context, sizeof(ProjectionInfo));

		*wrapper = *inner;
		wrapper->pi_state.evalfunc = project_untagged;
		wrapper->pi_state.evalfunc_private = &inner->pi_state;
		target->ri_projectReturning = wrapper;
	}
}

/* Only now, since a partition gets its projection when a row is first routed to it. */
void
acikv_tag_slot(Relation relation, TupleTableSlot *slot, unsigned tag)
{
	dlist_iter iterator;

	acikv_tid_retag(&slot->tts_tid, tag);
	dlist_foreach(iterator, &running_queries)
	{
		EState *state = dlist_container(AcikvRunning, link, iterator.cur)->plan->state;

		wrap_projections(state->es_opened_result_relations, state->es_query_cxt);
		wrap_projections(state->es_tuple_routing_result_relations, state->es_query_cxt);
	}
}

bool
acikv_has_deferrable_triggers(Relation relation)
{
	const TriggerDesc *triggers = relation->trigdesc;

	for (int i = 0; triggers != NULL && i < triggers->numtriggers; i++)
		if (triggers->triggers[i].tgdeferrable)
			return true;
	return false;
}

static bool
reads_ctid(Node *node, void *unused)
{
	if (node != NULL && IsA(node, Var))
		return ((Var *) node)->varattno == SelfItemPointerAttributeNumber;
	return expression_tree_walker(node, reads_ctid, NULL);
}

static bool
returns_ctid(Plan *plan)
{
	return plan != NULL && IsA(plan, ModifyTable) &&
		   reads_ctid((Node *) ((ModifyTable *) plan)->returningLists, NULL);
}

static void
executor_start(QueryDesc *query, int flags)
{
	next_executor_start(query, flags);

	const PlannedStmt *statement = query->plannedstmt;
	bool found = statement->hasReturning && returns_ctid(statement->planTree);

	for (int i = 0; statement->hasModifyingCTE && i < list_length(statement->subplans); i++)
		found |= returns_ctid(list_nth(statement->subplans, i));
	if (found)
		acikv_running_add(&running_queries, query->planstate);
}

void
acikv_trigger_tags_init(void)
{
	next_executor_start = ExecutorStart_hook ? ExecutorStart_hook : standard_ExecutorStart;
	ExecutorStart_hook = executor_start;
}
