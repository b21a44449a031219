/* Ties the engine's write set to PostgreSQL's transaction. */
#ifndef ACIKV_XACT_H
#define ACIKV_XACT_H

#include "utils/rel.h"

#include "akv_host.h"

/* Call when a statement reads or writes a table, even if it finds nothing.  Cheap. */
void acikv_xact_touch(Relation relation);

/*
 * Call before each write or lock.  Touches the table, assigns XIDs, opens the set and gives the
 * current subtransaction its savepoint.  Returns that subtransaction's XID.  Cheap when repeated.
 */
TransactionId acikv_xact_prepare_write(Relation relation);

/* The top-level FullTransactionId, the leader's in a parallel worker; 0 without one. */
AkvStamp acikv_xact_stamp(void);

/*
 * Tells the engine how another transaction ended, from the commit log, which is all that a reader
 * needs.  Returns false, having done nothing, if that transaction is still in progress.
 */
bool acikv_xact_resolve(AkvStamp stamp);

/* The same for one who needs the locks of its left set: also applies or discards that. */
void acikv_xact_settle(AkvStamp stamp);

void acikv_xact_init(void);

#endif
