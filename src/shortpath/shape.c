/*
 * Recognises the plans that the short executor can run, whoever made them:
 *
 *   [Limit] -> [LockRows] -> IndexScan       SELECT
 *   ModifyTable -> IndexScan                 UPDATE, DELETE
 *   ModifyTable -> Result                    INSERT, with or without ON CONFLICT
 *
 * The scan asks for one value in each column of a unique index.  Or it finds the *head* of a queue:
 * it is on any btree, under LockRows and LIMIT 1.  A head may also be the subquery that gives an
 * UPDATE or a DELETE its key.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/stratnum.h"
#include "access/sysattr.h"
#include "access/table.h"
#include "catalog/pg_am_d.h"
#include "catalog/pg_index.h"
#include "nodes/nodeFuncs.h"
#include "parser/parsetree.h"
#include "utils/lsyscache.h"

#include "compat/executor.h"
#include "shortpath/shape.h"
#include "table/table.h"

/* FOR UPDATE OF a subquery that has no table leaves a mark that locks nothing. */
static bool
locks_scanned_rows(const LockRows *lock, const IndexScan *scan)
{
	const PlanRowMark *mark = list_length(lock->rowMarks) == 1 ? linitial(lock->rowMarks) : NULL;

	return mark != NULL && mark->rti == scan->scan.scanrelid &&
		   RowMarkRequiresRowShareLock(mark->markType);
}

static bool
read_rows(Plan *plan, AcikvRowNodes *rows)
{
	if (IsA(plan, Limit))
	{
		rows->limit = (Limit *) plan;
		plan = outerPlan(plan);
	}
	if (IsA(plan, LockRows))
	{
		rows->lock = (LockRows *) plan;
		plan = outerPlan(plan);
	}
	rows->scan = (IndexScan *) plan;
	return IsA(plan, IndexScan) &&
		   (rows->limit == NULL || rows->limit->limitOption != LIMIT_OPTION_WITH_TIES) &&
		   (rows->lock == NULL || locks_scanned_rows(rows->lock, rows->scan));
}

static bool
is_head(const AcikvRowNodes *rows)
{
	const Const *count = rows->limit != NULL ? (Const *) rows->limit->limitCount : NULL;

	return rows->lock != NULL && count != NULL && IsA(count, Const) && !count->constisnull &&
		   DatumGetInt64(count->constvalue) == 1;
}

/* A subquery is run when its value is first needed.  For the key that is at once. */
static bool
is_key_value(const IndexScan *scan, int parameter)
{
	const OpExpr *condition = list_length(scan->indexqual) == 1 ? linitial(scan->indexqual) : NULL;

	if (condition == NULL || !IsA(condition, OpExpr))
		return false;

	const Param *value = lsecond(condition->args);

	if (IsA(value, RelabelType))
		value = (Param *) ((RelabelType *) value)->arg;
	return IsA(value, Param) && value->paramkind == PARAM_EXEC && value->paramid == parameter;
}

static bool
read_head(const PlannedStmt *statement, AcikvShape *shape)
{
	List *subqueries = statement->planTree->initPlan;

	if (list_length(statement->subplans) != 1 || list_length(subqueries) != 1 ||
		shape->rows.scan == NULL || linitial_node(SubPlan, subqueries)->subLinkType != EXPR_SUBLINK)
		return false;
	shape->head_parameter = linitial_int(linitial_node(SubPlan, subqueries)->setParam);
	return is_key_value(shape->rows.scan, shape->head_parameter) &&
		   read_rows(linitial(statement->subplans), &shape->head) && is_head(&shape->head) &&
		   rt_fetch(shape->head.scan->scan.scanrelid, statement->rtable)->relid ==
			   rt_fetch(shape->table, statement->rtable)->relid;
}

static bool
read_modify(ModifyTable *modify, AcikvShape *shape)
{
	Plan *source = outerPlan(modify);

	if (modify->operation == CMD_MERGE || !modify->canSetTag || modify->rootRelation != 0 ||
		modify->withCheckOptionLists != NIL || modify->rowMarks != NIL)
		return false;
	shape->modify = modify;
	shape->table = linitial_int(modify->resultRelations);
	if (modify->operation == CMD_INSERT)
	{
		shape->values = (Result *) source;
		return IsA(source, Result) && outerPlan(source) == NULL && source->qual == NIL &&
			   shape->values->resconstantqual == NULL;
	}

	/* The scan gives the new values and the TID.  Anything more would be for RETURNING. */
	List *assigned = modify->operation == CMD_UPDATE ? linitial(modify->updateColnosLists) : NIL;

	shape->rows.scan = (IndexScan *) source;
	return IsA(source, IndexScan) && shape->rows.scan->scan.scanrelid == shape->table &&
		   list_length(source->targetlist) == list_length(assigned) + 1;
}

