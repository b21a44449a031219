/*
 * Updates and deletes.
 *
 * Invariants
 *   1. All versions under one row id agree in every indexed column.  An update that would break
 *      this moves the row: it leaves a tombstone that points to a new row id.
 *   2. A write comes before its check for SERIALIZABLE, and a reader looks again after taking its
 *      lock, so one of the two always notices the other.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/xact.h"
#include "pgstat.h"
#include "storage/predicate.h"
#include "utils/datum.h"

#include "compat/statistics.h"
#include "hints/hints.h"
#include "rows/insert.h"
#include "rows/modify.h"
#include "rows/new_row.h"
#include "rows/rowlock.h"
#include "rows/trigger_tags.h"
#include "wal/changes.h"
#include "xact/quiet.h"
#include "xact/xact.h"

/* What an update does to a row, from the least to the most. */
typedef enum Change
{
	CHANGE_IN_PLACE,
	CHANGE_MOVE,
	CHANGE_KEY
} Change;

static inline HeapTuple
copy_if_decoded(Relation relation, const AcikvFound *found)
{
	return unlikely(acikv_changes_are_decoded(relation)) && found->row != NULL
			   ? acikv_found_copy(found)
			   : NULL;
}

/* Takes what copy_if_decoded() gave. */
static inline void
log_replacement(Relation relation, TM_Result result, HeapTuple old, HeapTuple new)
{
	if (likely(old == NULL))
		return;
	if (result == TM_Ok)
		acikv_wal_log_change(relation, old, new);
	heap_freetuple(old);
}

/* ---- Replacing a version ---- */

/* Returns the note for the write that will replace the version claimed. */
static AcikvNote
begin_change(const AcikvClaim *claim, const char *verb)
{
	if (IsInParallelMode())
		ereport(ERROR, (errcode(ERRCODE_INVALID_TRANSACTION_STATE),
						errmsg("cannot %s tuples during a parallel operation", verb)));

	return (AcikvNote){.xid = acikv_xact_prepare_write(claim->wait.relation), .cid = claim->cid};
}

static TM_Result
end_change(TM_Result result, const char *verb)
{
	acikv_scratch_trim();
	if (result == TM_Invisible)
		ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
						errmsg("attempted to %s invisible tuple", verb)));
	return result == TM_WouldBlock ? TM_BeingModified : result;
}

/* A foreign key's action under REPEATABLE READ must not change rows that its snapshot misses. */
static bool
passes_crosscheck(const AcikvClaim *claim, Snapshot crosscheck)
{
	if (crosscheck == InvalidSnapshot)
		return true;
	if (claim->version.flags & AKV_OWN)
		return acikv_note_unpack(&claim->version.note).cid < crosscheck->curcid;

	AcikvReader reader;

	acikv_reader_init(&reader, claim->wait.relation, crosscheck);
	return acikv_reader_sees(&reader, claim->version.stamp);
}

static TM_Result
replace_version(AcikvClaim *claim, Snapshot crosscheck, AkvAction action, AkvSlice value,
				AcikvNote note)
{
	bool allowed = passes_crosscheck(claim, crosscheck);
	AkvWrite write = {.action = allowed ? action : AKV_LOCK,
					  .value = allowed ? value : (AkvSlice){0},
					  .note = acikv_note_pack(note)};
	TM_Result result = acikv_claim_take(claim, &write);
	ItemPointerData tid;

	if (result != TM_Ok)
		return result;
	if (!allowed)
	{
		acikv_tid_set(&claim->failure->ctid, claim->name.row_id, ACIKV_TAG_NEWEST);
		claim->failure->xmax = InvalidTransactionId;
		claim->failure->cmax = InvalidCommandId;
		return TM_Updated;
	}
	if (action == AKV_DELETE)
	{
		acikv_hints_after_delete(claim->wait.relation, claim->name.row_id);
		acikv_table_note_delete(claim->wait.relation);
	}
	acikv_quiet_note_write(claim->wait.relation, note.xid);
	acikv_version_predicate_tid(claim->name.row_id, claim->version.stamp, &tid);
	CheckForSerializableConflictIn(claim->wait.relation, &tid, ItemPointerGetBlockNumber(&tid));
	return TM_Ok;
}

