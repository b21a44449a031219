/*
 * The persister: persists every acikv.persist_interval and before it exits, frees old versions,
 * turns logging on and off, and keeps the fence.  On a standby it only frees old versions.
 *
 * A shutdown signals the worker and the backends together.  So the worker first says that it is
 * gone, which makes later commits persist themselves, then waits for the commits under way, and
 * persists last.
 */
#include "postgres.h"

#include <unistd.h>

#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "storage/latch.h"
#include "storage/pmsignal.h"
#include "storage/procarray.h"
#include "utils/guc.h"

#include "base/outcome.h"
#include "base/settings.h"
#include "cluster/attach.h"
#include "cluster/fence.h"
#include "cluster/persist_wal.h"
#include "cluster/shared.h"
#include "cluster/switching.h"
#include "cluster/walflush.h"
#include "cluster/worker.h"
#include "cluster/worker_state.h"
#include "wal/logging.h"

#define WORKER_NAME "acikv persister"

#define BUSY_NAP_MS 100
#define IDLE_NAP_MS 1000
#define PROMPT_PERSIST_GAP_MS 250
#define SETTLING_GAP_MS 10000
#define TOLERATED_DELAY_MS 1000
#define WARNING_PAUSE_MS 10000

/* All times here are from the monotonic clock. */
static int64 last_round_ms;
static int64 last_start_ms; /* of any persist */
static int64 rested_ms;		/* no early persist before this */
static int64 next_settling_ms;
static int64 next_failure_warning_ms;
static int64 next_delay_warning_ms;
static int64 next_fence_warning_ms;

static bool failing;
static bool caught_up; /* with any checkpoint that passed while there was no worker */

static int64
now_ms(void)
{
	instr_time now;

	INSTR_TIME_SET_CURRENT(now);
	return (int64) INSTR_TIME_GET_MILLISEC(now);
}

static bool
may_warn(int64 *next_warning_ms)
{
	if (now_ms() < *next_warning_ms)
		return false;
	*next_warning_ms = now_ms() + WARNING_PAUSE_MS;
	return true;
}

static bool
persist(AcikvPersistCause cause, bool force)
{
	AcikvFailure failure;
	uint64 epoch;

	last_start_ms = now_ms();
	pg_atomic_exchange_u32(&acikv_shared->prompt_persist_wanted, false);
	SetCurrentStatementStartTimestamp();
	pgstat_report_activity(STATE_RUNNING, "persist");
	if (force ? acikv_persist_anew(acikv_horizon(), &failure)
			  : acikv_persist_try(cause, &epoch, &failure))
	{
		if (failing)
			ereport(LOG, errmsg("acikv persists succeed again"));
		failing = false;
	}
	else
	{
		if (may_warn(&next_failure_warning_ms) || !failing)
			acikv_failure_warn(&failure);
		failing = true;
	}
	pgstat_report_activity(STATE_IDLE, NULL);
	rested_ms = now_ms() + 2 * (now_ms() - last_start_ms);
	return !failing;
}

static void
persist_on_time(void)
{
	int64 due_ms = last_round_ms + acikv_persist_interval_ms;
	AkvStats stats;

	akv_stats(acikv_store(), &stats);
	last_round_ms = now_ms();
	persist(ACIKV_PERSIST_TIMER, false);

	int64 late_ms = now_ms() - due_ms;

	if (stats.commits_at_risk > 0 && late_ms > TOLERATED_DELAY_MS &&
		may_warn(&next_delay_warning_ms))
		ereport(WARNING, errmsg("acikv persists are falling behind acikv.persist_interval"),
				errdetail("A persist ended %lld ms after it was due, and the interval is %d ms.",
						  (long long) late_ms, acikv_persist_interval_ms),
				errhint("A crash can lose that much more than the interval. Write less, or use a "
						"faster disk."));
}

static int64
ms_until_due(void)
{
	if (acikv_persist_interval_ms == 0)
		return PG_INT64_MAX;

	int wait_ms = failing ? Min(acikv_persist_interval_ms, IDLE_NAP_MS) : acikv_persist_interval_ms;

	return last_round_ms + wait_ms - now_ms();
}

