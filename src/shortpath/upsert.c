/*
 * INSERT ... ON CONFLICT, as ExecInsert() and ExecOnConflictUpdate() do it.
 *
 * It looks for a row in the way.  If there is none it inserts speculatively, and if there is one it
 * locks and updates that.  Whenever another transaction comes between, it starts again.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/snapmgr.h"

#include "compat/executor.h"
#include "shortpath/arbiter.h"
#include "shortpath/compile.h"
#include "shortpath/search.h"
#include "shortpath/upsert.h"

struct AcikvUpsert
{
	AcikvTarget *target;
	AcikvArbiter arbiter;
	TupleTableSlot *existing;

	/* For DO UPDATE. */
	ProjectionInfo *new_row;
	ExprState *condition;
	LockTupleMode mode;
};

AcikvUpsert *
acikv_upsert_compile(AcikvProgram *program, AcikvTarget *target, const ModifyTable *plan)
{
	AcikvUpsert *upsert = palloc0(sizeof(AcikvUpsert));

	upsert->target = target;
	acikv_arbiter_compile(program, &upsert->arbiter, target, plan->arbiterIndexes);
	upsert->existing = acikv_compile_row_slot(program);
	if (plan->onConflictAction == ONCONFLICT_UPDATE)
	{
		upsert->new_row =
			acikv_compile_assignments(program, plan->onConflictSet, plan->onConflictCols);
		upsert->condition = acikv_compile_conditions(program, (List *) plan->onConflictWhere);
		upsert->mode = ExecUpdateLockMode(&program->estate, &target->info);
	}
	return upsert;
}

/* False if another transaction has taken the key meanwhile.  The row has then vanished. */
static bool
insert_speculatively(AcikvProgram *program, const AcikvUpsert *upsert, TupleTableSlot *row)
{
	acikv_target_open_indexes(program, upsert->target);

	TransactionId xid = GetCurrentTransactionId();
	uint32 token = SpeculativeInsertionLockAcquire(xid);
	bool conflict = false;

	ExecMaterializeSlot(row);
	table_tuple_insert_speculative(program->table, row, program->host->es_output_cid, 0, NULL,
								   token);
	list_free(acikv_insert_index_entries(&upsert->target->info, row, &program->estate, false,
										 &conflict, upsert->arbiter.indexes));
	table_tuple_complete_speculative(program->table, row, token, !conflict);
	SpeculativeInsertionLockRelease(xid);
	return !conflict;
}

static bool
is_own(TupleTableSlot *row)
{
	bool is_null;
	Datum xmin = slot_getsysattr(row, MinTransactionIdAttributeNumber, &is_null);

	return TransactionIdIsCurrentTransactionId(DatumGetTransactionId(xmin));
}

/* Above READ COMMITTED, the outcome must not depend on a row that the snapshot misses. */
static void
check_visible(const AcikvProgram *program, TupleTableSlot *row)
{
	if (IsolationUsesXactSnapshot() &&
		!table_tuple_satisfies_snapshot(program->table, row, program->host->es_snapshot) &&
		!is_own(row))
		acikv_serialization_failure("update");
}

static void
do_nothing(const AcikvProgram *program, const AcikvUpsert *upsert, ItemPointer tid)
{
	if (!IsolationUsesXactSnapshot())
		return;
	if (!table_tuple_fetch_row_version(program->table, tid, SnapshotAny, upsert->existing))
		elog(ERROR, "could not read the row in the way of an insert");
	check_visible(program, upsert->existing);
}

/* False if the row has changed since it was found. */
static bool
lock_existing(const AcikvProgram *program, const AcikvUpsert *upsert, ItemPointer tid)
{
	TM_FailureData failure;
	TM_Result result =
		table_tuple_lock(program->table, tid, program->host->es_snapshot, upsert->existing,
						 program->host->es_output_cid, upsert->mode, LockWaitBlock, 0, &failure);
	bool changed = result == TM_Updated || result == TM_Deleted;

	if (changed && IsolationUsesXactSnapshot())
		acikv_serialization_failure(result == TM_Updated ? "update" : "delete");

	/* A function that the statement called has written it. */
	if (result == TM_Invisible && is_own(upsert->existing))
		ereport(ERROR, errcode(ERRCODE_CARDINALITY_VIOLATION),
				errmsg("%s command cannot affect row a second time", "ON CONFLICT DO UPDATE"),
				errhint("Ensure that no rows proposed for insertion within the same command have "
						"duplicate constrained values."));
	if (result != TM_Ok && !changed)
		elog(ERROR, "unexpected table_tuple_lock status: %u", result);
	return !changed;
}

/* The row is locked, so only a function in the statement itself can have changed it. */
static TupleTableSlot *
do_update(AcikvProgram *program, const AcikvUpsert *upsert, ItemPointer tid,
		  TupleTableSlot *excluded)
{
	TM_FailureData failure;
	LockTupleMode mode;

	check_visible(program, upsert->existing);
	program->context.ecxt_scantuple = upsert->existing;
	program->context.ecxt_innertuple = excluded;
	if (!ExecQual(upsert->condition, &program->context))
		return NULL;

	TupleTableSlot *row = ExecProject(upsert->new_row);
	TM_Result result =
		acikv_target_update(program, upsert->target, tid, upsert->existing, row, &failure, &mode);

	if (result == TM_Ok)
	{
		acikv_arbiter_note_row(&upsert->arbiter, row);
		return row;
	}
	if (result != TM_SelfModified)
		elog(ERROR, "unexpected table_tuple_update status: %u", result);
	acikv_target_check_self_modified(program, &failure, CMD_UPDATE);
	return NULL;
}

TupleTableSlot *
acikv_upsert_row(AcikvProgram *program, AcikvUpsert *upsert, TupleTableSlot *row,
				 TupleTableSlot **old)
{
	for (;;)
	{
		ItemPointerData tid;

		CHECK_FOR_INTERRUPTS();
		if (!acikv_arbiter_finds_conflict(program, &upsert->arbiter, row, upsert->existing, &tid))
		{
			if (insert_speculatively(program, upsert, row))
				return row;
		}
		else if (upsert->new_row == NULL)
		{
			do_nothing(program, upsert, &tid);
			return NULL;
		}
		else if (lock_existing(program, upsert, &tid))
		{
			*old = upsert->existing;
			return do_update(program, upsert, &tid, row);
		}
	}
}
