/* What PostgreSQL knows about a stamp, which is a top-level FullTransactionId. */
#ifndef ACIKV_OUTCOME_H
#define ACIKV_OUTCOME_H

#include "access/transam.h"

#include "akv_host.h"
#include "compat/process.h"

typedef enum AcikvOutcome
{
	ACIKV_RUNNING, /* or prepared */
	ACIKV_COMMITTED,
	ACIKV_ABORTED,	/* or cut short by a crash */
	ACIKV_FORGOTTEN /* the commit log no longer reaches back to it */
} AcikvOutcome;

AcikvOutcome acikv_outcome(AkvStamp stamp);

/* For a transaction that is known to have ended.  The startup process may call only this. */
AcikvOutcome acikv_past_outcome(AkvStamp stamp);

/* The next stamp to be assigned.  It is above every stamp that the caller has come across. */
static inline AkvStamp
acikv_next_stamp(void)
{
#ifdef PG_HAVE_8BYTE_SINGLE_COPY_ATOMICITY
	/* Every read of a table asks, so it is spared XidGenLock. */
	return *(volatile uint64 *) &TransamVariables->nextXid.value;
#else
	return U64FromFullTransactionId(ReadNextFullTransactionId());
#endif
}

/* The stamp of an XID that is not in the future. */
static inline AkvStamp
acikv_stamp_of(TransactionId xid)
{
	AkvStamp next = acikv_next_stamp();

	return TransactionIdIsNormal(xid) ? next - (uint32) ((TransactionId) next - xid) : xid;
}

/* The XID before a stamp's, or InvalidTransactionId. */
static inline TransactionId
acikv_newest_below(AkvStamp stamp)
{
	TransactionId newest = (TransactionId) stamp;

	if (stamp <= FirstNormalTransactionId)
		return InvalidTransactionId;
	TransactionIdRetreat(newest);
	return newest;
}

/* Every transaction below this has ended, and all snapshots in all databases see it as ended. */
AkvStamp acikv_horizon(void);

/* Whether the commit log could drop `stamp` while it keeps `later`. */
bool acikv_may_forget(AkvStamp stamp, AkvStamp later);

#endif
