/*
 * ExecCheckIndexConstraints(), with a quicker way for the usual case of one plain unique index: the
 * scan keys are ready, no other index is opened, and the scan starts at the key's newest entry.
 */
#include "postgres.h"

#include "access/genam.h"
#include "storage/lmgr.h"
#include "utils/snapmgr.h"

#include "compat/executor.h"
#include "compat/scans.h"
#include "shortpath/arbiter.h"
#include "shortpath/shape.h"

/* Its position among the open indexes, or -1 unless there is exactly one. */
static int
only_arbiter(const ResultRelInfo *info, List *indexes)
{
	int found = -1;

	for (int i = 0; i < info->ri_NumIndices; i++)
	{
		const IndexInfo *index = info->ri_IndexRelationInfo[i];
		Oid oid = RelationGetRelid(info->ri_IndexRelationDescs[i]);

		if (indexes != NIL ? !list_member_oid(indexes, oid)
						   : !index->ii_Unique && index->ii_ExclusionOps == NULL)
			continue;
		if (found >= 0)
			return -1;
		found = i;
	}
	return found;
}

void
acikv_arbiter_compile(AcikvProgram *program, AcikvArbiter *arbiter, AcikvTarget *target,
					  List *indexes)
{
	const ResultRelInfo *info = &target->info;

	*arbiter = (AcikvArbiter){.target = target, .indexes = indexes};
	acikv_target_open_indexes(program, target);

	int position = only_arbiter(info, indexes);

	if (position < 0 || !acikv_is_plain_unique(info->ri_IndexRelationDescs[position]))
		return;

	Relation index = info->ri_IndexRelationDescs[position];
	const IndexInfo *columns = info->ri_IndexRelationInfo[position];
	Oid types[INDEX_MAX_KEYS];

	arbiter->only = RelationGetRelid(index);
	arbiter->columns = columns;
	arbiter->keys = palloc(columns->ii_NumIndexKeyAttrs * sizeof(ScanKeyData));
	for (int i = 0; i < columns->ii_NumIndexKeyAttrs; i++)
	{
		types[i] = TupleDescAttr(program->row_type, columns->ii_IndexAttrNumbers[i] - 1)->atttypid;
		ScanKeyEntryInitialize(&arbiter->keys[i], 0, (AttrNumber) (i + 1),
							   columns->ii_UniqueStrats[i], InvalidOid, index->rd_indcollation[i],
							   columns->ii_UniqueProcs[i], 0);
	}
	arbiter->unique_key = acikv_unique_key_compile(index, arbiter->keys, types);
}

/* False if one is NULL. */
static bool
set_keys(AcikvArbiter *arbiter, TupleTableSlot *row)
{
	bool is_null = false;

	for (int i = 0; i < arbiter->columns->ii_NumIndexKeyAttrs && !is_null; i++)
		arbiter->keys[i].sk_argument =
			slot_getattr(row, arbiter->columns->ii_IndexAttrNumbers[i], &is_null);
	return !is_null;
}

static bool
probe(Relation table, Relation index, ScanKey keys, Snapshot dirty, TupleTableSlot *found)
{
	int count = IndexRelationGetNumberOfKeyAttributes(index);
	IndexScanDesc scan = acikv_index_beginscan(table, index, dirty, count);

	index_rescan(scan, keys, count, NULL, 0);

	bool exists = index_getnext_slot(scan, BackwardScanDirection, found);

	index_endscan(scan);
	return exists;
}

/* False if no one was writing the row. */
static bool
wait_for_writer(Relation table, Snapshot dirty, ItemPointer tid)
{
	TransactionId writer = TransactionIdIsValid(dirty->xmin) ? dirty->xmin : dirty->xmax;

	if (!TransactionIdIsValid(writer))
		return false;
	if (dirty->speculativeToken != 0)
		SpeculativeInsertionWait(writer, dirty->speculativeToken);
	else
		XactLockTableWait(writer, table, tid, XLTW_InsertIndex);
	return true;
}

bool
acikv_arbiter_finds_conflict(AcikvProgram *program, AcikvArbiter *arbiter, TupleTableSlot *row,
							 TupleTableSlot *scratch, ItemPointer tid)
{
	if (!OidIsValid(arbiter->only) || !set_keys(arbiter, row))
	{
		acikv_target_open_indexes(program, arbiter->target);
		return acikv_find_index_conflict(&arbiter->target->info, row, &program->estate, tid,
										 arbiter->indexes);
	}

	Relation index = index_open(arbiter->only, RowExclusiveLock);
	SnapshotData dirty;
	bool exists;

	InitDirtySnapshot(dirty);
	exists = acikv_unique_key_find(arbiter->unique_key, program->table, index, &dirty, scratch);
	if (!exists)
		do
			exists = probe(program->table, index, arbiter->keys, &dirty, scratch);
		while (exists && wait_for_writer(program->table, &dirty, &scratch->tts_tid));
	if (exists)
		acikv_arbiter_note_row(arbiter, scratch);
	*tid = scratch->tts_tid;

	/* The lock stays, as after a scan or after planning, and the next upsert finds it held. */
	index_close(index, NoLock);
	return exists;
}

void
acikv_arbiter_note_row(const AcikvArbiter *arbiter, const TupleTableSlot *row)
{
	if (arbiter->unique_key != NULL)
		acikv_unique_key_mark(arbiter->unique_key, row);
}
