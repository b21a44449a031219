/* Looks stamps up in the process array and the commit log. */
#include "postgres.h"

#include "access/slru.h"
#include "access/transam.h"
#include "storage/lwlock.h"
#include "storage/procarray.h"

#include "outcome.h"

/* The commit log has two bits for each transaction, and is truncated by whole files. */
#define XIDS_PER_LOG_FILE ((uint64) BLCKSZ * 4 * SLRU_PAGES_PER_SEGMENT)

AkvStamp
acikv_next_stamp(void)
{
	return U64FromFullTransactionId(ReadNextFullTransactionId());
}

static AkvStamp
widen(TransactionId past_xid)
{
	AkvStamp next = acikv_next_stamp();

	return next - (uint32) ((TransactionId) next - past_xid);
}

AkvStamp
acikv_horizon(void)
{
	return widen(GetOldestNonRemovableTransactionId(NULL));
}

bool
acikv_may_forget(AkvStamp stamp, AkvStamp later)
{
	return stamp / XIDS_PER_LOG_FILE < later / XIDS_PER_LOG_FILE;
}

AcikvOutcome
acikv_outcome(AkvStamp stamp)
{
	TransactionId xid = (TransactionId) stamp;
	AcikvOutcome outcome = ACIKV_FORGOTTEN;

	/* The lock keeps the commit log from being truncated under the lookup. */
	LWLockAcquire(XactTruncationLock, LW_SHARED);
	if (stamp < acikv_next_stamp() &&
		!acikv_may_forget(stamp, widen(ShmemVariableCache->oldestClogXid)))
	{
		if (TransactionIdIsInProgress(xid))
			outcome = ACIKV_RUNNING;
		else
			outcome = TransactionIdDidCommit(xid) ? ACIKV_COMMITTED : ACIKV_ABORTED;
	}
	LWLockRelease(XactTruncationLock);
	return outcome;
}
