/* Visits each node of a plan once, for what the executor does without asking the access method. */
#include "postgres.h"

#include "executor/executor.h"
#include "nodes/nodeFuncs.h"

#include "rows/index_nodes.h"
#include "rows/no_prefetch.h"
#include "rows/plan_start.h"
#include "rows/seq_node.h"
#include "table/pointers.h"

typedef struct Visit
{
	bool one_way; /* nothing above will turn a scan round, or mark a position in it */
	bool has_bitmap_scan;
} Visit;

static ExecutorStart_hook_type next_executor_start;

static bool
visit_node(PlanState *node, Visit *visit)
{
	if (node == NULL)
		return false;

	bool one_way = visit->one_way;

	if (IsA(node, IndexScanState) || IsA(node, IndexOnlyScanState))
		acikv_index_node_adopt((ScanState *) node, one_way);
	else if (IsA(node, SeqScanState))
		acikv_seq_node_adopt((SeqScanState *) node);
	else if (IsA(node, BitmapHeapScanState))
		visit->has_bitmap_scan |= acikv_no_prefetch_in_scan((BitmapHeapScanState *) node);
	else if (IsA(node, MergeJoinState))
		visit->one_way = false;
	planstate_tree_walker(node, visit_node, visit);
	visit->one_way = one_way;
	return false;
}

static void
start_plan(QueryDesc *description, int flags)
{
	Visit visit = {.one_way = !(flags & (EXEC_FLAG_BACKWARD | EXEC_FLAG_MARK))};

	next_executor_start(description, flags);
	visit_node(description->planstate, &visit);
	if (visit.has_bitmap_scan)
		acikv_no_prefetch_follow(description->planstate);
	if (description->plannedstmt->parallelModeNeeded && !(flags & EXEC_FLAG_EXPLAIN_ONLY))
		acikv_pointers_note_parallel_plan(description->estate);
}

void
acikv_plan_start_init(void)
{
	next_executor_start = ExecutorStart_hook ? ExecutorStart_hook : standard_ExecutorStart;
	ExecutorStart_hook = start_plan;
}
