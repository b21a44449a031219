/* Finds a unique index whose every column a WHERE clause sets equal to a value. */
#include "postgres.h"

#include "access/genam.h"
#include "access/stratnum.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "utils/lsyscache.h"

#include "shortpath/key_scan.h"
#include "shortpath/shape.h"

/* The operand as a Var if it is the index's column at this position, or NULL. */
static Var *
as_key_column(Node *operand, Relation index, int position)
{
	if (IsA(operand, RelabelType))
		operand = (Node *) ((RelabelType *) operand)->arg;
	if (IsA(operand, Var) &&
		((Var *) operand)->varattno == index->rd_index->indkey.values[position])
		return (Var *) operand;
	return NULL;
}

static bool
collation_matches(Oid collation, Relation index, int position)
{
	Oid indexed = index->rd_indcollation[position];

	return !OidIsValid(indexed) || indexed == collation;
}

/* The condition as "column = value", if it says that of the index's column at this position. */
static OpExpr *
as_key_condition(Node *clause, Relation index, int position)
{
	OpExpr *condition = (OpExpr *) clause;

	if (!IsA(clause, OpExpr) || list_length(condition->args) != 2)
		return NULL;

	bool reversed = as_key_column(linitial(condition->args), index, position) == NULL;
	Node *column = list_nth(condition->args, reversed ? 1 : 0);
	Node *value = list_nth(condition->args, reversed ? 0 : 1);

	if (as_key_column(column, index, position) == NULL ||
		!collation_matches(condition->inputcollid, index, position) || contain_var_clause(value) ||
		contain_volatile_functions(value))
		return NULL;

	Oid equality = reversed ? get_commutator(condition->opno) : condition->opno;

	if (get_op_opfamily_strategy(equality, index->rd_opfamily[position]) != BTEqualStrategyNumber)
		return NULL;
	if (reversed)
	{
		condition = (OpExpr *) make_opclause(equality, BOOLOID, false, (Expr *) column,
											 (Expr *) value, InvalidOid, condition->inputcollid);
		set_opfuncid(condition);
	}
	return condition;
}

/* The same condition on the index's own column, as the executor wants it. */
static OpExpr *
on_index_column(const OpExpr *condition, Relation index, int position)
{
	OpExpr *copy = palloc(sizeof(OpExpr));
	Var *column = copyObject(as_key_column(linitial(condition->args), index, position));

	column->varno = INDEX_VAR;
	column->varattno = (AttrNumber) (position + 1);
	*copy = *condition;
	copy->args = list_make2(column, lsecond(condition->args));
	return copy;
}

/* Moves a condition for the index's column at this position from the filter to the key. */
static bool
add_key_column(IndexScan *scan, Relation index, int position)
{
	ListCell *cell;

	foreach(cell, scan->scan.plan.qual)
	{
		OpExpr *condition = as_key_condition(lfirst(cell), index, position);

		if (condition == NULL)
			continue;
		scan->scan.plan.qual = list_delete_cell(scan->scan.plan.qual, cell);
		scan->indexqualorig = lappend(scan->indexqualorig, condition);
		scan->indexqual = lappend(scan->indexqual, on_index_column(condition, index, position));
		return true;
	}
	return false;
}

/* Rows with one key are in order by any of its columns. */
static bool
is_key_order(SortGroupClause *order, List *output, Relation index)
{
	Node *sorted = get_sortgroupclause_expr(order, output);

	for (int i = 0; i < IndexRelationGetNumberOfKeyAttributes(index); i++)
		if (as_key_column(sorted, index, i) != NULL &&
			collation_matches(exprCollation(sorted), index, i) &&
			op_in_opfamily(order->sortop, index->rd_opfamily[i]))
			return true;
	return false;
}

static IndexScan *
scan_of_index(const Query *query, Relation index, List *conditions)
{
	IndexScan *scan = makeNode(IndexScan);
	ListCell *cell;

	scan->scan.scanrelid = ACIKV_TABLE_ENTRY;
	scan->scan.plan.qual = list_copy(conditions);
	scan->indexid = RelationGetRelid(index);
	scan->indexorderdir = ForwardScanDirection;
	for (int i = 0; i < IndexRelationGetNumberOfKeyAttributes(index); i++)
		if (!add_key_column(scan, index, i))
			return NULL;
	foreach(cell, query->sortClause)
		if (!is_key_order(lfirst(cell), query->targetList, index))
			return NULL;
	return scan;
}

static Cost
cost_of(PlannerInfo *root, Node *condition)
{
	QualCost cost;

	cost_qual_eval_node(&cost, condition, root);
	return cost.per_tuple;
}

/* The planner's order, on which it can depend whether a condition that would fail is reached. */
static List *
cheapest_first(PlannerInfo *root, List *conditions)
{
	List *sorted = NIL;
	ListCell *cell;

	if (list_length(conditions) < 2)
		return conditions;

	Cost *costs = palloc(list_length(conditions) * sizeof(Cost));

	foreach(cell, conditions)
	{
		Cost cost = cost_of(root, lfirst(cell));
		int place = list_length(sorted);

		for (; place > 0 && costs[place - 1] > cost; place--)
			costs[place] = costs[place - 1];
		costs[place] = cost;
		sorted = list_insert_nth(sorted, place, lfirst(cell));
	}
	return sorted;
}

IndexScan *
acikv_plan_key_scan(PlannerInfo *root, Relation table, List *conditions)
{
	LOCKMODE mode = rt_fetch(ACIKV_TABLE_ENTRY, root->parse->rtable)->rellockmode;
	List *indexes = RelationGetIndexList(table);
	IndexScan *scan = NULL;

	for (int i = 0; i < list_length(indexes) && scan == NULL; i++)
	{
		Relation index = index_open(list_nth_oid(indexes, i), mode);

		if (acikv_is_plain_unique(index))
			scan = scan_of_index(root->parse, index, conditions);
		index_close(index, NoLock);
	}
	if (scan != NULL)
		scan->scan.plan.qual = cheapest_first(root, scan->scan.plan.qual);
	return scan;
}
