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

/* Inserts a WAL record that carries only the current XID, and returns its end. */
XLogRecPtr acikv_log_marker(void);

#endif
