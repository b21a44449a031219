/*
 * Runs a persist in the calling process, and keeps the statistics.
 *
 * The WAL is flushed between the cut and the store's own flush.  So whatever an epoch holds, the
 * commit records, index entries and row-id reservations that go with it are durable before it is.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "access/xloginsert.h"
#include "catalog/pg_control.h"
#include "miscadmin.h"
#include "storage/procarray.h"
#include "utils/wait_event.h"

#include "base/outcome.h"
#include "base/wait_events.h"
#include "cluster/attach.h"
#include "cluster/identity.h"
#include "cluster/persist_wal.h"
#include "cluster/shared.h"

typedef struct Attempt
{
	AkvStamp horizon;
	bool given_up; /* by before_flush, which has set the failure */
	AcikvFailure *failure;
} Attempt;

XLogRecPtr
acikv_log_marker(void)
{
	char nothing = 0;

	XLogBeginInsert();
	XLogRegisterData(&nothing, sizeof(nothing));
	return XLogInsert(RM_XLOG_ID, XLOG_NOOP);
}

static bool
before_flush(void *argument, AkvIdentity *identity)
{
	Attempt *attempt = argument;

	/* Even a log message would act on a pending cancel, and raise through the engine. */
	HOLD_INTERRUPTS();

	/* The insert position itself can lie past a page header, where no flush ends. */
	XLogRecPtr wal_end = acikv_log_marker();

	XLogFlush(wal_end);
	acikv_wait_report(AKV_WAIT_PERSIST);
	attempt->given_up =
		!acikv_identity_before_flush(identity, wal_end, attempt->horizon, attempt->failure);
	RESUME_INTERRUPTS();
	return !attempt->given_up;
}

static void
after_flush(void *argument, const AkvIdentity *identity)
{
	HOLD_INTERRUPTS();
	acikv_identity_after_flush(identity);
	RESUME_INTERRUPTS();
}

static bool
cancelled(void *argument)
{
	return INTERRUPTS_PENDING_CONDITION() && INTERRUPTS_CAN_BE_PROCESSED();
}

bool
acikv_persist_try(AcikvPersistCause cause, uint64 *epoch, AcikvFailure *failure)
{
	AkvClient *client = acikv_client();
	Attempt attempt = {.horizon = acikv_horizon(), .failure = failure};
	AkvPersist persist = {
		.horizon = attempt.horizon,
		.ended_below = acikv_stamp_of(GetOldestActiveTransactionId()),
		.before_flush = before_flush,
		.after_flush = after_flush,
		.cancelled = cancelled,
		.argument = &attempt,
	};
	AkvStatus status;

	do
	{
		CHECK_FOR_INTERRUPTS();
		acikv_wait_report(AKV_WAIT_PERSIST);
		status = akv_persist_hosted(client, &persist);
		pgstat_report_wait_end();
	} while (status == AKV_CANCELLED && !attempt.given_up);

	if (status != AKV_OK && !attempt.given_up)
		acikv_fail_engine(failure, status, akv_error(client));

	LWLockAcquire(acikv_shared->persist_lock, LW_EXCLUSIVE);
	if (status != AKV_OK)
	{
		acikv_shared->persists_failed++;
		acikv_shared->last_persist_failure = *failure;
		acikv_fail_detail(failure, "The persist failed, so recent commits are not durable.");
	}
	else if (persist.flushed)
		acikv_shared->persists[cause]++;
	LWLockRelease(acikv_shared->persist_lock);

	pg_atomic_write_u64(&acikv_shared->dead_fetches, 0);
	*epoch = persist.epoch;
	return status == AKV_OK;
}

uint64
acikv_persist_now(AcikvPersistCause cause)
{
	AcikvFailure failure;
	uint64 epoch;

	if (!acikv_persist_try(cause, &epoch, &failure))
		acikv_failure_raise(&failure);
	return epoch;
}