/*
 * A hot key is read past all the rows that it has moved from since the last persist, which is
 * quadratic in the interval.  An early persist helps unless an old transaction is still running.
 */
static int64
ms_until_early_persist(void)
{
	if (acikv_persist_interval_ms == 0 || failing || !acikv_dead_fetches_pile_up() ||
		acikv_stamp_of(GetOldestActiveTransactionId()) <= akv_durable_below(acikv_store()))
		return PG_INT64_MAX;
	return rested_ms - now_ms();
}

/* The gap lets the requests of many tables share a persist. */
static int64
ms_until_prompt_persist(void)
{
	if (acikv_persist_interval_ms == 0 || failing ||
		!pg_atomic_read_u32(&acikv_shared->prompt_persist_wanted))
		return PG_INT64_MAX;
	return last_start_ms + PROMPT_PERSIST_GAP_MS - now_ms();
}

static int64
ms_until_out_of_turn(void)
{
	int64 early_ms = ms_until_early_persist();
	int64 prompt_ms = ms_until_prompt_persist();

	return Min(early_ms, prompt_ms);
}

/* No checkpoint may pass a stopped store's records, so the WAL would fill the disk. */
static void
crash_if_stopped(void)
{
	AcikvFailure failure;

	if (acikv_store_is_running(&failure))
		return;
	ereport(LOG, errmsg("restarting the server to recover the acikv store from the WAL"),
			errdetail_internal("%s", failure.message));
	_exit(2);
}

/* Makes the image that a change of logging or a checkpoint waits for, if any. */
static void
serve_logging(bool switching)
{
	bool served = !switching && !acikv_fence_is_reached();

	if (!served && (!failing || now_ms() >= last_start_ms + IDLE_NAP_MS))
		served = persist(ACIKV_PERSIST_MAINTENANCE, true);
	if (served || !acikv_fence_is_reached())
	{
		acikv_fence_let_pass();
		caught_up = true;
	}
	else
	{
		crash_if_stopped();
		if (may_warn(&next_fence_warning_ms))
			ereport(WARNING, errmsg("checkpoints are waiting for an acikv persist to succeed"));
	}
	acikv_switch_end(served && !failing);
	acikv_fence_set(acikv_is_logging());
}

/* A failure here is met and reported by the next persist too. */
static int64
trim_versions(void)
{
	return akv_has_garbage(acikv_store()) && akv_trim(acikv_client(), acikv_horizon()) == AKV_OK
			   ? BUSY_NAP_MS
			   : IDLE_NAP_MS;
}

/* For a prepared transaction whose ender died first.  Its set would keep back every purge. */
static void
settle_left_sets(void)
{
	AcikvFailure failure;

	if (failing || now_ms() < next_settling_ms)
		return;
	next_settling_ms = now_ms() + SETTLING_GAP_MS;
	if (!acikv_store_settle(&failure))
		acikv_failure_warn(&failure);
}

/* These three return how long to sleep. */
static int64
work_on_primary(void)
{
	acikv_wal_catch_up();
	akv_warm_cache(acikv_store());
	serve_logging(acikv_switch_begin(now_ms()));
	if (ms_until_due() <= 0)
		persist_on_time();
	else if (ms_until_out_of_turn() <= 0)
		persist(ACIKV_PERSIST_MAINTENANCE, false);
	settle_left_sets();

	int64 nap_ms = trim_versions();
	int64 due_ms = ms_until_due();
	int64 early_ms = ms_until_out_of_turn();

	return Min(acikv_is_logging() ? BUSY_NAP_MS : nap_ms, Min(due_ms, early_ms));
}

/* In recovery the fence stays up, for the first checkpoint after a promotion. */
static int64
work_without_persisting(bool recovering, bool exists, bool usable)
{
	last_round_ms = now_ms();
	acikv_fence_set(recovering);
	if (recovering)
		acikv_fence_let_pass();
	acikv_switch_end(usable || !exists);
	if (usable)
		(void) trim_versions();
	if (recovering)
		return BUSY_NAP_MS;

	/* A backend may create the store at any moment. */
	return acikv_persist_interval_ms > 0 ? Min(acikv_persist_interval_ms, IDLE_NAP_MS)
										 : IDLE_NAP_MS;
}

