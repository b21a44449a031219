/*
 * Lets a program take the place of a plan's nodes in PostgreSQL's executor.
 *
 * ExecutorStart is given the statement with an empty tree.  So PostgreSQL still checks privileges
 * and read-only mode, registers the snapshots and sends the rows, and every library's hooks run as
 * ever.  Once it has started, the statement is put back, and the query's only node is a *stand-in*
 * that gets its rows from the program.
 */
#include "postgres.h"

#include "commands/explain.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/extensible.h"
#include "tcop/pquery.h"
#include "utils/memutils.h"

#include "base/settings.h"
#include "rows/reader.h"
#include "shortpath/executor.h"
#include "shortpath/kept.h"

/* In the top node's plan_node_id, which is otherwise 0, and matters only in parallel plans. */
#define CLAIMED (-0xAC1)
#define CLAIMED_AND_RUN (-0xAC2)

typedef struct StandIn
{
	CustomScanState base;
	AcikvProgram *program;
	AcikvKept *kept; /* where the program goes afterwards, or NULL */
} StandIn;

static ExecutorStart_hook_type next_executor_start;

/* There has to be a node, and this is the one whose start makes neither a slot nor a context. */
static BitmapOr empty_tree = {.plan.type = T_BitmapOr};

/* What InitPlan() would have done with the tree. */
static PlanState *
start_nodes(EState *estate, int flags)
{
	const PlannedStmt *statement = estate->es_plannedstmt;
	ListCell *cell;

	foreach(cell, statement->subplans)
		estate->es_subplanstates =
			lappend(estate->es_subplanstates,
					ExecInitNode(lfirst(cell), estate, flags & EXEC_FLAG_EXPLAIN_ONLY));
	return ExecInitNode(statement->planTree, estate, flags);
}

/* ---- The stand-in ---- */

static TupleTableSlot *
next_row(PlanState *node)
{
	CHECK_FOR_INTERRUPTS();
	return acikv_program_next(((StandIn *) node)->program);
}

static void
end_stand_in(CustomScanState *node)
{
	StandIn *self = (StandIn *) node;

	if (node->custom_ps != NIL)
		ExecEndNode(linitial(node->custom_ps));
	acikv_program_end(self->program);
	if (self->kept != NULL)
		acikv_kept_put(self->kept, self->program);
}

static void
rescan_stand_in(CustomScanState *node)
{
	elog(ERROR, "the short path cannot rewind");
}

/* For auto_explain, which shows the plan that the program ran as the stand-in's child. */
static void
explain_stand_in(CustomScanState *node, List *ancestors, ExplainState *explain)
{
	EState *estate = node->ss.ps.state;
	MemoryContext caller = MemoryContextSwitchTo(estate->es_query_cxt);

	if (node->custom_ps == NIL)
		node->custom_ps = list_make1(start_nodes(estate, EXEC_FLAG_EXPLAIN_ONLY));
	MemoryContextSwitchTo(caller);
}

static const CustomExecMethods stand_in_callbacks = {.CustomName = "acikv short path",
													 .EndCustomScan = end_stand_in,
													 .ReScanCustomScan = rescan_stand_in,
													 .ExplainCustomScan = explain_stand_in};

static const CustomScanMethods stand_in_methods = {.CustomName = "acikv short path"};

static CustomScan stand_in_plan = {.scan.plan = {.type = T_CustomScan, .plan_rows = 1},
								   .methods = &stand_in_methods};

/* The end of a custom scan clears two slots. */
static TupleTableSlot empty_slot = {
	.type = T_TupleTableSlot, .tts_flags = TTS_FLAG_EMPTY, .tts_ops = &TTSOpsVirtual};

