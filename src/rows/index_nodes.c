/*
 * Runs the executor's index scans and index-only scans through index_scan.h.
 *
 * Only the function that gets the next row is replaced.  The node keeps its descriptor and keys
 * where PostgreSQL has them, so rescans, parallel scans and EXPLAIN work as ever.  EvalPlanQual
 * runs copies of the nodes, which are left alone.  A B-tree never asks for a recheck.
 */
#include "postgres.h"

#include "access/relscan.h"
#include "catalog/pg_am_d.h"
#include "catalog/pg_type_d.h"
#include "executor/executor.h"

#include "compat/scans.h"
#include "rows/index_nodes.h"
#include "rows/index_scan.h"
#include "table/table.h"

static ScanDirection
direction_of(const ScanState *node, ScanDirection planned)
{
	ScanDirection direction = node->ps.state->es_direction;

	return ScanDirectionIsBackward(planned) ? -direction : direction;
}

static IndexScanDesc
begin_scan(ScanState *node, Relation index, ScanKey keys, int key_count, bool keys_only)
{
	IndexScanDesc scan = acikv_index_beginscan(node->ss_currentRelation, index,
											   node->ps.state->es_snapshot, key_count);

	acikv_count_searches_in(scan, node);
	scan->xs_want_itup = keys_only;
	index_rescan(scan, keys, key_count, NULL, 0);
	return scan;
}

static bool
never_rechecked(ScanState *node, TupleTableSlot *slot)
{
	elog(ERROR, "unexpected recheck in a scan of an acikv table");
}

/* ---- Index scans ---- */

static TupleTableSlot *
next_row(ScanState *base)
{
	IndexScanState *node = (IndexScanState *) base;
	ScanDirection direction = direction_of(base, ((IndexScan *) base->ps.plan)->indexorderdir);

	if (node->iss_ScanDesc == NULL)
		node->iss_ScanDesc = begin_scan(base, node->iss_RelationDesc, node->iss_ScanKeys,
										node->iss_NumScanKeys, false);
	if (!acikv_index_next_slot(node->iss_ScanDesc, direction, base->ss_ScanTupleSlot))
		ExecClearTuple(base->ss_ScanTupleSlot);
	return base->ss_ScanTupleSlot;
}

static TupleTableSlot *
run_index_scan(PlanState *base)
{
	IndexScanState *node = (IndexScanState *) base;

	if (node->iss_NumRuntimeKeys > 0 && !node->iss_RuntimeKeysReady)
		ExecReScan(base);
	return ExecScan(&node->ss, next_row, never_rechecked);
}

/* ---- Index-only scans ---- */

static inline TupleTableSlot *
next_key(ScanState *base, bool one_way)
{
	IndexOnlyScanState *node = (IndexOnlyScanState *) base;
	ScanDirection direction = direction_of(base, ((IndexOnlyScan *) base->ps.plan)->indexorderdir);
	TupleTableSlot *slot = ExecClearTuple(base->ss_ScanTupleSlot);
	uint64 fetches = 0;

	if (node->ioss_ScanDesc == NULL)
		node->ioss_ScanDesc = begin_scan(base, node->ioss_RelationDesc, node->ioss_ScanKeys,
										 node->ioss_NumScanKeys, true);

	IndexScanDesc scan = node->ioss_ScanDesc;
	bool found = acikv_index_next_key(scan, direction, node->ioss_TableSlot, one_way, &fetches);

	if (fetches > 0)
	{
		InstrCountTuples2(node, fetches);
		ExecClearTuple(node->ioss_TableSlot);
	}
	if (!found)
		return slot;
	index_deform_tuple(scan->xs_itup, scan->xs_itupdesc, slot->tts_values, slot->tts_isnull);
	return ExecStoreVirtualTuple(slot);
}

static TupleTableSlot *
next_key_one_way(ScanState *node)
{
	return next_key(node, true);
}

static TupleTableSlot *
next_key_any_way(ScanState *node)
{
	return next_key(node, false);
}

static inline TupleTableSlot *
run_index_only_scan(PlanState *base, ExecScanAccessMtd next)
{
	IndexOnlyScanState *node = (IndexOnlyScanState *) base;

	if (node->ioss_NumRuntimeKeys > 0 && !node->ioss_RuntimeKeysReady)
		ExecReScan(base);
	return ExecScan(&node->ss, next, never_rechecked);
}

static TupleTableSlot *
run_index_only_one_way(PlanState *node)
{
	return run_index_only_scan(node, next_key_one_way);
}

static TupleTableSlot *
run_index_only_any_way(PlanState *node)
{
	return run_index_only_scan(node, next_key_any_way);
}

/* ---- Adopting ---- */

/* EXPLAIN without ANALYZE opens no index. */
static bool
is_btree(Relation index)
{
	return index != NULL && index->rd_rel->relam == BTREE_AM_OID;
}

/* An index stores a name without its padding, which PostgreSQL's own node puts back. */
static bool
stores_names(Relation index)
{
	for (int i = 0; i < RelationGetDescr(index)->natts; i++)
		if (TupleDescAttr(RelationGetDescr(index), i)->atttypid == CSTRINGOID)
			return true;
	return false;
}

void
acikv_index_node_adopt(ScanState *node, bool one_way)
{
	if (!acikv_is_table(node->ss_currentRelation))
		return;
	if (IsA(node, IndexScanState))
	{
		if (one_way && is_btree(((IndexScanState *) node)->iss_RelationDesc))
			ExecSetExecProcNode(&node->ps, run_index_scan);
		return;
	}

	Relation index = ((IndexOnlyScanState *) node)->ioss_RelationDesc;

	if (is_btree(index) && !stores_names(index))
		ExecSetExecProcNode(&node->ps, one_way ? run_index_only_one_way : run_index_only_any_way);
}
