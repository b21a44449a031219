/*
 * Row locks, and the step that updates and deletes share with them.
 *
 * Invariants
 *   1. A row is locked under its origin, so a lock outlasts every update that keeps the row's key.
 *   2. The engine grants a lock only if the version that we read is still the newest committed one.
 *   3. Staleness is checked before and after each wait, so no one waits for a version that is gone.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "cluster/attach.h"
#include "rows/rowlock.h"
#include "xact/xact.h"

static const AkvLockMode lock_modes[] = {
	[LockTupleKeyShare] = AKV_KEY_SHARE,
	[LockTupleShare] = AKV_SHARE,
	[LockTupleNoKeyExclusive] = AKV_UPDATE,
	[LockTupleExclusive] = AKV_EXCLUSIVE,
};

static CommandId
own_cid(const AkvVersion *version)
{
	return acikv_note_unpack(&version->note).cid;
}

static const AcikvFound *
find_last(const AcikvClaim *claim, AcikvRowId row_id)
{
	CHECK_FOR_INTERRUPTS();
	return acikv_version_find(claim->wait.relation,
							  (AcikvVersionName){.row_id = row_id,
												 .tag = ACIKV_TAG_LAST,
												 .snapshot = claim->name.snapshot});
}

/* Our own versions cannot change under us, and need no guard. */
static void
guard_with(AcikvClaim *claim, AcikvRowId row_id, const AkvVersion *version)
{
	claim->guard_id = (version->flags & AKV_OWN) ? ACIKV_NO_ROW_ID : row_id;
	claim->guard = *version;
}

/* Makes the version found the one claimed, under a name that will never mean another. */
static void
settle_on(AcikvClaim *claim, const AcikvFound *found)
{
	const AkvVersion *version = &found->row->version;

	claim->version = *version;
	claim->lock_id = acikv_row_lock_id(found->batch, found->row);
	claim->name.row_id = found->name.row_id;
	claim->name.tag = (version->flags & AKV_OWN) ? acikv_version_tag(version) : ACIKV_TAG_STAMPED;
	claim->name.stamp = version->stamp;
	guard_with(claim, found->name.row_id, version);
}

/* Says who replaced the version, and where the row went. */
static TM_Result
report_replaced(const AcikvClaim *claim, const AcikvFound *found)
{
	TM_FailureData *failure = claim->failure;
	AcikvRowId moved_to = ACIKV_NO_ROW_ID;
	AcikvFate fate = found->replaced ? ACIKV_FATE_MOVED : ACIKV_FATE_DELETED;

	if (found->tombstone != NULL && (found->next.flags & AKV_DELETED))
		fate = acikv_tombstone_read(found->batch, found->tombstone, &moved_to);

	acikv_tid_set(&failure->ctid, moved_to == ACIKV_NO_ROW_ID ? found->name.row_id : moved_to,
				  ACIKV_TAG_NEWEST);
	if (fate == ACIKV_FATE_OTHER_PARTITION)
		ItemPointerSetMovedPartitions(&failure->ctid);
	failure->xmax = found->replaced ? acikv_version_xid(&found->next) : InvalidTransactionId;
	failure->cmax = InvalidCommandId;

	if (!found->replaced || !(found->next.flags & AKV_OWN))
		return fate == ACIKV_FATE_DELETED ? TM_Deleted : TM_Updated;
	failure->cmax = own_cid(&found->next);
	return failure->cmax >= claim->cid ? TM_SelfModified : TM_Invisible;
}

/* Whether the row still has the claimed version's key.  If so, guards with its last version. */
static bool
key_is_intact(AcikvClaim *claim)
{
	AcikvRowId row_id = claim->name.row_id;

	for (;;)
	{
		const AcikvFound *found = find_last(claim, row_id);
		const AkvRow *last = found->tombstone != NULL ? found->tombstone : found->row;

		if (last == NULL)
			return false;
		if (last == found->row || (last->version.flags & AKV_OWN))
		{
			guard_with(claim, row_id, &last->version);
			return true;
		}
		if (acikv_tombstone_read(found->batch, last, &row_id) != ACIKV_FATE_MOVED)
			return false;
	}
}