static PlanState *
make_stand_in(EState *estate, AcikvProgram *program, AcikvKept *kept)
{
	StandIn *self = palloc0(sizeof(StandIn));
	PlanState *node = &self->base.ss.ps;

	node->type = T_CustomScanState;
	node->plan = &stand_in_plan.scan.plan;
	node->state = estate;
	node->ExecProcNode = next_row;
	node->ExecProcNodeReal = next_row;
	node->ps_ResultTupleDesc = program->output_type;
	node->ps_ResultTupleSlot = &empty_slot;
	self->base.ss.ss_ScanTupleSlot = &empty_slot;
	self->base.methods = &stand_in_callbacks;
	self->program = program;
	self->kept = kept;
	return node;
}

/* ---- Starting ---- */

/* A cursor's nodes are searched for WHERE CURRENT OF.  It has no query until that has started. */
static bool
is_opening_cursor(void)
{
	return ActivePortal != NULL && ActivePortal->strategy == PORTAL_ONE_SELECT &&
		   ActivePortal->queryDesc == NULL && ActivePortal->visible &&
		   ActivePortal->name[0] != '\0';
}

static bool
may_run_short(const QueryDesc *query, int flags)
{
	return acikv_short_path && (flags & ~EXEC_FLAG_SKIP_TRIGGERS) == 0 &&
		   query->instrument_options == 0 && !acikv_reads_lock() && !is_opening_cursor();
}

static void
start_without_nodes(QueryDesc *query, int flags)
{
	PlannedStmt *statement = query->plannedstmt;
	PlannedStmt *copy = palloc(sizeof(PlannedStmt));

	*copy = *statement;
	copy->planTree = &empty_tree.plan;
	copy->subplans = NIL;
	query->plannedstmt = copy;
	next_executor_start(query, flags);
	query->plannedstmt = statement;
	query->estate->es_plannedstmt = statement;
	pfree(copy);
}

/* Fails if an inner hook has asked for row counts, or the table has changed under the plan. */
static bool
start_program(QueryDesc *query)
{
	Plan *plan = query->plannedstmt->planTree;

	if (query->instrument_options != 0)
		return false;

	/* Most plans are run only once. */
	AcikvKept *kept = plan->plan_node_id == CLAIMED_AND_RUN ? acikv_kept_find(plan) : NULL;
	AcikvProgram *program = kept != NULL ? acikv_kept_begin(kept, query->estate)
										 : acikv_program_create(query->estate, false);

	if (program == NULL)
		return false;
	plan->plan_node_id = CLAIMED_AND_RUN;
	query->planstate = make_stand_in(query->estate, program, kept);
	query->tupDesc = program->output_type;
	return true;
}

static void
start_ordinarily(QueryDesc *query)
{
	EState *estate = query->estate;

	query->planstate = start_nodes(estate, estate->es_top_eflags);
	query->tupDesc = ExecGetResultType(query->planstate);
	if (query->operation == CMD_SELECT)
	{
		estate->es_junkFilter =
			ExecInitJunkFilter(query->planstate->plan->targetlist,
							   ExecInitExtraTupleSlot(estate, NULL, &TTSOpsVirtual));
		query->tupDesc = estate->es_junkFilter->jf_cleanTupType;
	}
}

static void
executor_start(QueryDesc *query, int flags)
{
	int mark = query->plannedstmt->planTree->plan_node_id;

	if ((mark != CLAIMED && mark != CLAIMED_AND_RUN) || !may_run_short(query, flags))
	{
		next_executor_start(query, flags);
		return;
	}
	start_without_nodes(query, flags);

	MemoryContext caller = MemoryContextSwitchTo(query->estate->es_query_cxt);

	if (!start_program(query))
		start_ordinarily(query);
	MemoryContextSwitchTo(caller);
}

void
acikv_executor_claim(PlannedStmt *statement)
{
	statement->planTree->plan_node_id = CLAIMED;
}

void
acikv_executor_init(void)
{
	MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);

	/* EXPLAIN names only the tables that it has met: the target, and EXCLUDED or a subquery's. */
	stand_in_plan.custom_relids = bms_add_range(NULL, 1, 2);
	MemoryContextSwitchTo(caller);

	next_executor_start = ExecutorStart_hook ? ExecutorStart_hook : standard_ExecutorStart;
	ExecutorStart_hook = executor_start;
}
