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

/*
 * An index scan has met a row whose delete is committed and not yet durable.  Only a persist lets
 * the entry be removed, so many of these bring the next one forward.  Cheap, and never raises.
 */
void acikv_note_dead_fetch(void);

/* Whether there have been that many since the last persist. */
bool acikv_dead_fetches_pile_up(void);

/* Inserts a WAL record that carries only the current XID, and returns its end. */
XLogRecPtr acikv_log_marker(void);

/*
 * Whether the worker will persist, before any shutdown, what this backend has done so far.  If not,
 * the caller has to.
 */
bool acikv_worker_will_persist(void);

#endif
