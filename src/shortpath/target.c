/* Keeps a ResultRelInfo from run to run, and writes rows with it as nodeModifyTable.c does. */
#include "postgres.h"

#include "access/genam.h"
#include "catalog/index.h"
#include "utils/datum.h"

#include "compat/executor.h"
#include "compat/scans.h"
#include "shortpath/compile.h"
#include "shortpath/shape.h"
#include "shortpath/target.h"
#include "table/tid.h"

static void
note_table_expressions(AcikvProgram *program, ExprState **generated)
{
	const TupleConstr *constraints = program->row_type->constr;

	if (constraints == NULL || !program->lasting)
		return;
	for (int i = 0; i < constraints->num_check; i++)
		acikv_compile_note(program, stringToNode(constraints->check[i].ccbin));
	for (int i = 0; generated != NULL && i < program->row_type->natts; i++)
		if (generated[i] != NULL)
			acikv_compile_note(program, generated[i]->expr);
}

void
acikv_target_compile(AcikvProgram *program, AcikvTarget *target, const ModifyTable *plan)
{
	target->operation = plan->operation;
	target->speculative = plan->onConflictAction != ONCONFLICT_NONE;
	InitResultRelInfo(&target->info, program->table, program->table_entry, NULL, 0);
	CheckCmdReplicaIdentity(
		program->table, plan->onConflictAction == ONCONFLICT_UPDATE ? CMD_UPDATE : plan->operation);
	if (plan->operation != CMD_DELETE)
		note_table_expressions(
			program, acikv_compile_generated(&target->info, &program->estate, plan->operation));
}

void
acikv_target_reuse(AcikvProgram *program, AcikvTarget *target)
{
	target->info.ri_RelationDesc = program->table;
	target->indexes_open = false;
}

static void
describe_indexes(AcikvProgram *program, AcikvTarget *target)
{
	MemoryContext caller = MemoryContextSwitchTo(program->estate.es_query_cxt);
	ResultRelInfo *info = &target->info;

	ExecOpenIndices(info, target->speculative);
	target->index_oids = palloc(info->ri_NumIndices * sizeof(Oid));
	for (int i = 0; i < info->ri_NumIndices; i++)
	{
		target->index_oids[i] = RelationGetRelid(info->ri_IndexRelationDescs[i]);
		acikv_compile_note(program, info->ri_IndexRelationInfo[i]->ii_Expressions);
		acikv_compile_note(program, info->ri_IndexRelationInfo[i]->ii_Predicate);
	}
	target->described = true;
	MemoryContextSwitchTo(caller);
}

void
acikv_target_open_indexes(AcikvProgram *program, AcikvTarget *target)
{
	ResultRelInfo *info = &target->info;

	if (target->indexes_open)
		return;
	if (!target->described)
		describe_indexes(program, target);
	else
		for (int i = 0; i < info->ri_NumIndices; i++)
			info->ri_IndexRelationDescs[i] = index_open(target->index_oids[i], RowExclusiveLock);

	/* What an index's access method caches is good for one query. */
	for (int i = 0; i < info->ri_NumIndices; i++)
	{
		info->ri_IndexRelationInfo[i]->ii_AmCache = NULL;
		info->ri_IndexRelationInfo[i]->ii_Context = program->host->es_query_cxt;
	}
	target->indexes_open = true;
}

void
acikv_target_complete_row(AcikvProgram *program, AcikvTarget *target, TupleTableSlot *row)
{
	const TupleConstr *constraints = program->row_type->constr;

	row->tts_tableOid = RelationGetRelid(program->table);
	if (constraints == NULL)
		return;
	if (constraints->has_generated_stored)
		ExecComputeStoredGenerated(&target->info, &program->estate, row, target->operation);
	ExecConstraints(&target->info, row, &program->estate);
}

/* No entry is left to be checked later, since a deferrable constraint has a trigger. */
static void
add_index_entries(AcikvProgram *program, AcikvTarget *target, TupleTableSlot *row, bool is_update)
{
	if (target->info.ri_NumIndices > 0)
		acikv_insert_index_entries(&target->info, row, &program->estate, is_update, NULL, NIL);
}

