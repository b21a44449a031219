/* Persists, as PostgreSQL needs them: with the WAL flushed first. */
#ifndef ACIKV_PERSIST_WAL_H
#define ACIKV_PERSIST_WAL_H

#include "access/xlogdefs.h"

#include "base/failure.h"
#include "cluster/shared.h"

/* Makes all earlier commits durable and returns the durable epoch, or raises. */
uint64 acikv_persist_now(AcikvPersistCause cause);

/* The same, for callers that carry on after a failure.  It can still be cancelled. */
bool acikv_persist_try(AcikvPersistCause cause, uint64 *epoch, AcikvFailure *failure);

/* The same, where a failure is only a warning. */
void acikv_persist_or_warn(AcikvPersistCause cause);

/* Makes a new image even if nothing has changed.  In recovery, only the startup process may. */
bool acikv_persist_anew(AkvStamp horizon, AcikvFailure *failure);

/* After a persist: waits until the synchronous standbys have its commits too. */
void acikv_await_standbys(void);

/* Inserts a record that keeps a crash from giving out any used XID again, and returns its end. */
XLogRecPtr acikv_mark_stamps(void);

#endif
