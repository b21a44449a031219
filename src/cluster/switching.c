/*
 * Decides whether rows should be logged, and takes the state through the steps of logging.h.
 *
 * A standby that is not connected cannot be seen, and a backup may be restored at any time.  So
 * those reasons last until acikv.wal is set to off.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "miscadmin.h"

#include "base/settings.h"
#include "base/wait_events.h"
#include "cluster/attach.h"
#include "cluster/copiers.h"
#include "cluster/fence.h"
#include "cluster/shared.h"
#include "cluster/switching.h"
#include "cluster/worker_state.h"
#include "wal/logging.h"

#define LASTING_REASONS (ACIKV_FOR_ARCHIVE | ACIKV_FOR_REPLICATION | ACIKV_FOR_BACKUP)

/* A stream is 16 mixed commits within a window.  DDL comes in bursts, so it takes 256 of those. */
#define MIXED_WINDOW_MS 5000
#define MIXED_LINGER_MS 30000
#define MIXED_STREAM_WEIGHT 256
#define MIXED_ROWS_WEIGHT 16

#define DRAIN_MS 20

/* All but mixed commits. */
static uint32
standing_reasons(void)
{
	if (acikv_wal == ACIKV_WAL_OFF)
		return 0;
	return (pg_atomic_read_u32(&acikv_logging->reasons) & LASTING_REASONS) |
		   (acikv_wal == ACIKV_WAL_ON ? ACIKV_FOR_SETTING : 0) |
		   (XLogArchivingActive() ? ACIKV_FOR_ARCHIVE : 0) |
		   (acikv_any_slot_exists() || acikv_copiers_have_walsender() ? ACIKV_FOR_REPLICATION : 0);
}

/* ---- Backends ---- */

static bool
is_logged_for(uint32 reasons)
{
	return acikv_logging_state() == ACIKV_LOGGING_ON &&
		   (pg_atomic_read_u32(&acikv_logging->recorded) & reasons) != 0;
}

static bool
await_logging(uint32 reasons)
{
	while (acikv_worker_will_persist() && !pg_atomic_read_u32(&acikv_logging->stuck))
	{
		if (is_logged_for(reasons))
			return true;

		/* Each time, since a worker that has yet to see acikv.wal change may clear them. */
		pg_atomic_fetch_or_u32(&acikv_logging->reasons, reasons & LASTING_REASONS);
		acikv_wake_worker();
		acikv_wait_briefly(ACIKV_WAIT_WORKER);
		if (pg_atomic_read_u32(&acikv_logging->forbidden))
			break;
	}
	return false;
}

/* A primary's last image precedes its shutdown checkpoint, and only replay makes a newer one. */
static bool
follows_wal(void)
{
	AcikvFailure ignored;

	return acikv_store_is_usable() && acikv_store_is_running(&ignored) && !acikv_fence_is_reached();
}

bool
acikv_switch_on_for(uint32 reason)
{
	Assert(reason & LASTING_REASONS);
	pg_atomic_fetch_or_u32(&acikv_logging->reasons, reason);
	if (!acikv_store_may_exist())
		return true;
	return RecoveryInProgress() ? follows_wal() : await_logging(reason);
}

void
acikv_switch_on_if_wanted(void)
{
	uint32 reasons = acikv_logging_state() == ACIKV_LOGGING_ON ? 0 : standing_reasons();

	if (reasons != 0)
		(void) await_logging(reasons);
}

void
acikv_switch_note_mixed_commit(bool is_ddl)
{
	pg_atomic_uint32 *total = &acikv_logging->mixed_commit_weight;

	if (pg_atomic_read_u32(total) < MIXED_STREAM_WEIGHT &&
		pg_atomic_add_fetch_u32(total, is_ddl ? 1 : MIXED_ROWS_WEIGHT) >= MIXED_STREAM_WEIGHT)
		acikv_wake_worker();
}

/* ---- The worker ---- */

/* With the timer off, the user has asked for no durability beyond what is requested. */
static bool
mixed_commits_stream(int64 now_ms)
{
	static int64 window_end_ms;
	static int64 linger_end_ms;

	if (pg_atomic_read_u32(&acikv_logging->mixed_commit_weight) >= MIXED_STREAM_WEIGHT)
		linger_end_ms = now_ms + MIXED_LINGER_MS;
	if (now_ms >= window_end_ms)
	{
		pg_atomic_write_u32(&acikv_logging->mixed_commit_weight, 0);
		window_end_ms = now_ms + MIXED_WINDOW_MS;
	}
	return acikv_wal != ACIKV_WAL_OFF && acikv_persist_interval_ms > 0 && now_ms < linger_end_ms;
}

static void
enter(AcikvLoggingState state)
{
	pg_atomic_exchange_u32(&acikv_logging->state, state);
}

/* A sealed set is in every image.  The others are about to be applied, and wait for no disk. */
static bool
drain(void)
{
	for (int waited_ms = 0; akv_any_published(acikv_store(), false); waited_ms++)
	{
		if (waited_ms == DRAIN_MS)
			return false;
		pg_usleep(1000);
	}
	return true;
}

bool
acikv_switch_begin(int64 now_ms)
{
	uint32 before = pg_atomic_read_u32(&acikv_logging->reasons);
	uint32 wanted =
		standing_reasons() | (mixed_commits_stream(now_ms) ? ACIKV_FOR_MIXED_COMMITS : 0);
	AcikvLoggingState state = acikv_logging_state();

	pg_atomic_compare_exchange_u32(&acikv_logging->reasons, &before, wanted);
	pg_atomic_write_u32(&acikv_logging->forbidden, acikv_wal == ACIKV_WAL_OFF);
	if (wanted == 0 || state == ACIKV_LOGGING_STOPPING)
	{
		if (state != ACIKV_LOGGING_OFF)
			enter(ACIKV_LOGGING_STOPPING);
		return state != ACIKV_LOGGING_OFF;
	}
	if (state == ACIKV_LOGGING_ON)
		return wanted != pg_atomic_read_u32(&acikv_logging->recorded);
	if (state == ACIKV_LOGGING_OFF)
	{
		acikv_fence_set(true);
		enter(ACIKV_LOGGING_STARTING);
	}
	if (state != ACIKV_LOGGING_DRAINED && !drain())
		return false;
	enter(ACIKV_LOGGING_DRAINED);
	return true;
}

void
acikv_switch_end(bool persisted)
{
	AcikvLoggingState state = acikv_logging_state();

	pg_atomic_write_u32(&acikv_logging->stuck, !persisted);
	if (persisted && state == ACIKV_LOGGING_DRAINED)
	{
		enter(ACIKV_LOGGING_ON);
		ereport(LOG, errmsg("acikv now writes rows to the WAL, for: %s",
							acikv_logging_describe(pg_atomic_read_u32(&acikv_logging->recorded))));
	}
	else if (persisted && state == ACIKV_LOGGING_STOPPING)
	{
		enter(ACIKV_LOGGING_OFF);
		ereport(LOG, errmsg("acikv no longer writes rows to the WAL"));
	}
}
