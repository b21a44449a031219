/*
 * Does the work of ExecScan() and SeqNext() in one function, since their calls cost a narrow row as
 * much as reading it.
 *
 * As with index_nodes.c, only that function is replaced, and EvalPlanQual's copies are left alone.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "pgstat.h"

#include "rows/seq_node.h"
#include "rows/seqscan.h"

static pg_noinline bool
next_row_slowly(ScanState *node)
{
	const EState *estate = node->ps.state;

	if (node->ss_currentScanDesc == NULL)
		node->ss_currentScanDesc =
			table_beginscan(node->ss_currentRelation, estate->es_snapshot, 0, NULL);
	return acikv_scan_getnextslot(node->ss_currentScanDesc, estate->es_direction,
								  node->ss_ScanTupleSlot);
}

static pg_attribute_always_inline bool
next_row(ScanState *node)
{
	AcikvScan *scan = (AcikvScan *) node->ss_currentScanDesc;

	CHECK_FOR_INTERRUPTS();
	if (unlikely(scan == NULL || scan->position + 1 >= scan->batch.count ||
				 !ScanDirectionIsForward(node->ps.state->es_direction)))
		return next_row_slowly(node);
	acikv_scan_store(scan, &scan->batch.rows[++scan->position], node->ss_ScanTupleSlot);
	pgstat_count_heap_getnext(scan->base.rs_rd);
	return true;
}

static TupleTableSlot *
run_plain(PlanState *base)
{
	ScanState *node = (ScanState *) base;

	return next_row(node) ? node->ss_ScanTupleSlot : NULL;
}

static TupleTableSlot *
run_with_expressions(PlanState *base)
{
	ScanState *node = (ScanState *) base;
	ExprContext *context = base->ps_ExprContext;
	ProjectionInfo *projection = base->ps_ProjInfo;

	for (;;)
	{
		ResetExprContext(context);
		if (!next_row(node))
			return projection != NULL ? ExecClearTuple(projection->pi_state.resultslot) : NULL;
		context->ecxt_scantuple = node->ss_ScanTupleSlot;
		if (ExecQual(base->qual, context))
			return projection != NULL ? ExecProject(projection) : node->ss_ScanTupleSlot;
		InstrCountFiltered1(node, 1);
	}
}

void
acikv_seq_node_adopt(SeqScanState *node)
{
	PlanState *base = &node->ss.ps;
	Snapshot snapshot = base->state->es_snapshot;

	if (!acikv_is_table(node->ss.ss_currentRelation) || snapshot == NULL ||
		snapshot->snapshot_type != SNAPSHOT_MVCC)
		return;
	ExecSetExecProcNode(
		base, base->qual == NULL && base->ps_ProjInfo == NULL ? run_plain : run_with_expressions);
}
