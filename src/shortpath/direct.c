/*
 * Builds the plan of a statement on one row without the planner's search.
 *
 * The result is the tree that standard_planner() gives when it picks the unique index, so any
 * executor can run it and EXPLAIN can show it.  What is left out is paths, statistics and costs.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xlog.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/plancat.h"
#include "optimizer/planmain.h"
#include "optimizer/planner.h"
#include "optimizer/prep.h"
#include "utils/lsyscache.h"

#include "compat/executor.h"
#include "shortpath/direct.h"
#include "shortpath/key_scan.h"
#include "shortpath/shape.h"
#include "table/table.h"

/* The only PARAM_EXEC: it makes the scan start again for each EvalPlanQual recheck. */
#define RECHECK_PARAMETER 0

/* ---- Which statements ---- */

static bool
has_only_plain_clauses(const Query *query)
{
	return query->commandType != CMD_MERGE && !query->hasAggs && !query->hasWindowFuncs &&
		   !query->hasTargetSRFs && !query->hasSubLinks && !query->hasRowSecurity &&
		   query->cteList == NIL && query->groupClause == NIL && query->groupingSets == NIL &&
		   query->havingQual == NULL && query->windowClause == NIL &&
		   query->distinctClause == NIL && query->setOperations == NULL &&
		   query->withCheckOptions == NIL && query->limitOption != LIMIT_OPTION_WITH_TIES;
}

static bool
is_on_one_table(const Query *query)
{
	bool has_excluded = query->onConflict != NULL && query->onConflict->exclRelIndex != 0;

	if (list_length(query->rtable) != (has_excluded ? 2 : 1))
		return false;

	const RangeTblEntry *entry = linitial(query->rtable);

	if (entry->rtekind != RTE_RELATION || entry->relkind != RELKIND_RELATION ||
		entry->tablesample != NULL || entry->securityQuals != NIL)
		return false;
	if (query->commandType == CMD_INSERT)
		return query->jointree->fromlist == NIL && query->jointree->quals == NULL;
	return list_length(query->jointree->fromlist) == 1 && query->jointree->quals != NULL;
}

static bool
is_plain_table(Relation table, const RangeTblEntry *entry)
{
	return acikv_is_table(table) && !(entry->inh && table->rd_rel->relhassubclass) &&
		   !table->rd_rel->relispartition && !acikv_has_virtual_columns(table) &&
		   (RelationIsPermanent(table) || !RecoveryInProgress());
}

static bool
settings_ask_for_planner(void)
{
	return !enable_indexscan || debug_parallel_query != DEBUG_PARALLEL_OFF ||
		   constraint_exclusion == CONSTRAINT_EXCLUSION_ON;
}

/* ---- Expressions ---- */

static void *
simplify(PlannerInfo *root, void *expression)
{
	return expression == NULL ? NULL : eval_const_expressions(root, expression);
}

static List *
simplify_conditions(PlannerInfo *root, Node *where)
{
	return make_ands_implicit(canonicalize_qual(simplify(root, where), false));
}

/* The executor has the row that could not be inserted as its inner tuple. */
static bool
point_excluded_at_inner(Node *node, void *unused)
{
	if (node == NULL)
		return false;
	if (IsA(node, Var) && ((Var *) node)->varno != ACIKV_TABLE_ENTRY)
		((Var *) node)->varno = INNER_VAR;
	return expression_tree_walker(node, point_excluded_at_inner, NULL);
}

/* ---- Nodes ---- */

static int
width_of(List *output)
{
	int width = 0;
	ListCell *cell;

	foreach(cell, output)
	{
		Node *value = (Node *) lfirst_node(TargetEntry, cell)->expr;

		width += get_typavgwidth(exprType(value), exprTypmod(value));
	}
	return width;
}

static void
stack(Plan *upper, Plan *lower)
{
	upper->lefttree = lower;
	upper->total_cost = lower->total_cost;
	upper->plan_rows = lower->plan_rows;
}

