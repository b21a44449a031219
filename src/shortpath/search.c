/*
 * Finds, locks and counts rows, as PostgreSQL's nodeIndexscan.c, nodeLockRows.c and nodeLimit.c do.
 *
 * A row that moves leaves a dead entry in each index, and entries with one key are in the order of
 * their row ids.  So a scan that can find at most one row looks from the end, and stops there.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/stratnum.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/objectaddress.h"
#include "executor/nodeIndexscan.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "utils/acl.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"

#include "compat/process.h"
#include "compat/scans.h"
#include "rows/index_scan.h"
#include "shortpath/compile.h"
#include "shortpath/search.h"
#include "shortpath/unique_key.h"

struct AcikvSearch
{
	const IndexScan *plan;
	ScanKey keys;
	int key_count;
	IndexRuntimeKeyInfo *computed_keys;
	int computed_key_count;
	ExprState *key_conditions; /* compiled for the first recheck */
	ExprState *filter;
	TupleTableSlot *row;
	bool is_unique;
	AcikvUniqueKey *unique_key; /* or NULL */

	/* The subquery that gives the key, or NULL. */
	AcikvSearch *head;
	int head_parameter;

	/* For a SELECT. */
	ProjectionInfo *output;
	const PlanRowMark *mark;
	TupleTableSlot *locked;
	ExprState *offset;
	ExprState *limit;

	/* For this run. */
	Relation index;
	bool begun;
	IndexScanDesc scan;		 /* NULL if a bookmark has led to the row */
	ScanDirection direction; /* no movement once it is done */
	bool stops_at_first;
	bool counting; /* the next two are set */
	int64 to_skip;
	int64 to_return;
};

static const LockTupleMode lock_modes[] = {
	[ROW_MARK_EXCLUSIVE] = LockTupleExclusive,
	[ROW_MARK_NOKEYEXCLUSIVE] = LockTupleNoKeyExclusive,
	[ROW_MARK_SHARE] = LockTupleShare,
	[ROW_MARK_KEYSHARE] = LockTupleKeyShare,
};

/* ---- Beginning and ending ---- */

/* Compiling the key's conditions would check this, but only a recheck needs them compiled. */
static void
check_operator_privileges(List *conditions)
{
	ListCell *cell;

	foreach(cell, conditions)
	{
		Oid function = lfirst_node(OpExpr, cell)->opfuncid;
		AclResult result = acikv_right_to_execute(function);

		if (result != ACLCHECK_OK)
			aclcheck_error(result, OBJECT_FUNCTION, get_func_name(function));
	}
}

static bool
has_unique_key(const AcikvSearch *search)
{
	const FormData_pg_index *form = search->index->rd_index;

	if (!form->indisunique || !form->indimmediate || search->key_count != form->indnkeyatts)
		return false;
	for (int i = 0; i < search->key_count; i++)
		if (search->keys[i].sk_attno != i + 1 ||
			search->keys[i].sk_strategy != BTEqualStrategyNumber)
			return false;
	return true;
}

static AcikvUniqueKey *
compile_unique_key(const AcikvSearch *search)
{
	Oid types[INDEX_MAX_KEYS];
	ListCell *cell;

	foreach(cell, search->plan->indexqual)
		types[foreach_current_index(cell)] = exprType(get_rightop(lfirst(cell)));
	return acikv_unique_key_compile(search->index, search->keys, types);
}

static void
begin_run(AcikvProgram *program, AcikvSearch *search)
{
	LOCKMODE mode = exec_rt_fetch(search->plan->scan.scanrelid, program->host)->rellockmode;

	search->index = index_open(search->plan->indexid, mode);
	search->begun = false;
	search->scan = NULL;
	search->counting = false;
}

static AcikvSearch *
compile_scan(AcikvProgram *program, const IndexScan *plan)
{
	AcikvSearch *search = palloc0(sizeof(AcikvSearch));

	search->plan = plan;
	begin_run(program, search);
	search->row = acikv_compile_row_slot(program);
	search->filter = acikv_compile_conditions(program, plan->scan.plan.qual);

	check_operator_privileges(plan->indexqualorig);
	acikv_compile_note(program, plan->indexqualorig);
	ExecIndexBuildScanKeys(NULL, search->index, plan->indexqual, false, &search->keys,
						   &search->key_count, &search->computed_keys, &search->computed_key_count,
						   NULL, NULL);
	search->is_unique = has_unique_key(search);
	if (search->is_unique && acikv_is_plain_unique(search->index))
		search->unique_key = compile_unique_key(search);
	return search;
}

