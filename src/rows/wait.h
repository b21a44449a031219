/* Waits for the holders of the engine's locks, in PostgreSQL's lock manager. */
#ifndef ACIKV_WAIT_H
#define ACIKV_WAIT_H

#include "nodes/lockoptions.h"
#include "storage/lmgr.h"

#include "table/row.h"

/* One row's waits, from the first conflict to acikv_wait_end().  The rest starts zeroed. */
typedef struct AcikvWait
{
	Relation relation; /* NULL if no row is concerned: the wait then joins no queue */
	LockWaitPolicy policy;
	XLTW_Oper purpose;

	AkvStamp awaited;  /* the last holder waited for */
	AkvStamp settling; /* the last left set met */
	ItemPointerData tid;
	LOCKMODE queue_mode; /* NoLock unless we head the row's queue */
} AcikvWait;

/*
 * Waits for the holder that kept `write` from its lock.  Anything may have changed by the time it
 * returns.  False if the policy is to skip; raises if the policy or ss2pl forbids waiting.
 */
bool acikv_wait_for_holder(AcikvWait *wait, const AkvWrite *write, const AkvLockReport *report);

/* Waits, whatever the policy, for the set of a transaction that has ended to be finished. */
void acikv_wait_for_finish(AcikvWait *wait, const AkvVersion *holder);

void acikv_wait_end(AcikvWait *wait);

/* akv_write() without a guard, which waits as long as it must. */
AkvStatus acikv_write_waiting(Relation relation, const AkvWrite *write);

#endif
