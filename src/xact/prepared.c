/*
 * Settles the sets, and sweeps the storage, of prepared transactions that have ended.
 *
 * PostgreSQL has no hook for their end, and replication workers do not pass the utility hook.  But
 * any process ends one from within a transaction of its own, whose commit this file watches.
 *
 * Invariant: the commit log keeps the outcome of every sealed set that a crash would bring back.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_am_d.h"
#include "storage/lock.h"
#include "storage/proc.h"

#include "base/outcome.h"
#include "base/statement.h"
#include "cluster/attach.h"
#include "cluster/orphans.h"
#include "cluster/persist_wal.h"
#include "compat/process.h"
#include "xact/prepared.h"

/* A prepared transaction lets go of its locks last, after its files.  This one names no object. */
static LOCKTAG
storage_lock(void)
{
	LOCKTAG tag;

	SET_LOCKTAG_OBJECT(tag, InvalidOid, AccessMethodRelationId, InvalidOid, 0);
	return tag;
}

void
acikv_prepared_note_storage(void)
{
	LOCKTAG tag = storage_lock();

	(void) LockAcquire(&tag, AccessShareLock, false, false);
	acikv_atomic_advance(&acikv_shared->prepared_storage_end, acikv_next_stamp());
}

static bool
storage_is_at_rest(void)
{
	LOCKTAG tag = storage_lock();

	return LockAcquire(&tag, AccessExclusiveLock, true, true) != LOCKACQUIRE_NOT_AVAIL &&
		   LockRelease(&tag, AccessExclusiveLock, true);
}

static void
sweep_if_needed(void)
{
	uint64 end = pg_atomic_read_u64(&acikv_shared->prepared_storage_end);

	if (end == 0)
		return;

	bool last = acikv_horizon() >= end && storage_is_at_rest();

	acikv_sweep_orphans(acikv_client(), false);
	if (last)
		pg_atomic_compare_exchange_u64(&acikv_shared->prepared_storage_end, &end, 0);
}

static void
settle(void)
{
	AcikvFailure failure;

	if (!acikv_store_settle(&failure))
		acikv_failure_warn(&failure);
}

/* That takes a record that is flushed at once, and no XID.  Little else does. */
static bool
may_have_ended_prepared(void)
{
	return XactLastRecEnd != InvalidXLogRecPtr &&
		   !TransactionIdIsValid(GetTopTransactionIdIfAny()) && !XLogNeedsFlush(XactLastRecEnd);
}

/*
 * The commit log loses a file only after every catalog table has been vacuumed past it, each in a
 * transaction of its own.  So the first of those persists what that file alone could settle.
 */
static void
outrun_truncation(void)
{
	AcikvFailure failure;

	if (!acikv_may_forget(akv_durable_horizon(acikv_store()), acikv_horizon()) ||
		!acikv_store_is_running(&failure))
		return;
	settle();
	acikv_persist_or_warn(ACIKV_PERSIST_MAINTENANCE);
}

/* VACUUM FULL does not set the flag, and autovacuum has no statement. */
static bool
is_vacuuming(void)
{
	return (MyProc->statusFlags & PROC_IN_VACUUM) || acikv_statement_is(T_VacuumStmt);
}

static void
on_transaction_event(XactEvent event, void *argument)
{
	if (event != XACT_EVENT_PRE_COMMIT)
		return;
	if (unlikely(is_vacuuming()))
	{
		if (acikv_store_is_usable())
			outrun_truncation();
	}
	else if (may_have_ended_prepared() && !RecoveryInProgress() && acikv_store_is_usable())
	{
		settle();
		sweep_if_needed();
	}
}

void
acikv_prepared_init(void)
{
	RegisterXactCallback(on_transaction_event, NULL);
}
