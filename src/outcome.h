/* What PostgreSQL knows about a stamp, which is a top-level FullTransactionId. */
#ifndef ACIKV_OUTCOME_H
#define ACIKV_OUTCOME_H

#include "host.h"

typedef enum AcikvOutcome
{
	ACIKV_RUNNING, /* or prepared */
	ACIKV_COMMITTED,
	ACIKV_ABORTED,	/* or cut short by a crash */
	ACIKV_FORGOTTEN /* the commit log no longer reaches back to it */
} AcikvOutcome;

AcikvOutcome acikv_outcome(AkvStamp stamp);

AkvStamp acikv_next_stamp(void);

/* Every transaction below this has ended, and is seen as ended by all snapshots in all databases.
 */
AkvStamp acikv_horizon(void);

/* Whether the commit log could drop `stamp` while it keeps `later`. */
bool acikv_may_forget(AkvStamp stamp, AkvStamp later);

#endif