TM_Result
acikv_claim_check(AcikvClaim *claim, const AcikvFound *found)
{
	if (found->row == NULL)
		return report_replaced(claim, found);

	settle_on(claim, found);
	if ((claim->version.flags & AKV_OWN) && own_cid(&claim->version) >= claim->cid)
		return TM_Invisible;
	if (!found->replaced)
		return TM_Ok;

	TM_Result result = report_replaced(claim, found);

	/* An updater that KEY SHARE had to wait for held the key, even if it left it as it was. */
	if (result == TM_Updated && claim->mode == AKV_KEY_SHARE &&
		found->next.stamp != claim->wait.awaited && key_is_intact(claim))
		return TM_Ok;
	return result;
}

static TM_Result
check_again(AcikvClaim *claim)
{
	return acikv_claim_check(claim, acikv_version_find(claim->wait.relation, claim->name));
}

/* Deals with a request that the engine turned down.  TM_Ok means to make it again. */
static TM_Result
after_refusal(AcikvClaim *claim, AkvStatus status, const AkvWrite *request,
			  const AkvLockReport *report)
{
	if (status == AKV_AGAIN)
	{
		/* The guard is a version that has committed but is not yet applied. */
		if (claim->guard.flags & AKV_PENDING)
			acikv_wait_for_finish(&claim->wait, &claim->guard);
		return check_again(claim);
	}
	if (status != AKV_CONFLICT)
		acikv_raise(status);

	TM_Result result = check_again(claim);

	if (result != TM_Ok)
		return result;
	return acikv_wait_for_holder(&claim->wait, request, report) ? check_again(claim)
																: TM_WouldBlock;
}

/* Makes a request on the row's lock for as long as the version claimed stays current. */
static TM_Result
request_lock(AcikvClaim *claim, AkvWrite request)
{
	TM_Result result = TM_Ok;
	AcikvKey guard_key;
	AkvLockReport report;

	while (result == TM_Ok)
	{
		request.guard_key = claim->guard_id == ACIKV_NO_ROW_ID
								? (AkvSlice){0}
								: acikv_key_set(&guard_key, claim->guard_id);
		request.guard_stamp = claim->guard.stamp;

		AkvStatus status = akv_write(acikv_client(), &request, &report);

		if (status == AKV_OK)
		{
			claim->held = report.held;
			break;
		}
		result = after_refusal(claim, status, &request, &report);
	}
	acikv_wait_end(&claim->wait);
	return result;
}

TM_Result
acikv_claim_take(AcikvClaim *claim, AkvWrite *write)
{
	bool two_steps = write->action != AKV_LOCK && claim->lock_id != claim->name.row_id;
	AkvWrite request = *write;
	AcikvKey key;

	request.keyspace = acikv_table_keyspace(claim->wait.relation);
	request.key = acikv_key_set(&key, claim->lock_id);
	request.mode = claim->mode;
	if (two_steps)
	{
		request.action = AKV_LOCK;
		request.value = (AkvSlice){0};
	}

	TM_Result result = request_lock(claim, request);

	if (result == TM_Ok && write->action != AKV_LOCK)
		acikv_version_note_write(claim->name.row_id);
	if (result == TM_Ok && two_steps)
	{
		request.key = acikv_key_set(&key, claim->name.row_id);
		request.action = write->action;
		request.value = write->value;
		acikv_check(acikv_write_waiting(claim->wait.relation, &request));
	}
	return result;
}

