/*
 * Inserts, updates and deletes, as ExecModifyTable(), ExecUpdate() and ExecDelete() do on a table
 * without triggers, partitions or check options.
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/snapmgr.h"

#include "compat/executor.h"
#include "shortpath/change.h"
#include "shortpath/compile.h"
#include "shortpath/search.h"
#include "shortpath/target.h"
#include "shortpath/upsert.h"

struct AcikvChange
{
	AcikvTarget target;
	ProjectionInfo *new_row;   /* unless a DELETE */
	AcikvUpsert *upsert;	   /* for ON CONFLICT */
	ProjectionInfo *returning; /* or NULL */
	TupleTableSlot *nulls;	   /* if that names OLD or NEW */
	bool done;
};

AcikvChange *
acikv_change_compile(AcikvProgram *program, const AcikvShape *shape)
{
	AcikvChange *change = palloc0(sizeof(AcikvChange));
	const ModifyTable *plan = shape->modify;
	List *values = outerPlan(plan)->targetlist;

	acikv_target_compile(program, &change->target, plan);
	if (plan->operation == CMD_INSERT)
		change->new_row =
			acikv_compile_projection(program, values, acikv_compile_row_slot(program));
	else if (plan->operation == CMD_UPDATE)
		change->new_row =
			acikv_compile_assignments(program, values, linitial(plan->updateColnosLists));

	if (plan->returningLists != NIL)
	{
		List *columns = linitial(plan->returningLists);

		change->returning = acikv_compile_output(program, columns, columns);
		program->output_type = change->returning->pi_state.resultslot->tts_tupleDescriptor;
		if (acikv_returns_old_or_new(change->returning))
			change->nulls = acikv_compile_row_slot(program);
	}
	else
		program->output_type = CreateTemplateTupleDesc(0);
	if (plan->onConflictAction != ONCONFLICT_NONE)
		change->upsert = acikv_upsert_compile(program, &change->target, plan);
	return change;
}

void
acikv_change_reuse(AcikvProgram *program, AcikvChange *change)
{
	acikv_target_reuse(program, &change->target);
	change->done = false;
}

void
acikv_change_end(AcikvChange *change)
{
	acikv_target_end(&change->target);
}

/*
 * After a write has failed: whether to try it again.  If so, `row` has become the last version,
 * which is locked and still meets the conditions.
 */
static bool
may_retry(AcikvProgram *program, CmdType operation, TM_Result result, TM_FailureData *failure,
		  LockTupleMode mode, TupleTableSlot *row, ItemPointer tid)
{
	if ((result == TM_Updated || result == TM_Deleted) && IsolationUsesXactSnapshot())
		acikv_serialization_failure(result == TM_Updated ? "update" : "delete");
	if (result == TM_Updated)
		result = table_tuple_lock(program->table, tid, program->host->es_snapshot, row,
								  program->host->es_output_cid, mode, LockWaitBlock,
								  TUPLE_LOCK_FLAG_FIND_LAST_VERSION, failure);

	if (result == TM_Ok)
		return acikv_search_recheck(program, program->search, row);
	if (result == TM_SelfModified)
		acikv_target_check_self_modified(program, failure, operation);
	else if (result != TM_Deleted)
		elog(ERROR, "unexpected result of changing a row: %u", result);
	return false;
}

/* This and the next two return the row for RETURNING, or NULL if they wrote none. */
static TupleTableSlot *
update_row(AcikvProgram *program, AcikvChange *change, TupleTableSlot *row)
{
	ItemPointerData tid = row->tts_tid;
	TM_FailureData failure;
	LockTupleMode mode;
	TM_Result result;

	do
	{
		TupleTableSlot *new_row = ExecProject(change->new_row);

		result = acikv_target_update(program, &change->target, &tid, row, new_row, &failure, &mode);
		if (result == TM_Ok)
		{
			acikv_search_note_row(program->search, new_row);
			return new_row;
		}
	} while (may_retry(program, CMD_UPDATE, result, &failure, mode, row, &tid));
	return NULL;
}

static TupleTableSlot *
delete_row(AcikvProgram *program, const AcikvChange *change, TupleTableSlot *row)
{
	const EState *host = program->host;
	ItemPointerData tid = row->tts_tid;
	TM_FailureData failure;
	TM_Result result;

	while (
		(result = table_tuple_delete(program->table, &tid, host->es_output_cid, host->es_snapshot,
									 host->es_crosscheck_snapshot, true, &failure, false)) != TM_Ok)
		if (!may_retry(program, CMD_DELETE, result, &failure, LockTupleExclusive, row, &tid))
			return NULL;

	/* Only now does the row have its xmax. */
	if (change->returning != NULL &&
		!table_tuple_fetch_row_version(program->table, &tid, SnapshotAny, row))
		elog(ERROR, "could not read back a deleted row");
	return row;
}

static TupleTableSlot *
insert_row(AcikvProgram *program, AcikvChange *change, TupleTableSlot **old)
{
	TupleTableSlot *row = ExecProject(change->new_row);

	acikv_target_complete_row(program, &change->target, row);
	if (change->upsert != NULL)
		return acikv_upsert_row(program, change->upsert, row, old);
	acikv_target_insert(program, &change->target, row);
	return row;
}

static TupleTableSlot *
write_next(AcikvProgram *program, AcikvChange *change, TupleTableSlot **old)
{
	CmdType operation = change->target.operation;

	if (operation == CMD_INSERT)
	{
		change->done = true;
		return insert_row(program, change, old);
	}

	TupleTableSlot *row = acikv_search_next(program, program->search);

	*old = row;
	change->done = row == NULL;
	if (row == NULL)
		return NULL;
	return operation == CMD_UPDATE ? update_row(program, change, row)
								   : delete_row(program, change, row);
}

static TupleTableSlot *
project_returning(AcikvProgram *program, const AcikvChange *change, TupleTableSlot *old,
				  TupleTableSlot *written)
{
	program->context.ecxt_scantuple = written;
	if (change->nulls != NULL)
		acikv_set_old_and_new(change->returning, old,
							  change->target.operation == CMD_DELETE ? NULL : written,
							  ExecStoreAllNullTuple(change->nulls));
	return ExecProject(change->returning);
}

TupleTableSlot *
acikv_change_next(AcikvProgram *program, AcikvChange *change)
{
	while (!change->done)
	{
		TupleTableSlot *old = NULL;
		TupleTableSlot *written = write_next(program, change, &old);

		if (written == NULL)
			continue;
		program->host->es_processed++;
		if (change->returning != NULL)
			return project_returning(program, change, old, written);
	}
	return NULL;
}