void
acikv_target_insert(AcikvProgram *program, AcikvTarget *target, TupleTableSlot *row)
{
	acikv_target_open_indexes(program, target);
	ExecMaterializeSlot(row);
	table_tuple_insert(program->table, row, program->host->es_output_cid, 0, NULL);
	add_index_entries(program, target, row, false);
}

static bool
keeps_key(const IndexInfo *index, TupleTableSlot *old, TupleTableSlot *row)
{
	for (int i = 0; i < index->ii_NumIndexKeyAttrs; i++)
	{
		AttrNumber column = index->ii_IndexAttrNumbers[i];
		Form_pg_attribute type = TupleDescAttr(row->tts_tupleDescriptor, column - 1);
		bool was_null;
		bool is_null;
		Datum before = slot_getattr(old, column, &was_null);
		Datum after = slot_getattr(row, column, &is_null);

		if (was_null || is_null || !datumIsEqual(before, after, type->attbyval, type->attlen))
			return false;
	}
	return true;
}

/*
 * A row that moves with its key needs no check for uniqueness: whoever wants that key meets the old
 * row's entry first, and waits for us.  The check would visit each dead entry that the key has.
 */
static void
add_moved_entries(AcikvProgram *program, AcikvTarget *target, TupleTableSlot *old,
				  TupleTableSlot *row)
{
	ResultRelInfo *info = &target->info;
	Relation *all = info->ri_IndexRelationDescs;
	Relation *remaining = palloc(info->ri_NumIndices * sizeof(Relation));
	bool follows_old = acikv_tid_row_id(&row->tts_tid) > acikv_tid_row_id(&old->tts_tid);

	for (int i = 0; i < info->ri_NumIndices; i++)
	{
		IndexInfo *index = info->ri_IndexRelationInfo[i];
		Datum values[INDEX_MAX_KEYS];
		bool nulls[INDEX_MAX_KEYS];

		remaining[i] = all[i];
		if (!follows_old || !acikv_is_plain_unique(all[i]) || !keeps_key(index, old, row))
			continue;
		FormIndexDatum(index, row, &program->estate, values, nulls);
		index_insert(all[i], values, nulls, &row->tts_tid, program->table, UNIQUE_CHECK_NO, true,
					 index);
		remaining[i] = NULL;
	}
	info->ri_IndexRelationDescs = remaining;
	add_index_entries(program, target, row, true);
	info->ri_IndexRelationDescs = all;
}

TM_Result
acikv_target_update(AcikvProgram *program, AcikvTarget *target, ItemPointer tid,
					TupleTableSlot *old, TupleTableSlot *row, TM_FailureData *failure,
					LockTupleMode *mode)
{
	const EState *host = program->host;
	TU_UpdateIndexes new_entries;

	acikv_target_complete_row(program, target, row);
	ExecMaterializeSlot(row);

	TM_Result result =
		table_tuple_update(program->table, tid, row, host->es_output_cid, host->es_snapshot,
						   host->es_crosscheck_snapshot, true, failure, mode, &new_entries);

	if (result == TM_Ok && new_entries != TU_None)
	{
		acikv_target_open_indexes(program, target);
		add_moved_entries(program, target, old, row);
	}
	return result;
}

void
acikv_target_check_self_modified(const AcikvProgram *program, const TM_FailureData *failure,
								 CmdType operation)
{
	if (failure->cmax == program->host->es_output_cid)
		return;
	ereport(ERROR, errcode(ERRCODE_TRIGGERED_DATA_CHANGE_VIOLATION),
			operation == CMD_DELETE
				? errmsg("tuple to be deleted was already modified by an operation triggered by "
						 "the current command")
				: errmsg("tuple to be updated was already modified by an operation triggered by "
						 "the current command"),
			errhint("Consider using an AFTER trigger instead of a BEFORE trigger to propagate "
					"changes to other rows."));
}

void
acikv_target_end(AcikvTarget *target)
{
	if (target->indexes_open)
		ExecCloseIndices(&target->info);
}