/* For a node that hands on the rows of the one below. */
static Plan *
stack_passing_rows(Plan *upper, Plan *lower)
{
	ListCell *cell;

	stack(upper, lower);
	upper->plan_width = lower->plan_width;
	foreach(cell, lower->targetlist)
	{
		TargetEntry *entry = flatCopyTargetEntry(lfirst(cell));

		if (!IsA(entry->expr, Const))
			entry->expr = (Expr *) makeVarFromTargetEntry(OUTER_VAR, entry);
		upper->targetlist = lappend(upper->targetlist, entry);
	}
	return upper;
}

/* The node that finds the row or makes it, as yet without a target list; or NULL. */
static Plan *
plan_source(PlannerInfo *root, Relation table)
{
	Query *query = root->parse;
	ListCell *cell;

	if (query->commandType == CMD_INSERT)
		return &makeNode(Result)->plan;

	List *conditions = simplify_conditions(root, query->jointree->quals);

	/* The planner checks a condition without columns before the scan, in a node of its own. */
	foreach(cell, conditions)
		if (!contain_var_clause(lfirst(cell)))
			return NULL;

	IndexScan *scan = acikv_plan_key_scan(root, table, conditions);

	if (scan == NULL)
		return NULL;
	query->jointree->quals = (Node *) list_concat_copy(scan->indexqualorig, scan->scan.plan.qual);
	scan->scan.plan.total_cost = 2 * random_page_cost;
	return &scan->scan.plan;
}

static PlanRowMark *
plan_row_mark(const Query *query)
{
	const RowMarkClause *clause = linitial(query->rowMarks);
	PlanRowMark *mark = makeNode(PlanRowMark);

	mark->rti = ACIKV_TABLE_ENTRY;
	mark->prti = ACIKV_TABLE_ENTRY;
	mark->rowmarkId = 1;
	mark->markType = select_rowmark_type(linitial(query->rtable), clause->strength);
	mark->allMarkTypes = 1 << mark->markType;
	mark->strength = clause->strength;
	mark->waitPolicy = clause->waitPolicy;
	return mark;
}

static void
plan_output(PlannerInfo *root, Plan *source)
{
	Query *query = root->parse;

	linitial_node(RangeTblEntry, query->rtable)->inh = false;
	if (query->rowMarks != NIL)
		root->rowMarks = list_make1(plan_row_mark(query));
	query->targetList = simplify(root, query->targetList);
	query->returningList = simplify(root, query->returningList);
	preprocess_targetlist(root);
	query->targetList = root->processed_tlist;

	source->targetlist = query->targetList;
	source->total_cost += cpu_tuple_cost;
	source->plan_rows = 1;
	source->plan_width = width_of(source->targetlist);
}

static Plan *
plan_select(PlannerInfo *root, Plan *plan)
{
	Query *query = root->parse;

	if (root->rowMarks != NIL)
	{
		LockRows *lock = makeNode(LockRows);

		lock->rowMarks = root->rowMarks;
		lock->epqParam = RECHECK_PARAMETER;
		plan = stack_passing_rows(&lock->plan, plan);
	}
	query->limitOffset = simplify(root, query->limitOffset);
	query->limitCount = simplify(root, query->limitCount);
	if (limit_needed(query))
	{
		Limit *limit = makeNode(Limit);

		limit->limitOffset = query->limitOffset;
		limit->limitCount = query->limitCount;
		limit->limitOption = query->limitOption;
		plan = stack_passing_rows(&limit->plan, plan);
	}
	return plan;
}

static void
plan_conflict(PlannerInfo *root, ModifyTable *modify)
{
	OnConflictExpr *clause = root->parse->onConflict;

	clause->arbiterElems = simplify(root, clause->arbiterElems);
	clause->arbiterWhere = (Node *) simplify_conditions(root, clause->arbiterWhere);
	clause->onConflictSet = simplify(root, clause->onConflictSet);
	clause->onConflictWhere = (Node *) simplify_conditions(root, clause->onConflictWhere);
	point_excluded_at_inner((Node *) clause->onConflictSet, NULL);
	point_excluded_at_inner(clause->onConflictWhere, NULL);

	modify->onConflictAction = clause->action;
	modify->arbiterIndexes = infer_arbiter_indexes(root);
	modify->onConflictSet = clause->onConflictSet;
	modify->onConflictCols = extract_update_targetlist_colnos(clause->onConflictSet);
	modify->onConflictWhere = clause->onConflictWhere;
	modify->exclRelRTI = clause->exclRelIndex;
	modify->exclRelTlist = clause->exclRelTlist;
}

