/*
 * Waits for the holders of the engine's locks.
 *
 * A waiter sleeps on the holder's XID, so deadlock detection, lock_timeout and pg_locks work as on
 * heap.  It first queues on the row's tuple lock, so that waiters are served in order.
 */
#include "postgres.h"

#include "access/subtrans.h"
#include "miscadmin.h"
#include "storage/procarray.h"

#include "base/settings.h"
#include "base/wait_events.h"
#include "cluster/attach.h"
#include "compat/process.h"
#include "rows/reader.h"
#include "rows/wait.h"
#include "xact/xact.h"

/* Lock manager modes that conflict with each other as the engine's do. */
static const LOCKMODE queue_modes[] = {
	[AKV_KEY_SHARE] = AccessShareLock,
	[AKV_SHARE] = RowShareLock,
	[AKV_UPDATE] = ExclusiveLock,
	[AKV_EXCLUSIVE] = AccessExclusiveLock,
};

void
acikv_wait_for_finish(AcikvWait *wait, const AkvVersion *holder)
{
	CHECK_FOR_INTERRUPTS();
	if (!(holder->flags & AKV_LEFT))
	{
		/* A transaction finishes its set before it lets go of its XID's lock. */
		XactLockTableWait((TransactionId) holder->stamp, NULL, NULL, XLTW_None);
		return;
	}

	/* If the set is still there after our last try, another backend is settling it. */
	if (wait->settling == holder->stamp)
		acikv_wait_briefly(ACIKV_WAIT_SETTLE);
	wait->settling = holder->stamp;
	acikv_xact_settle(holder->stamp);
}

static void
join_queue(AcikvWait *wait, const AkvWrite *write, const AkvLockReport *report)
{
	/* Those ahead may be waiting for the lock that we hold already. */
	if (wait->queue_mode != NoLock || report->held != AKV_UNLOCKED)
		return;
	LockTuple(wait->relation, &wait->tid, queue_modes[write->mode]);
	wait->queue_mode = queue_modes[write->mode];
}

/* The context that heap gives an error in such a wait. */
static void
describe_wait(void *argument)
{
	const AcikvWait *wait = argument;

	if (wait->relation != NULL && wait->purpose != XLTW_None)
		errcontext("while %s tuple (%u,%u) in relation \"%s\"",
				   wait->purpose == XLTW_Update	  ? "updating"
				   : wait->purpose == XLTW_Delete ? "deleting"
												  : "locking",
				   ItemPointerGetBlockNumber(&wait->tid), ItemPointerGetOffsetNumber(&wait->tid),
				   RelationGetRelationName(wait->relation));
}

/*
 * When a subtransaction is released, XactLockTableWait() goes on to wait for the top one, and
 * misses a rollback of those in between.  This goes up one level at a time.
 */
static void
wait_for_xid(AcikvWait *wait, TransactionId xid, TransactionId top_xid)
{
	ErrorContextCallback context = {error_context_stack, describe_wait, wait};
	bool running = true;

	error_context_stack = &context;
	for (; running && xid != top_xid && TransactionIdIsValid(xid); xid = SubTransGetParent(xid))
	{
		LOCKTAG tag;

		SET_LOCKTAG_TRANSACTION(tag, xid);
		(void) LockAcquire(&tag, ShareLock, false, false);
		LockRelease(&tag, ShareLock, false);
		running = TransactionIdIsInProgress(xid);
	}
	if (running)
		XactLockTableWait(top_xid, NULL, NULL, XLTW_None);
	error_context_stack = context.previous;
}

bool
acikv_wait_for_holder(AcikvWait *wait, const AkvWrite *write, const AkvLockReport *report)
{
	TransactionId top_xid = (TransactionId) report->holder.stamp;
	TransactionId xid = report->holder_keeps ? top_xid : acikv_version_xid(&report->holder);

	CHECK_FOR_INTERRUPTS();
	if (!TransactionIdIsInProgress(top_xid))
		acikv_wait_for_finish(wait, &report->holder);
	else if (acikv_concurrency == ACIKV_SS2PL && wait->policy == LockWaitBlock)
		acikv_ss2pl_conflict(wait->relation);
	else if (wait->relation == NULL)
		wait_for_xid(wait, xid, top_xid);
	else if (wait->policy == LockWaitBlock)
	{
		acikv_tid_set(&wait->tid, acikv_key_row_id(write->key.data), ACIKV_TAG_BASE);
		join_queue(wait, write, report);
		wait_for_xid(wait, xid, top_xid);
	}
	else if (!acikv_try_wait_for_xid(xid, wait->policy == LockWaitError))
	{
		if (wait->policy == LockWaitSkip)
			return false;
		ereport(ERROR, (errcode(ERRCODE_LOCK_NOT_AVAILABLE),
						errmsg("could not obtain lock on row in relation \"%s\"",
							   RelationGetRelationName(wait->relation))));
	}
	wait->awaited = report->holder.stamp;
	return true;
}

void
acikv_wait_end(AcikvWait *wait)
{
	if (wait->queue_mode != NoLock)
		UnlockTuple(wait->relation, &wait->tid, wait->queue_mode);
	wait->queue_mode = NoLock;
}

AkvStatus
acikv_write_waiting(Relation relation, const AkvWrite *write)
{
	AkvLockReport report;
	AkvStatus status = akv_write(acikv_client(), write, &report);

	if (likely(status != AKV_CONFLICT))
		return status;

	AcikvWait wait = {.relation = relation, .policy = LockWaitBlock, .purpose = XLTW_None};

	do
		acikv_wait_for_holder(&wait, write, &report);
	while ((status = akv_write(acikv_client(), write, &report)) == AKV_CONFLICT);
	acikv_wait_end(&wait);
	return status;
}
