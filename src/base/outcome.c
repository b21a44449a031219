/* Looks stamps up in the process array and the commit log. */
#include "postgres.h"

#include <unistd.h>

#include "access/slru.h"
#include "access/xlog.h"
#include "access/xlogutils.h"
#include "common/controldata_utils.h"
#include "miscadmin.h"
#include "storage/lwlock.h"
#include "storage/proc.h"
#include "storage/procarray.h"
#include "utils/snapmgr.h"

#include "base/outcome.h"

/* The commit log has two bits for each transaction, and is truncated by whole files. */
#define XIDS_PER_LOG_FILE ((uint64) BLCKSZ * 4 * SLRU_PAGES_PER_SEGMENT)

AkvStamp
acikv_horizon(void)
{
	TransactionId xmin;
	TransactionId catalog_xmin;

	/* GetOldestNonRemovableTransactionId(NULL) would wait for logical slots, which read no rows. */
	GetReplicationHorizons(&xmin, &catalog_xmin);
	return acikv_stamp_of(xmin);
}

bool
acikv_may_forget(AkvStamp stamp, AkvStamp later)
{
	return stamp / XIDS_PER_LOG_FILE < later / XIDS_PER_LOG_FILE;
}

static bool
log_file_exists(TransactionId xid)
{
	char path[MAXPGPATH];

	snprintf(path, sizeof(path), "pg_xact/%04X", (unsigned) (xid / XIDS_PER_LOG_FILE));
	return access(path, F_OK) == 0 || errno != ENOENT;
}

static bool
precedes_checkpoint(AkvStamp stamp)
{
	bool intact;

	LWLockAcquire(ControlFileLock, LW_SHARED);
	ControlFileData *control = get_controlfile(DataDir, &intact);
	LWLockRelease(ControlFileLock);

	bool precedes = intact && stamp < U64FromFullTransactionId(control->checkPointCopy.nextXid);

	pfree(control);
	return precedes;
}

static bool
is_forgotten(AkvStamp stamp)
{
	AkvStamp next = acikv_next_stamp();

	if (stamp < next && !acikv_may_forget(stamp, next))
		return false;
	if (stamp >= next || acikv_may_forget(stamp, acikv_stamp_of(TransamVariables->oldestClogXid)))
		return true;

	/*
	 * A crash and a restart can take oldestClogXid back to before a truncation.  Yet a file can
	 * also be missing because no checkpoint has written it, which one may do at this moment.
	 */
	return !log_file_exists((TransactionId) stamp) && precedes_checkpoint(stamp) &&
		   !log_file_exists((TransactionId) stamp);
}

static AcikvOutcome
look_up(AkvStamp stamp, bool may_be_running)
{
	TransactionId xid = (TransactionId) stamp;
	AcikvOutcome outcome = ACIKV_FORGOTTEN;

	/* An image can be ahead of the replay, and a crash can take back an XID that left no record. */
	if (stamp >= acikv_next_stamp() && RecoveryInProgress())
		return may_be_running ? ACIKV_RUNNING : ACIKV_ABORTED;

	/* The lock keeps the commit log from being truncated under the lookup. */
	LWLockAcquire(XactTruncationLock, LW_SHARED);
	if (!is_forgotten(stamp))
	{
		if (may_be_running && TransactionIdIsInProgress(xid))
			outcome = ACIKV_RUNNING;
		else
			outcome = TransactionIdDidCommit(xid) ? ACIKV_COMMITTED : ACIKV_ABORTED;
	}
	LWLockRelease(XactTruncationLock);
	return outcome;
}

AcikvOutcome
acikv_outcome(AkvStamp stamp)
{
	Assert(!InRecovery);

	/*
	 * TransactionIdIsInProgress() goes by these.  In a process without a snapshot, such as the
	 * worker, they may be so old that they seem to lie in the future.
	 */
	if (!TransactionIdIsValid(MyProc->xmin))
		TransactionXmin = RecentXmin = (TransactionId) acikv_horizon();
	return look_up(stamp, true);
}

AcikvOutcome
acikv_past_outcome(AkvStamp stamp)
{
	return look_up(stamp, false);
}