static Plan *
plan_modify(PlannerInfo *root, Plan *source)
{
	const Query *query = root->parse;
	ModifyTable *modify = makeNode(ModifyTable);

	stack(&modify->plan, source);
	modify->operation = query->commandType;
	modify->canSetTag = query->canSetTag;
	modify->nominalRelation = ACIKV_TABLE_ENTRY;
	modify->resultRelations = list_make1_int(ACIKV_TABLE_ENTRY);
	modify->fdwPrivLists = list_make1(NIL);
	modify->epqParam = RECHECK_PARAMETER;
	if (query->commandType == CMD_UPDATE)
		modify->updateColnosLists = list_make1(root->update_colnos);
	if (query->onConflict != NULL)
		plan_conflict(root, modify);
	if (query->returningList != NIL)
	{
		modify->returningLists = list_make1(query->returningList);
		acikv_plan_name_old_and_new(modify, query);
		modify->plan.targetlist = query->returningList;
		modify->plan.plan_width = source->plan_width;
	}
	else
		modify->plan.plan_rows = 0;
	return &modify->plan;
}

static PlannedStmt *
plan_around(PlannerInfo *root, Plan *source)
{
	Query *query = root->parse;
	bool is_select = query->commandType == CMD_SELECT;
	PlannedStmt *statement = makeNode(PlannedStmt);
	int node_count = 0;

	plan_output(root, source);
	statement->planTree = is_select ? plan_select(root, source) : plan_modify(root, source);
	for (Plan *node = statement->planTree; node != NULL; node = outerPlan(node))
		node->plan_node_id = node_count++;
	if (!is_select || root->rowMarks != NIL)
	{
		statement->paramExecTypes = list_make1_oid(InvalidOid);
		source->extParam = bms_make_singleton(RECHECK_PARAMETER);
		source->allParam = source->extParam;
	}

	/*
	 * The query now holds the plan's expressions.  This also looks up their operators' functions.
	 */
	extract_query_dependencies_walker((Node *) query, root);
	statement->relationOids = root->glob->relationOids;
	statement->invalItems = root->glob->invalItems;

	statement->commandType = query->commandType;
	statement->queryId = query->queryId;
	statement->hasReturning = query->returningList != NIL;
	statement->canSetTag = query->canSetTag;
	statement->rtable = query->rtable;
	statement->permInfos = query->rteperminfos;
	acikv_plan_prunes_nothing(statement);
	statement->resultRelations = is_select ? NIL : list_make1_int(ACIKV_TABLE_ENTRY);
	statement->rowMarks = root->rowMarks;
	statement->utilityStmt = query->utilityStmt;
	statement->stmt_location = query->stmt_location;
	statement->stmt_len = query->stmt_len;
	return statement;
}

static PlannedStmt *
plan_on_table(Query *query, ParamListInfo parameters, Relation table)
{
	PlannerGlobal global = {.type = T_PlannerGlobal, .boundParams = parameters};
	PlannerInfo root = {.type = T_PlannerInfo,
						.parse = query,
						.glob = &global,
						.query_level = 1,
						.planner_cxt = CurrentMemoryContext,
						.wt_param_id = -1};
	Plan *source = plan_source(&root, table);

	if (source == NULL)
		return NULL;
	ereport(DEBUG1, errmsg_internal("acikv short path: direct plan"));
	return plan_around(&root, source);
}

PlannedStmt *
acikv_plan_directly(Query *query, ParamListInfo parameters)
{
	if (!has_only_plain_clauses(query) || !is_on_one_table(query) ||
		acikv_names_system_column(query->rteperminfos) || settings_ask_for_planner())
		return NULL;

	const RangeTblEntry *entry = linitial(query->rtable);
	Relation table = table_open(entry->relid, NoLock);
	PlannedStmt *statement =
		is_plain_table(table, entry) ? plan_on_table(query, parameters, table) : NULL;

	table_close(table, NoLock);
	return statement;
}
