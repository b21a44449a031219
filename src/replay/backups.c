/*
 * A walsender is noticed as it connects, since its commands pass no hook.  pg_backup_start(), the
 * functions that make slots, and the one with which pg_rewind reads files are noticed just before
 * they run.  That a backup has started or ended is noticed before its client can hear of it.
 */
#include "postgres.h"

#include <signal.h>

#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/objectaccess.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "replication/walsender.h"
#include "utils/backend_status.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/timeout.h"
#include "utils/timestamp.h"

#include "base/settings.h"
#include "cluster/copiers.h"
#include "cluster/switching.h"
#include "compat/executor.h"
#include "replay/backups.h"
#include "wal/logging.h"

/* Less than any base backup takes. */
#define WATCH_INTERVAL_MS 10

static object_access_hook_type next_access_hook;
static ExecutorRun_hook_type next_executor_run;

static bool may_back_up; /* this session has called pg_backup_start() */

static void
report_no_rows(int level)
{
	ereport(level, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("a backup would lack the rows of acikv tables"),
			errdetail("The store cannot be used or persisted, the acikv worker is not running, or "
					  "this former primary has yet to follow another."),
			errhint("The server log and pg_stat_acikv have the cause. To back up without those "
					"rows, set acikv.wal to off."));
}

/* In a signal handler, so also in an exit that has already given up the entry. */
static void
cancel_base_backup(void)
{
	if (MyBEEntry != NULL && MyBEEntry->st_progress_command == PROGRESS_COMMAND_BASEBACKUP)
		(void) raise(SIGINT);
}

/*
 * A walsender may only want to stream, so it is let in, and watched.  Recovering from an error
 * would turn the timer off, so an error ends the session.
 */
static void
forbid_base_backups(void)
{
	report_no_rows(WARNING);
	ExitOnAnyError = true;
	enable_timeout_every(RegisterTimeout(USER_TIMEOUT, cancel_base_backup), GetCurrentTimestamp(),
						 WATCH_INTERVAL_MS);
}

/* A session's first transaction is the one that has checked its right to connect. */
static void
on_transaction_event(XactEvent event, void *argument)
{
	static bool noticed;

	if (likely(!am_walsender) || noticed || event != XACT_EVENT_PRE_COMMIT)
		return;
	noticed = true;

	/* A base backup's progress is all that others can see of it. */
	SetConfigOption("track_activities", "on", PGC_SUSET, PGC_S_OVERRIDE);
	acikv_copiers_add_walsender();
	if (acikv_wal != ACIKV_WAL_OFF && !acikv_switch_on_for(ACIKV_FOR_REPLICATION))
		forbid_base_backups();
}

static void
before_function(Oid function)
{
	switch (function)
	{
		case F_PG_BACKUP_START:
			if (!acikv_switch_on_for(ACIKV_FOR_BACKUP))
				report_no_rows(ERROR);
			may_back_up = true;
			break;
		case F_PG_CREATE_LOGICAL_REPLICATION_SLOT:
		case F_PG_CREATE_PHYSICAL_REPLICATION_SLOT:
			(void) acikv_switch_on_for(ACIKV_FOR_REPLICATION);
			break;
		case F_PG_READ_BINARY_FILE_TEXT:
			/*
			 * pg_rewind makes its session read-only, and reads the control file before all others.
			 */
			if (DefaultXactReadOnly && !may_back_up)
				acikv_copiers_set_copying(true);
			break;
		default:
			break;
	}
}

static void
on_object_access(ObjectAccessType access, Oid class, Oid object, int column, void *argument)
{
	if (next_access_hook)
		next_access_hook(access, class, object, column, argument);
	if (access == OAT_FUNCTION_EXECUTE && acikv_wal != ACIKV_WAL_OFF)
		before_function(object);
}

void
acikv_backups_check_session(void)
{
	if (unlikely(may_back_up))
		acikv_copiers_set_copying(get_backup_status() == SESSION_BACKUP_RUNNING);
}

static void
executor_run(QueryDesc *query, ScanDirection direction, ACIKV_RUN_PARAMETERS)
{
	next_executor_run(query, direction, ACIKV_RUN_ARGUMENTS);
	acikv_backups_check_session();
}

void
acikv_backups_init(void)
{
	RegisterXactCallback(on_transaction_event, NULL);
	next_access_hook = object_access_hook;
	object_access_hook = on_object_access;
	next_executor_run = ExecutorRun_hook ? ExecutorRun_hook : standard_ExecutorRun;
	ExecutorRun_hook = executor_run;
}
