/* Processes, their transactions, locks, privileges and waits. */
#ifndef ACIKV_COMPAT_PROCESS_H
#define ACIKV_COMPAT_PROCESS_H

#include "access/transam.h"
#include "catalog/pg_class_d.h"
#include "catalog/pg_proc_d.h"
#include "miscadmin.h"
#include "port/atomics.h"
#include "postmaster/autovacuum.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "storage/standby.h"
#include "utils/acl.h"
#include "utils/wait_event.h"

#include "compat/storage.h"

#if PG_VERSION_NUM < 170000
#define TransamVariables ShmemVariableCache
#define AmAutoVacuumWorkerProcess IsAutoVacuumWorkerProcess
#endif

/* Before 17, each asynchronous commit wakes the WAL writer while a full page is unflushed. */
#define ACIKV_COMMITS_WAKE_WAL_WRITER (PG_VERSION_NUM < 170000)

/* This and the next are from 0 to below MaxBackends. */
static inline int
acikv_own_backend(void)
{
#if PG_VERSION_NUM >= 170000
	return MyProcNumber;
#else
	return MyBackendId - 1;
#endif
}

static inline int
acikv_leader_backend(void)
{
#if PG_VERSION_NUM >= 170000
	return ParallelLeaderProcNumber;
#else
	return ParallelLeaderBackendId - 1;
#endif
}

static inline void
acikv_set_local_xid(LocalTransactionId id)
{
#if PG_VERSION_NUM >= 170000
	MyProc->vxid.lxid = id;
#else
	MyProc->lxid = id;
#endif
}

/* Version 17 has this as pg_atomic_monotonic_advance_u64(). */
static inline void
acikv_atomic_advance(pg_atomic_uint64 *counter, uint64 target)
{
	uint64 seen = pg_atomic_read_u64(counter);

	while (seen < target && !pg_atomic_compare_exchange_u64(counter, &seen, target))
		continue;
}

/* Whether the next check for interrupts would end the statement. */
static inline bool
acikv_cancel_is_pending(void)
{
#if PG_VERSION_NUM >= 170000
	if (TransactionTimeoutPending && TransactionTimeout > 0)
		return true;
#endif
	return QueryCancelPending || ProcDiePending;
}

/* In just this mode. */
static inline bool
acikv_holds_lock(const LOCKTAG *tag, LOCKMODE mode)
{
#if PG_VERSION_NUM >= 170000
	return LockHeldByMe(tag, mode, false);
#else
	return LockHeldByMe(tag, mode);
#endif
}

/* False if it would have to wait.  `for_nowait` is whether the caller then fails. */
static inline bool
acikv_try_wait_for_xid(TransactionId xid, bool for_nowait)
{
#if PG_VERSION_NUM >= 180000
	return ConditionalXactLockTableWait(xid, for_nowait && log_lock_failures);
#else
	return ConditionalXactLockTableWait(xid);
#endif
}

/* On a standby, cancels the queries that may still see a table's rows that these have deleted. */
static inline void
acikv_resolve_snapshot_conflict(TransactionId last_deleter, RelFileLocator table)
{
#if PG_VERSION_NUM >= 160000
	ResolveRecoveryConflictWithSnapshot(last_deleter, false, table);
#else
	ResolveRecoveryConflictWithSnapshot(last_deleter, table);
#endif
}

static inline bool
acikv_owns_relation(Oid relid)
{
#if PG_VERSION_NUM >= 160000
	return object_ownercheck(RelationRelationId, relid, GetUserId());
#else
	return pg_class_ownercheck(relid, GetUserId());
#endif
}

static inline AclResult
acikv_right_to_execute(Oid function)
{
#if PG_VERSION_NUM >= 160000
	return object_aclcheck(ProcedureRelationId, function, GetUserId(), ACL_EXECUTE);
#else
	return pg_proc_aclcheck(function, GetUserId(), ACL_EXECUTE);
#endif
}

/* Before 17, an extension's only way to name a wait event is to borrow the name of a lock. */
static inline uint32
acikv_named_wait_event(const char *name, const LWLock *namesake)
{
#if PG_VERSION_NUM >= 170000
	return WaitEventExtensionNew(name);
#else
	return PG_WAIT_LWLOCK | namesake->tranche;
#endif
}

#endif