static AcikvClaim
claim_for(Relation relation, AcikvVersionName name, CommandId cid, bool wait, XLTW_Oper purpose,
		  TM_FailureData *failure)
{
	return (AcikvClaim){.wait = {.relation = relation,
								 .policy = wait ? LockWaitBlock : LockWaitSkip,
								 .purpose = purpose},
						.name = name,
						.cid = cid,
						.mode = AKV_EXCLUSIVE,
						.failure = failure};
}

TM_Result
acikv_tuple_delete(Relation relation, ItemPointer tid, CommandId cid, Snapshot snapshot,
				   Snapshot crosscheck, bool wait, TM_FailureData *failure, bool changing_partition)
{
	AcikvClaim claim =
		claim_for(relation, acikv_version_name(tid, snapshot), cid, wait, XLTW_Delete, failure);
	AcikvNote note = begin_change(&claim, "delete");
	AcikvFate fate = changing_partition ? ACIKV_FATE_OTHER_PARTITION : ACIKV_FATE_DELETED;
	AcikvForward forward;
	const AcikvFound *found = acikv_version_find(relation, claim.name);
	HeapTuple old = acikv_copy_if_large(found);
	HeapTuple decoded = copy_if_decoded(relation, found);
	TM_Result result = acikv_claim_check(&claim, found);

	if (result == TM_Ok)
		result = replace_version(&claim, crosscheck, AKV_DELETE,
								 acikv_tombstone_form(&forward, fate, ACIKV_NO_ROW_ID), note);
	if (result == TM_Ok)
		pgstat_count_heap_delete(relation);
	log_replacement(relation, result, decoded, NULL);
	acikv_discard_copy(relation, old, note, result == TM_Ok);
	return end_change(result, "delete");
}

/* ---- Updates ---- */

static bool
column_differs(TupleDesc descriptor, AttrNumber column, HeapTuple old, HeapTuple new)
{
	/* An index on the whole row changes with any update. */
	if (column <= 0)
		return column != TableOidAttributeNumber;

	Form_pg_attribute attribute = TupleDescAttr(descriptor, column - 1);
	bool old_is_null;
	bool new_is_null;
	Datum old_value = heap_getattr(old, column, descriptor, &old_is_null);
	Datum new_value = heap_getattr(new, column, descriptor, &new_is_null);

	if (old_is_null || new_is_null)
		return old_is_null != new_is_null;
	return !datumIsEqual(old_value, new_value, attribute->attbyval, attribute->attlen);
}

static Change
classify_change(Relation relation, const AcikvFound *found, HeapTuple new)
{
	const Bitmapset *keys;
	const Bitmapset *indexed = acikv_indexed_columns(relation, &keys);
	Change change = CHANGE_IN_PLACE;
	HeapTupleData old;
	int member = -1;

	if (indexed == NULL)
		return change;

	acikv_reader_tuple(&found->reader, found->batch, found->row, &old);
	while ((member = bms_next_member(indexed, member)) >= 0)
	{
		AttrNumber column = (AttrNumber) (member + FirstLowInvalidHeapAttributeNumber);

		if (!column_differs(RelationGetDescr(relation), column, &old, new))
			continue;
		if (bms_is_member(member, keys))
			return CHANGE_KEY;
		change = CHANGE_MOVE;
	}
	return change;
}

/* The tag of the version that replaces the one claimed in place. */
static unsigned
next_tag(const AcikvClaim *claim)
{
	return acikv_version_tag(&claim->version) + 1;
}

/* Whether both the version claimed and its successor would have a name under one row id. */
static bool
can_stay_in_place(const AcikvClaim *claim)
{
	return next_tag(claim) <= ACIKV_TAG_LAST_OWN &&
		   !(acikv_version_is_own_first(&claim->version) &&
			 acikv_has_deferrable_triggers(claim->wait.relation));
}

/* On heap a new version inherits a lock on the old, which is how upserts tell that they updated. */
static TransactionId
inherited_xmax(const AcikvClaim *claim, AcikvNote note)
{
	bool locked = (claim->version.flags & AKV_OWN)
					  ? acikv_note_unpack(&claim->version.note).flags & ACIKV_NOTE_LOCKED
					  : claim->held != AKV_UNLOCKED;

	return locked ? note.xid : InvalidTransactionId;
}