static AcikvSearch *
compile_select(AcikvProgram *program, const AcikvRowNodes *nodes)
{
	AcikvSearch *search = compile_scan(program, nodes->scan);
	const Plan *scan = &nodes->scan->scan.plan;
	const Plan *top = scan;

	if (nodes->lock != NULL)
	{
		top = &nodes->lock->plan;
		search->mark = linitial(nodes->lock->rowMarks);
		search->locked = acikv_compile_row_slot(program);
	}
	if (nodes->limit != NULL)
	{
		top = &nodes->limit->plan;
		search->offset = acikv_compile_value(program, nodes->limit->limitOffset);
		search->limit = acikv_compile_value(program, nodes->limit->limitCount);
	}
	search->output = acikv_compile_output(program, top->targetlist, scan->targetlist);
	return search;
}

AcikvSearch *
acikv_search_compile(AcikvProgram *program, const AcikvShape *shape)
{
	AcikvSearch *search;

	if (shape->modify == NULL)
	{
		search = compile_select(program, &shape->rows);
		program->output_type = search->output->pi_state.resultslot->tts_tupleDescriptor;
		return search;
	}
	search = compile_scan(program, shape->rows.scan);
	search->head_parameter = shape->head_parameter;
	if (shape->head.scan != NULL)
		search->head = compile_select(program, &shape->head);
	return search;
}

void
acikv_search_reuse(AcikvProgram *program, AcikvSearch *search)
{
	for (; search != NULL; search = search->head)
		begin_run(program, search);
}

void
acikv_search_end(AcikvSearch *search)
{
	for (; search != NULL; search = search->head)
	{
		if (search->scan != NULL)
			index_endscan(search->scan);
		index_close(search->index, NoLock);
	}
}

/* ---- IndexScan ---- */

/* Its value is NULL if it finds no row. */
static void
run_subquery(AcikvProgram *program, AcikvSearch *head, ParamExecData *result)
{
	TupleTableSlot *row = acikv_search_select(program, head);

	result->isnull = row == NULL || row->tts_isnull[0];
	if (!result->isnull)
	{
		Form_pg_attribute type = TupleDescAttr(row->tts_tupleDescriptor, 0);

		result->value = datumCopy(row->tts_values[0], type->attbyval, type->attlen);
	}
}

static void
compute_keys(AcikvProgram *program, AcikvSearch *search)
{
	ExprContext *context = &program->context;
	MemoryContext per_row = context->ecxt_per_tuple_memory;

	if (search->head != NULL)
		run_subquery(program, search->head, &context->ecxt_param_exec_vals[search->head_parameter]);

	/* The values must outlast the rows. */
	context->ecxt_per_tuple_memory = program->host->es_query_cxt;
	ExecIndexEvalRuntimeKeys(context, search->computed_keys, search->computed_key_count);
	context->ecxt_per_tuple_memory = per_row;
}

/*
 * A snapshot can see two rows with one key if it is older than the index, or if one was deleted
 * since and the other is its transaction's own.  SERIALIZABLE has to meet every version.
 */
static bool
can_stop_at_first(const AcikvSearch *search, Snapshot snapshot)
{
	TransactionId creator = HeapTupleHeaderGetXmin(search->index->rd_indextuple->t_data);

	return search->is_unique && TransactionIdPrecedes(creator, snapshot->xmin) &&
		   !TransactionIdIsValid(GetTopTransactionIdIfAny()) && !IsolationIsSerializable();
}

static bool
uses_bookmark(const AcikvSearch *search)
{
	return search->stops_at_first && search->unique_key != NULL;
}

void
acikv_search_note_row(const AcikvSearch *search, const TupleTableSlot *row)
{
	if (uses_bookmark(search))
		acikv_unique_key_mark(search->unique_key, row);
}

/* True if that has found the row already. */
static bool
begin_scan(AcikvProgram *program, AcikvSearch *search)
{
	Snapshot snapshot = program->host->es_snapshot;

	search->begun = true;
	search->stops_at_first = can_stop_at_first(search, snapshot);
	search->direction =
		search->stops_at_first || ScanDirectionIsBackward(search->plan->indexorderdir)
			? BackwardScanDirection
			: ForwardScanDirection;
	compute_keys(program, search);
	if (uses_bookmark(search) && acikv_unique_key_find(search->unique_key, program->table,
													   search->index, snapshot, search->row))
		return true;
	search->scan =
		acikv_index_beginscan(program->table, search->index, snapshot, search->key_count);
	index_rescan(search->scan, search->keys, search->key_count, NULL, 0);
	return false;
}