bool
acikv_shape_read(const PlannedStmt *statement, AcikvShape *shape)
{
	Plan *top = statement->planTree;

	*shape = (AcikvShape){0};
	if (IsA(top, ModifyTable))
		return read_modify((ModifyTable *) top, shape) &&
			   (statement->subplans == NIL || read_head(statement, shape));
	if (statement->subplans != NIL || !read_rows(top, &shape->rows))
		return false;
	shape->table = shape->rows.scan->scan.scanrelid;
	return true;
}

static bool
has_system_column(const Bitmapset *columns)
{
	int member = -1;

	while ((member = bms_next_member(columns, member)) >= 0)
	{
		int column = member + FirstLowInvalidHeapAttributeNumber;

		if (column >= 0)
			break;
		if (column != MinTransactionIdAttributeNumber && column != MaxTransactionIdAttributeNumber)
			return true;
	}
	return false;
}

bool
acikv_names_system_column(List *permissions)
{
	ListCell *cell;

	foreach(cell, permissions)
		if (has_system_column(((RTEPermissionInfo *) lfirst(cell))->selectedCols))
			return true;
	return false;
}

bool
acikv_is_plain_unique(Relation index)
{
	Form_pg_index form = index->rd_index;

	return form->indisunique && form->indimmediate && form->indisvalid && !form->indcheckxmin &&
		   index->rd_rel->relam == BTREE_AM_OID &&
		   heap_attisnull(index->rd_indextuple, Anum_pg_index_indpred, NULL) &&
		   heap_attisnull(index->rd_indextuple, Anum_pg_index_indexprs, NULL);
}

/* An SQL function's plan can outlive a change of columns.  The ordinary executor reports that. */
static bool
values_fit(List *values, TupleDesc row_type)
{
	ListCell *cell;

	if (list_length(values) != row_type->natts)
		return false;
	foreach(cell, values)
	{
		const TargetEntry *entry = lfirst(cell);
		Form_pg_attribute column = TupleDescAttr(row_type, foreach_current_index(cell));
		bool is_null = IsA(entry->expr, Const) && ((Const *) entry->expr)->constisnull;
		bool must_be_null = column->attisdropped || column->attgenerated;

		if (entry->resjunk ||
			(must_be_null ? !is_null : exprType((Node *) entry->expr) != column->atttypid))
			return false;
	}
	return true;
}

bool
acikv_shape_suits_table(const AcikvShape *shape, Relation table)
{
	if (!acikv_is_table(table) || table->rd_rel->relkind != RELKIND_RELATION)
		return false;
	if (shape->modify != NULL && (table->trigdesc != NULL || table->rd_rel->relispartition))
		return false;
	return shape->values == NULL ||
		   values_fit(shape->values->plan.targetlist, RelationGetDescr(table));
}

/* The index's conditions are in the order of its columns. */
static bool
asks_for_one_key(const IndexScan *scan, Relation index)
{
	ListCell *cell;

	if (!index->rd_index->indisunique ||
		list_length(scan->indexqual) != IndexRelationGetNumberOfKeyAttributes(index))
		return false;
	foreach(cell, scan->indexqual)
	{
		const OpExpr *condition = lfirst_node(OpExpr, cell);
		int position = foreach_current_index(cell);

		if (linitial_node(Var, condition->args)->varattno != position + 1 ||
			get_op_opfamily_strategy(condition->opno, index->rd_opfamily[position]) !=
				BTEqualStrategyNumber)
			return false;
	}
	return true;
}

/* The short executor builds keys only of operators, and does not compute what no one sees. */
static bool
has_plain_expressions(const IndexScan *scan)
{
	ListCell *cell;

	foreach(cell, scan->indexqual)
		if (!IsA(lfirst(cell), OpExpr))
			return false;
	foreach(cell, scan->scan.plan.targetlist)
	{
		const TargetEntry *entry = lfirst(cell);

		if (entry->resjunk && !IsA(entry->expr, Var))
			return false;
	}
	return true;
}

static bool
rows_are_short(const AcikvRowNodes *rows, List *range_table)
{
	const IndexScan *scan = rows->scan;

	if (scan == NULL)
		return true;

	const RangeTblEntry *entry = rt_fetch(scan->scan.scanrelid, range_table);

	if (!has_plain_expressions(scan))
		return false;

	Relation index = index_open(scan->indexid, entry->rellockmode);
	bool is_short =
		index->rd_rel->relam == BTREE_AM_OID && (is_head(rows) || asks_for_one_key(scan, index));

	index_close(index, NoLock);
	return is_short;
}

bool
acikv_plan_is_short(PlannedStmt *statement)
{
	AcikvShape shape;

	if (!acikv_shape_read(statement, &shape))
		return false;

	const RangeTblEntry *entry = rt_fetch(shape.table, statement->rtable);
	Relation table = table_open(entry->relid, NoLock);
	bool suits = acikv_shape_suits_table(&shape, table);

	table_close(table, NoLock);
	return suits && !acikv_names_system_column(statement->permInfos) &&
		   rows_are_short(&shape.rows, statement->rtable) &&
		   rows_are_short(&shape.head, statement->rtable);
}