/* Follows an updated row to its last version, which it stores in the slot and claims. */
static TM_Result
claim_last_version(AcikvClaim *claim, TupleTableSlot *slot)
{
	AcikvRowId row_id = claim->name.row_id;
	const AcikvFound *found;

	while ((found = find_last(claim, row_id))->tombstone != NULL)
	{
		AcikvFate fate = acikv_tombstone_read(found->batch, found->tombstone, &row_id);

		if (fate == ACIKV_FATE_DELETED)
			return TM_Deleted;
		if (fate == ACIKV_FATE_OTHER_PARTITION)
			ereport(ERROR, (errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
							errmsg("tuple to be locked was already moved to another partition due "
								   "to concurrent update")));
	}
	if (found->row == NULL)
		return TM_Deleted;

	acikv_version_store(&found->reader, found->batch, found->row, slot);
	if (acikv_claim_check(claim, found) == TM_Ok)
		return TM_Ok;

	/* This very command wrote it. */
	claim->failure->xmax = acikv_version_xid(&claim->version);
	claim->failure->cmax = own_cid(&claim->version);
	return TM_SelfModified;
}

/* Our own version needs no new lock, but an update shows in xmax whether there was one. */
static void
mark_locked(const AcikvClaim *claim)
{
	AcikvNote note = acikv_note_unpack(&claim->version.note);
	AcikvKey key;

	if (note.flags & ACIKV_NOTE_LOCKED)
		return;
	note.flags |= ACIKV_NOTE_LOCKED;

	AkvNote packed = acikv_note_pack(note);

	acikv_check(akv_amend(acikv_client(), acikv_table_keyspace(claim->wait.relation),
						  acikv_key_set(&key, claim->name.row_id), &packed));
}

/*
 * As on heap, a write by ctid passes over a row that changed while it waited: its recheck sees
 * another ctid.  With a BEFORE trigger it gets a copy of the slot, which takes that from the tuple.
 */
static void
show_as_changed(Relation relation, TupleTableSlot *slot, ItemPointer tid, bool may_be_copied)
{
	const TriggerDesc *triggers = relation->trigdesc;

	slot->tts_tid = *tid;
	if (may_be_copied && triggers != NULL &&
		(triggers->trig_update_before_row || triggers->trig_delete_before_row))
		ExecFetchSlotHeapTuple(slot, false, NULL)->t_self = *tid;
}

TM_Result
acikv_tuple_lock(Relation relation, ItemPointer tid, Snapshot snapshot, TupleTableSlot *slot,
				 CommandId cid, LockTupleMode mode, LockWaitPolicy policy, uint8 flags,
				 TM_FailureData *failure)
{
	AcikvNote note = {.xid = acikv_xact_prepare_write(relation), .cid = cid};
	AkvWrite lock = {.action = AKV_LOCK, .note = acikv_note_pack(note)};
	AcikvClaim claim = {.wait = {.relation = relation, .policy = policy, .purpose = XLTW_Lock},
						.name = acikv_version_name(tid, snapshot),
						.cid = cid,
						.mode = lock_modes[mode],
						.failure = failure};
	unsigned given_tag = claim.name.tag;
	const AcikvFound *found = acikv_version_find(relation, claim.name);

	/* ON CONFLICT looks at the row even if it cannot have it. */
	if (found->row != NULL)
		acikv_version_store(&found->reader, found->batch, found->row, slot);

	TM_Result result = acikv_claim_check(&claim, found);

	failure->traversed = false;
	for (;;)
	{
		if (result == TM_Ok)
			result = acikv_claim_take(&claim, &lock);
		if (result != TM_Updated || !(flags & TUPLE_LOCK_FLAG_FIND_LAST_VERSION))
			break;
		failure->traversed = true;
		result = claim_last_version(&claim, slot);
	}

	if (result == TM_Ok)
	{
		acikv_tid_set(tid, acikv_tid_row_id(&slot->tts_tid),
					  failure->traversed ? acikv_version_tag(&claim.version) : given_tag);
		failure->ctid = *tid;

		/* MERGE locks the row a second time if a trigger's lock has followed it. */
		if (flags == TUPLE_LOCK_FLAG_FIND_LAST_VERSION &&
			(failure->traversed || given_tag == ACIKV_TAG_NEWEST))
			show_as_changed(relation, slot, tid, failure->traversed);
		if ((claim.version.flags & AKV_OWN) && claim.mode >= AKV_UPDATE)
			mark_locked(&claim);
	}
	acikv_scratch_trim();
	return result;
}
