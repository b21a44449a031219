/* Row locks: checks that a version is still the current one, and locks its row in the same step. */
#ifndef ACIKV_ROWLOCK_H
#define ACIKV_ROWLOCK_H

#include "access/tableam.h"

#include "rows/row_version.h"
#include "rows/wait.h"

/* One attempt to lock or change a version. */
typedef struct AcikvClaim
{
	/* The caller sets these, and zeroes the rest. */
	AcikvWait wait;
	AcikvVersionName name;
	CommandId cid;
	AkvLockMode mode;
	TM_FailureData *failure; /* filled for every result but TM_Ok */

	/* Known once acikv_claim_check() has answered TM_Ok. */
	AkvVersion version;
	AcikvRowId lock_id;
	AcikvRowId guard_id; /* the row whose newest committed version must be `guard`, if any */
	AkvVersion guard;

	AkvLockMode held; /* by this transaction before acikv_claim_take() */
} AcikvClaim;

/* Whether the version found for the claim's name is current.  Waits for no one. */
TM_Result acikv_claim_check(AcikvClaim *claim, const AcikvFound *found);

/*
 * Locks the row, waiting for other holders, and makes the write unless it is just AKV_LOCK.  The
 * caller sets the write's action, value and note.  Uses the scratch batch.
 */
TM_Result acikv_claim_take(AcikvClaim *claim, AkvWrite *write);

TM_Result acikv_tuple_lock(Relation relation, ItemPointer tid, Snapshot snapshot,
						   TupleTableSlot *slot, CommandId cid, LockTupleMode mode,
						   LockWaitPolicy policy, uint8 flags, TM_FailureData *failure);

#endif
