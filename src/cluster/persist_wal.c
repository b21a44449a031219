/*
 * Runs a persist in the calling process, and keeps the statistics.
 *
 * The WAL is flushed between the cut and the store's own flush.  So whatever an epoch holds, the
 * commit records, index entries and row-id reservations that go with it are durable before it is.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "access/xlogrecovery.h"
#include "access/xlogutils.h"
#include "miscadmin.h"
#include "storage/procarray.h"
#include "replication/syncrep.h"
#include "utils/wait_event.h"

#include "base/outcome.h"
#include "base/wait_events.h"
#include "cluster/attach.h"
#include "cluster/copiers.h"
#include "cluster/identity.h"
#include "cluster/persist_wal.h"
#include "cluster/shared.h"
#include "cluster/watch.h"
#include "cluster/worker_state.h"
#include "wal/logging.h"
#include "wal/write.h"

typedef struct Attempt
{
	AcikvOrigin origin;
	bool recovering;
	bool store_is_empty;
	bool given_up; /* by before_flush, which has set the failure */
	AcikvFailure *failure;
} Attempt;

XLogRecPtr
acikv_mark_stamps(void)
{
	return acikv_wal_mark(ACIKV_MARK_STAMPS, acikv_next_stamp(), InvalidXLogRecPtr);
}

static uint32
reasons_for_image(void)
{
	AcikvLoggingState state = acikv_logging_state();
	uint32 wanted = pg_atomic_read_u32(&acikv_logging->reasons);

	if (state != ACIKV_LOGGING_DRAINED && state != ACIKV_LOGGING_ON)
		return 0;

	/* The worker may be about to stop logging, but commits still count on it. */
	return wanted != 0 ? wanted : pg_atomic_read_u32(&acikv_logging->recorded);
}

static void
at_cut(void *argument)
{
	Attempt *attempt = argument;
	AcikvOrigin *origin = &attempt->origin;
	uint32 position = 0;
	AkvKeyspaceInfo info;

	if (attempt->recovering)
	{
		origin->cut = GetCurrentReplayRecPtr(&origin->timeline);
		origin->reasons = pg_atomic_read_u32(&acikv_logging->recorded);
		return;
	}
	origin->cut = GetXLogInsertRecPtr();
	origin->timeline = GetWALInsertionTimeLine();
	origin->reasons = reasons_for_image();
	attempt->store_is_empty = !akv_keyspace_next(acikv_shared->store, &position, &info);
}

static bool
before_flush(void *argument, AkvIdentity *identity)
{
	Attempt *attempt = argument;

	/* Even a log message would act on a pending cancel, and raise through the engine. */
	HOLD_INTERRUPTS();

	/*
	 * The cut itself can lie past a page header, where no flush ends.  In recovery the flush moves
	 * the point before which the server takes no queries and cannot be promoted.
	 */
	attempt->origin.wal_end = attempt->recovering ? attempt->origin.cut : acikv_mark_stamps();
	XLogFlush(attempt->origin.wal_end);
	acikv_wait_report(AKV_WAIT_PERSIST);
	attempt->given_up = !acikv_identity_before_flush(identity, attempt->origin, attempt->failure);
	RESUME_INTERRUPTS();
	return !attempt->given_up;
}

static AkvHolds
holds(void *argument)
{
	HOLD_INTERRUPTS();

	AkvHolds wanted = acikv_copiers_holds();

	RESUME_INTERRUPTS();
	return wanted;
}

/* Tells those who replay this WAL what their stores lack, or that an empty one will do. */
static void
mark_image(const Attempt *attempt, uint64 store_id)
{
	XLogRecPtr position = acikv_origin_position(&attempt->origin);
	bool logged = attempt->origin.reasons != 0;
	bool was_logged = pg_atomic_read_u32(&acikv_logging->recorded) != 0;
	bool empty = logged && attempt->store_is_empty;

	if (logged && was_logged && !empty)
		return;

	XLogRecPtr end =
		acikv_wal_mark(empty ? ACIKV_MARK_EMPTY : ACIKV_MARK_UNLOGGED, store_id, position);

	if (logged != was_logged)
		XLogFlush(end);
}

static void
after_flush(void *argument, const AkvIdentity *identity)
{
	const Attempt *attempt = argument;

	HOLD_INTERRUPTS();
	acikv_identity_after_flush(identity);
	if (!attempt->recovering)
	{
		acikv_watch_end();
		mark_image(attempt, identity->store_id);
	}
	pg_atomic_write_u64(&acikv_logging->position, acikv_origin_position(&attempt->origin));
	pg_atomic_write_u32(&acikv_logging->recorded, attempt->origin.reasons);
	RESUME_INTERRUPTS();
}

static bool
cancelled(void *argument)
{
	return INTERRUPTS_PENDING_CONDITION() && INTERRUPTS_CAN_BE_PROCESSED();
}

static bool
run(AcikvPersistCause cause, AkvStamp horizon, bool force, uint64 *epoch, AcikvFailure *failure)
{
	AkvClient *client = acikv_client();
	Attempt attempt = {
		.origin.horizon = horizon, .recovering = RecoveryInProgress(), .failure = failure};
	AkvPersist persist = {
		.ended_below = attempt.recovering ? 0 : acikv_stamp_of(GetOldestActiveTransactionId()),
		.horizon = horizon,
		.force = force,
		.hurried = cause == ACIKV_PERSIST_COMMIT ||
				   (cause == ACIKV_PERSIST_MAINTENANCE && !attempt.recovering),
		.at_cut = at_cut,
		.before_flush = before_flush,
		.holds = holds,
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

	pg_atomic_write_u32(&acikv_shared->persists_are_failing, status != AKV_OK);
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

	AkvStats stats;

	akv_stats(acikv_shared->store, &stats);
	acikv_recount_dead_fetches(stats.last_persist_duration_us);
	*epoch = persist.epoch;
	return status == AKV_OK;
}

bool
acikv_persist_try(AcikvPersistCause cause, uint64 *epoch, AcikvFailure *failure)
{
	AkvIdentity identity;

	if (!RecoveryInProgress())
		return run(cause, acikv_horizon(), false, epoch, failure);

	/* What has been replayed is durable in the WAL. */
	akv_identity(acikv_store(), &identity);
	*epoch = identity.epoch;
	return true;
}

void
acikv_persist_or_warn(AcikvPersistCause cause)
{
	AcikvFailure failure;
	uint64 epoch;

	if (!acikv_persist_try(cause, &epoch, &failure))
		acikv_failure_warn(&failure);
}

bool
acikv_persist_anew(AkvStamp horizon, AcikvFailure *failure)
{
	uint64 epoch;

	Assert(InRecovery || !RecoveryInProgress());
	return run(ACIKV_PERSIST_MAINTENANCE, horizon, true, &epoch, failure);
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

void
acikv_await_standbys(void)
{
	if (RecoveryInProgress() || !acikv_is_logging())
		return;
	HOLD_INTERRUPTS();
	SyncRepWaitForLSN(GetFlushRecPtr(NULL), false);
	RESUME_INTERRUPTS();
}
