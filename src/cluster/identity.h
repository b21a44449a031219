/* Decides whether a store is this cluster's, and the very one that its WAL and indexes go with. */
#ifndef ACIKV_IDENTITY_H
#define ACIKV_IDENTITY_H

#include "access/xlogdefs.h"

#include "akv_host.h"
#include "base/failure.h"

/* Requests and sets up the shared state, from the two shared-memory hooks. */
void acikv_identity_request(void);
void acikv_identity_startup(void);

/* Whether the cluster is known to have had a store before this start. */
bool acikv_identity_had_store(void);

/* Makes a new, empty store this cluster's. */
bool acikv_identity_adopt(const AkvIdentity *identity, AcikvFailure *failure);

/* Whether a store that was just recovered may be used. */
bool acikv_identity_check(const AkvIdentity *identity, AcikvFailure *failure);

/* For a persist's two callbacks.  The WAL must be flushed up to `wal_end`. */
bool acikv_identity_before_flush(AkvIdentity *identity, XLogRecPtr wal_end, AkvStamp horizon,
								 AcikvFailure *failure);
void acikv_identity_after_flush(const AkvIdentity *identity);

#endif