/* Commits persist themselves until the worker has the store and has caught up. */
static void
announce_state(bool takes_commits)
{
	uint32 state = caught_up || !takes_commits ? ACIKV_WORKER_ALIVE : ACIKV_WORKER_GONE;

	if (pg_atomic_read_u32(&acikv_shared->worker_state) != state)
		pg_atomic_exchange_u32(&acikv_shared->worker_state, state);
}

static int64
work(void)
{
	bool open = acikv_shared->state == ACIKV_STORE_OPEN;
	bool recovering = RecoveryInProgress();
	bool exists = acikv_store_may_exist(); /* once, or a store made meanwhile would seem unusable */
	bool usable = exists && acikv_store_is_usable();
	int64 nap_ms = usable && !recovering ? work_on_primary()
										 : work_without_persisting(recovering, exists, usable);

	announce_state(open || (usable && !recovering));
	return Max(nap_ms, 1);
}

static void
reload_settings(void)
{
	int old_interval_ms = acikv_persist_interval_ms;

	ConfigReloadPending = false;
	ProcessConfigFile(PGC_SIGHUP);

	/* A shorter interval can make a persist due, but not late. */
	int64 earliest_ms = now_ms() - acikv_persist_interval_ms;

	if (acikv_persist_interval_ms != old_interval_ms)
		last_round_ms = Max(last_round_ms, earliest_ms);
}

/* Runs at any exit, so that no error in the worker can cost a shutdown its commits. */
static void
persist_before_exit(int code, Datum argument)
{
	AcikvFailure failure;

	/* In older servers, an error in a background worker leaves them held. */
	LWLockReleaseAll();
	pg_atomic_exchange_u32(&acikv_shared->worker_state, ACIKV_WORKER_GONE);
	if (!PostmasterIsAlive() || RecoveryInProgress() || acikv_store_open(&failure) != ACIKV_USABLE)
		return;
	while (akv_any_published(acikv_store(), false) && akv_poison_cause(acikv_store()) == NULL)
		pg_usleep(1000);

	/* No checkpoint may pass records that the image lacks.  After a crash they are replayed. */
	failing = false;
	if (!persist(ACIKV_PERSIST_MAINTENANCE, acikv_fence_is_reached()) &&
		pg_atomic_read_u32(&acikv_logging->recorded) != 0)
		_exit(2);
}

void
acikv_worker_main(Datum argument)
{
	AcikvFailure failure;

	pqsignal(SIGHUP, SignalHandlerForConfigReload);
	pqsignal(SIGTERM, SignalHandlerForShutdownRequest);
	BackgroundWorkerUnblockSignals();

	/* No database; this puts the worker into pg_stat_activity. */
	BackgroundWorkerInitializeConnection(NULL, NULL, 0);
	pgstat_report_activity(STATE_IDLE, NULL);

	before_shmem_exit(persist_before_exit, 0);

	/* Commits count on the fence from the moment that the worker is alive. */
	acikv_fence_set(true);

	bool open = acikv_shared->state == ACIKV_STORE_OPEN;
	AcikvAccess access = acikv_store_open(&failure);
	bool on_primary = access == ACIKV_USABLE && !RecoveryInProgress();

	if (access == ACIKV_UNUSABLE)
		acikv_failure_warn(&failure);
	if (on_primary)
		serve_logging(false);
	acikv_shared->worker_latch = MyLatch;
	announce_state(open || on_primary);

	last_round_ms = now_ms();
	while (!ShutdownRequestPending)
	{
		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, work(),
						 PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);
		CHECK_FOR_INTERRUPTS();
		if (ConfigReloadPending)
			reload_settings();
	}

	/* With 0 the postmaster would never start it again. */
	proc_exit(1);
}

void
acikv_worker_init(void)
{
	BackgroundWorker worker = {
		.bgw_name = WORKER_NAME,
		.bgw_type = WORKER_NAME,
		.bgw_flags = BGWORKER_SHMEM_ACCESS | BGWORKER_BACKEND_DATABASE_CONNECTION,
		.bgw_start_time = BgWorkerStart_ConsistentState,
		.bgw_restart_time = 1,
		.bgw_library_name = "acikv",
		.bgw_function_name = "acikv_worker_main",
	};

	RegisterBackgroundWorker(&worker);
}