static bool
next_with_key(AcikvProgram *program, AcikvSearch *search)
{
	if (!search->begun && begin_scan(program, search))
		return true;
	if (ScanDirectionIsNoMovement(search->direction) ||
		!acikv_index_next_slot(search->scan, search->direction, search->row))
		return false;
	acikv_search_note_row(search, search->row);
	return true;
}

TupleTableSlot *
acikv_search_next(AcikvProgram *program, AcikvSearch *search)
{
	while (next_with_key(program, search))
	{
		CHECK_FOR_INTERRUPTS();
		if (search->stops_at_first)
			search->direction = NoMovementScanDirection;
		ResetExprContext(&program->context);
		program->context.ecxt_scantuple = search->row;
		if (ExecQual(search->filter, &program->context))
			return search->row;
	}
	return NULL;
}

bool
acikv_search_recheck(AcikvProgram *program, AcikvSearch *search, TupleTableSlot *row)
{
	if (search->key_conditions == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(program->estate.es_query_cxt);

		search->key_conditions = acikv_compile_conditions(program, search->plan->indexqualorig);
		MemoryContextSwitchTo(caller);
	}
	program->context.ecxt_scantuple = row;
	return ExecQual(search->key_conditions, &program->context) &&
		   ExecQual(search->filter, &program->context);
}

/* ---- LockRows ---- */

void
acikv_serialization_failure(const char *change)
{
	/* These are PostgreSQL's messages, and are translated as such. */
	ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
			strcmp(change, "delete") == 0
				? errmsg("could not serialize access due to concurrent delete")
				: errmsg("could not serialize access due to concurrent update"));
}

/* Whether the row was locked.  `is_newer` tells if in a later version than the one found. */
static bool
lock_row(AcikvProgram *program, AcikvSearch *search, bool *is_newer)
{
	ItemPointerData tid = search->row->tts_tid;
	uint8 flags = TUPLE_LOCK_FLAG_LOCK_UPDATE_IN_PROGRESS |
				  (IsolationUsesXactSnapshot() ? 0 : TUPLE_LOCK_FLAG_FIND_LAST_VERSION);
	TM_FailureData failure;
	TM_Result result = table_tuple_lock(
		program->table, &tid, program->host->es_snapshot, ExecClearTuple(search->locked),
		program->host->es_output_cid, lock_modes[search->mark->markType], search->mark->waitPolicy,
		flags, &failure);

	if ((result == TM_Updated || result == TM_Deleted) && IsolationUsesXactSnapshot())
		acikv_serialization_failure("update");
	if (result == TM_Invisible)
		elog(ERROR, "attempted to lock invisible tuple");
	if (result == TM_Updated || result == TM_BeingModified)
		elog(ERROR, "unexpected table_tuple_lock status: %u", result);
	*is_newer = result == TM_Ok && failure.traversed;
	return result == TM_Ok;
}

/* The result is computed before the lock is taken, and again if the row has changed by then. */
static TupleTableSlot *
next_locked(AcikvProgram *program, AcikvSearch *search)
{
	while (acikv_search_next(program, search) != NULL)
	{
		TupleTableSlot *result = ExecProject(search->output);
		bool is_newer = false;

		if (search->mark != NULL && !lock_row(program, search, &is_newer))
			continue;
		if (!is_newer)
			return result;
		if (acikv_search_recheck(program, search, search->locked))
			return ExecProject(search->output);
	}
	return NULL;
}

/* ---- Limit ---- */

static int64
row_count(AcikvProgram *program, ExprState *expression, int64 otherwise)
{
	bool is_null = true;
	Datum count = 0;

	if (expression != NULL)
		count = ExecEvalExprSwitchContext(expression, &program->context, &is_null);
	return is_null ? otherwise : DatumGetInt64(count);
}

static void
begin_counting(AcikvProgram *program, AcikvSearch *search)
{
	search->to_skip = row_count(program, search->offset, 0);
	if (search->to_skip < 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_ROW_COUNT_IN_RESULT_OFFSET_CLAUSE),
				errmsg("OFFSET must not be negative"));
	search->to_return = row_count(program, search->limit, PG_INT64_MAX);
	if (search->to_return < 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_ROW_COUNT_IN_LIMIT_CLAUSE),
				errmsg("LIMIT must not be negative"));
	search->counting = true;
}

TupleTableSlot *
acikv_search_select(AcikvProgram *program, AcikvSearch *search)
{
	if (!search->counting)
		begin_counting(program, search);
	while (search->to_return > 0)
	{
		TupleTableSlot *result = next_locked(program, search);

		if (result == NULL)
			search->to_return = 0;
		else if (search->to_skip > 0)
			search->to_skip--;
		else
		{
			search->to_return--;
			return result;
		}
	}
	return NULL;
}