/* Large values are written and freed only once the update cannot be turned down. */
static TM_Result
lock_and_put(AcikvClaim *claim, Snapshot crosscheck, AcikvNewRow *row, AcikvRowId origin,
			 AcikvNote note)
{
	TM_Result result = replace_version(claim, crosscheck, AKV_LOCK, (AkvSlice){0}, note);

	if (result != TM_Ok)
		return result;

	AkvLockMode held = claim->held;
	AkvSlice value = acikv_new_row_value(row, claim->wait.relation, origin, note);

	claim->wait.policy = LockWaitBlock;
	if (replace_version(claim, InvalidSnapshot, AKV_PUT, value, note) != TM_Ok)
		elog(ERROR, "a locked row of acikv table \"%s\" has changed",
			 RelationGetRelationName(claim->wait.relation));
	claim->held = held;
	return TM_Ok;
}

static TM_Result
update_in_place(AcikvClaim *claim, Snapshot crosscheck, AcikvNewRow *row, AcikvNote note)
{
	Relation relation = claim->wait.relation;
	AcikvRowId row_id = claim->name.row_id;
	AcikvRowId origin = claim->lock_id == row_id ? ACIKV_NO_ROW_ID : claim->lock_id;

	note.tag = next_tag(claim);

	TM_Result result =
		acikv_new_row_is_large(row)
			? lock_and_put(claim, crosscheck, row, origin, note)
			: replace_version(claim, crosscheck, AKV_PUT,
							  acikv_new_row_value(row, relation, origin, note), note);

	if (result != TM_Ok)
		return result;
	acikv_new_row_label(row, relation, row_id, note, inherited_xmax(claim, note));
	acikv_tag_for_triggers(relation, row->slot, note.tag);
	acikv_count_update(relation, true);
	pgstat_update_heap_dead_tuples(relation, 1); /* it leaves VACUUM nothing to do */
	return TM_Ok;
}

static TM_Result
update_by_moving(AcikvClaim *claim, Snapshot crosscheck, AcikvNewRow *row, AcikvNote note,
				 AcikvFate fate)
{
	Relation relation = claim->wait.relation;
	AcikvRowId row_id = acikv_table_new_row_id(relation);
	AcikvForward forward;
	TM_Result result = replace_version(claim, crosscheck, AKV_DELETE,
									   acikv_tombstone_form(&forward, fate, row_id), note);

	if (result != TM_Ok)
		return result;

	AcikvRowId origin = fate == ACIKV_FATE_MOVED ? claim->lock_id : ACIKV_NO_ROW_ID;

	acikv_hints_before_new_row(relation, row_id, row->slot);
	acikv_put_new_row(relation, row_id, acikv_new_row_value(row, relation, origin, note), note);
	acikv_new_row_label(row, relation, row_id, note, inherited_xmax(claim, note));
	acikv_count_update(relation, false);
	return TM_Ok;
}

TM_Result
acikv_tuple_update(Relation relation, ItemPointer tid, TupleTableSlot *slot, CommandId cid,
				   Snapshot snapshot, Snapshot crosscheck, bool wait, TM_FailureData *failure,
				   LockTupleMode *lock_mode, TU_UpdateIndexes *update_indexes)
{
	AcikvClaim claim =
		claim_for(relation, acikv_version_name(tid, snapshot), cid, wait, XLTW_Update, failure);
	AcikvNote note = begin_change(&claim, "update");
	AcikvNewRow row;

	acikv_new_row_open(&row, slot);

	const AcikvFound *found = acikv_version_recall(relation, claim.name);
	Change change = found->row != NULL ? classify_change(relation, found, row.tuple) : CHANGE_KEY;
	HeapTuple decoded = copy_if_decoded(relation, found);

	row.old = acikv_copy_if_large(found);
	*lock_mode = change == CHANGE_KEY ? LockTupleExclusive : LockTupleNoKeyExclusive;
	claim.mode = change == CHANGE_KEY ? AKV_EXCLUSIVE : AKV_UPDATE;

	TM_Result result = acikv_claim_check(&claim, found);

	*update_indexes = TU_None;
	if (result == TM_Ok && change == CHANGE_IN_PLACE && can_stay_in_place(&claim))
		result = update_in_place(&claim, crosscheck, &row, note);
	else if (result == TM_Ok)
	{
		result = update_by_moving(&claim, crosscheck, &row, note,
								  change == CHANGE_KEY ? ACIKV_FATE_REKEYED : ACIKV_FATE_MOVED);
		*update_indexes = result == TM_Ok ? TU_All : TU_None;
	}
	log_replacement(relation, result, decoded, row.tuple);
	acikv_new_row_close(&row);
	return end_change(result, "update");
}
