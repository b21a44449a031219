/*
 * Opens the cluster's store on first use, and attaches this backend to it.
 *
 * Invariants
 *   1. Nobody writes to the store before it is known to be this cluster's, the sealed sets of ended
 *      transactions are settled, and orphans are swept.
 *   2. In recovery it can be read once the replay has reached its image.  Only the startup process
 *      changes it then.
 */
#include "postgres.h"

#include <unistd.h>

#include "access/xlog.h"
#include "access/xlogrecovery.h"
#include "access/xlogutils.h"
#include "miscadmin.h"
#include "storage/ipc.h"

#include "base/outcome.h"
#include "base/wait_events.h"
#include "cluster/attach.h"
#include "cluster/identity.h"
#include "cluster/orphans.h"
#include "cluster/shared.h"
#include "cluster/store_file.h"
#include "cluster/watch.h"
#include "cluster/worker_state.h"
#include "wal/logging.h"
#include "wal/write.h"

static AkvClient *client;
static bool usable; /* for good; never in recovery, which may end or lose the store */

static void
detach(int code, Datum argument)
{
	akv_detach(client);
	client = NULL;
	usable = false;
}

static void
wake_worker(void *argument)
{
	acikv_wake_worker();
}

static bool
attach(AcikvFailure *failure)
{
	const AkvIo *io = acikv_store_file_attach(failure);
	AkvError error;

	if (io == NULL)
		return false;

	AkvStatus result = akv_attach(acikv_shared->store, io, &client, &error);

	if (result != AKV_OK)
		return acikv_fail_engine(failure, result, &error);

	AkvWaitHooks hooks = acikv_wait_hooks;

	hooks.cache_grew = wake_worker;
	akv_set_wait_hooks(client, &hooks);

	/* Not before_shmem_exit: the last abort and the removal of temporary tables need the client. */
	on_shmem_exit(detach, 0);
	return true;
}

bool
acikv_fail_forgotten(AcikvFailure *failure, AkvStamp stamp)
{
	acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, acikv_replace_store_hint,
			   "acikv store is stale");
	return acikv_fail_detail(
		failure, "It needs the outcome of transaction %llu, which is no longer in the commit log.",
		(unsigned long long) stamp);
}

bool
acikv_store_settle(AcikvFailure *failure)
{
	uint32 position = 0;
	AkvStamp stamp;

	while (akv_next_left(acikv_shared->store, &position, &stamp))
	{
		AcikvOutcome outcome = acikv_outcome(stamp);

		if (outcome == ACIKV_RUNNING)
			continue;
		if (outcome == ACIKV_FORGOTTEN)
			return acikv_fail_forgotten(failure, stamp);

		AkvStatus status = akv_settle(client, stamp, outcome == ACIKV_COMMITTED);

		if (status != AKV_OK && status != AKV_AGAIN)
			return acikv_fail_engine(failure, status, akv_error(client));
		acikv_warn_of_lost_writes();
	}
	return true;
}

/* Returns false. */
static bool
refuse(const AcikvFailure *failure)
{
	acikv_shared->refusal = *failure;
	acikv_shared->state = ACIKV_STORE_REFUSED;
	return false;
}

/* Also tells everyone else how the image stands. */
static AcikvOrigin
publish_origin(AkvIdentity *identity)
{
	akv_identity(acikv_shared->store, identity);

	AcikvOrigin origin = acikv_origin_of(identity);

	pg_atomic_write_u32(&acikv_logging->recorded, origin.reasons);
	pg_atomic_write_u64(&acikv_logging->position, acikv_origin_position(&origin));
	return origin;
}

static bool
start_following(AcikvFailure *failure)
{
	AkvIdentity identity;
	AcikvOrigin origin = publish_origin(&identity);
	TimeLineID timeline;
	XLogRecPtr replayed =
		InRecovery ? GetCurrentReplayRecPtr(&timeline) : GetXLogReplayRecPtr(&timeline);

	if (acikv_shared->left_behind)
		return acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, "Restart the server.",
						  "acikv store could not be opened when recovery began");
	if (replayed < origin.cut)
		return acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
						  "Try again when more WAL has been replayed.",
						  "acikv store is newer than this standby");
	if (!acikv_watch_check_timeline(&origin, timeline, failure))
		return refuse(failure);
	acikv_shared->state = ACIKV_STORE_FOLLOWING;
	return true;
}

/* Brings a recovered store in step with what PostgreSQL's own recovery decided. */
static bool
catch_up(AcikvFailure *failure)
{
	AkvIdentity identity;
	AcikvOrigin origin = publish_origin(&identity);

	if (!acikv_identity_check_wal(&identity, failure))
		return refuse(failure);

	/* A crash may have come between the image and its mark. */
	if (origin.system_id != 0)
		acikv_wal_mark(origin.reasons != 0 ? ACIKV_MARK_LOGGED : ACIKV_MARK_UNLOGGED,
					   identity.store_id, acikv_origin_position(&origin));
	if (origin.reasons != 0)
	{
		pg_atomic_fetch_or_u32(&acikv_logging->reasons, origin.reasons);
		pg_atomic_exchange_u32(&acikv_logging->state, ACIKV_LOGGING_ON);
	}

	/* First, so that dropping a table is a way past a sealed set that cannot be applied to it. */
	acikv_sweep_orphans(client, true);
	if (!acikv_store_settle(failure))
		return refuse(failure);
	acikv_shared->first_stamp = acikv_next_stamp();
	pg_atomic_write_u64(&acikv_shared->prepared_storage_end, acikv_shared->first_stamp);
	acikv_shared->state = ACIKV_STORE_OPEN;
	return true;
}

/* Has the engine open the store, unless it has, and attaches to it. */
static AcikvAccess
reach_engine(bool create, AcikvFailure *failure)
{
	if (acikv_shared->state == ACIKV_STORE_CLOSED)
	{
		XLogRecPtr backup_start = acikv_identity_take_backup_start();

		/* Redo would have taken it.  A backup of a standby may have nothing to replay. */
		if (backup_start != InvalidXLogRecPtr)
			acikv_store_file_adopt_copy(backup_start);

		bool absent = access(ACIKV_STORE_FILE, F_OK) != 0 && errno == ENOENT;

		if (absent && (!create || RecoveryInProgress()))
		{
			acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, acikv_replace_table_hint,
					   "acikv store is missing: file \"%s\" does not exist", ACIKV_STORE_FILE);
			if (acikv_identity_had_store())
				return ACIKV_UNUSABLE;
			if (RecoveryInProgress())
				acikv_fail_not_logged(failure);
			return ACIKV_ABSENT;
		}
		if (!(absent ? acikv_store_file_create(failure) : acikv_store_file_recover(failure)))
		{
			acikv_shared->refusal = *failure;
			return ACIKV_UNUSABLE;
		}
		acikv_shared->state = ACIKV_STORE_RECOVERED;
	}
	if (acikv_shared->state == ACIKV_STORE_REFUSED)
	{
		*failure = acikv_shared->refusal;
		return ACIKV_UNUSABLE;
	}
	return client != NULL || attach(failure) ? ACIKV_USABLE : ACIKV_UNUSABLE;
}

static bool
is_in_step(AcikvFailure *failure)
{
	if (RecoveryInProgress())
		return acikv_shared->state == ACIKV_STORE_FOLLOWING || start_following(failure);
	usable = acikv_shared->state == ACIKV_STORE_OPEN || catch_up(failure);
	return usable;
}

static AcikvAccess
open_store(bool create, AcikvFailure *failure)
{
	if (usable ||
		(client != NULL && acikv_shared->state == ACIKV_STORE_FOLLOWING && RecoveryInProgress()))
		return ACIKV_USABLE;
	acikv_require_preload();
	acikv_wait_acquire(ACIKV_WAIT_OPEN);

	AcikvAccess result = reach_engine(create, failure);

	if (result == ACIKV_USABLE && !is_in_step(failure))
		result = ACIKV_UNUSABLE;
	LWLockRelease(acikv_shared->open_lock);
	return result;
}

/* Needs the open lock, and releases it. */
static AkvClient *
reach_for_redo(AcikvOrigin *origin)
{
	AcikvFailure failure;

	*origin = acikv_store_file_origin();

	bool reached = origin->reasons != 0 && reach_engine(false, &failure) == ACIKV_USABLE;

	acikv_shared->left_behind = !reached;
	if (!reached && acikv_shared->state == ACIKV_STORE_FOLLOWING)
		acikv_shared->state = ACIKV_STORE_RECOVERED;
	LWLockRelease(acikv_shared->open_lock);
	if (origin->reasons != 0 && !reached)
		acikv_failure_warn(&failure);
	if (reached)
		akv_give_up_damaged_pages(client);
	return reached ? client : NULL;
}

AkvClient *
acikv_store_open_for_redo(AcikvOrigin *origin)
{
	LWLockAcquire(acikv_shared->open_lock, LW_EXCLUSIVE);
	(void) acikv_identity_take_backup_start();
	if (acikv_shared->state == ACIKV_STORE_CLOSED)
		acikv_store_file_adopt_copy(GetRedoRecPtr());
	return reach_for_redo(origin);
}

AkvClient *
acikv_store_create_for_redo(uint64 store_id, XLogRecPtr position, AcikvOrigin *origin)
{
	AcikvFailure failure;

	LWLockAcquire(acikv_shared->open_lock, LW_EXCLUSIVE);
	if (acikv_shared->state != ACIKV_STORE_CLOSED)
	{
		LWLockRelease(acikv_shared->open_lock);
		return NULL;
	}
	if (!acikv_store_file_create_logged(store_id, position, &failure))
		acikv_failure_raise(&failure);
	return reach_for_redo(origin);
}

void
acikv_store_refuse(const AcikvFailure *failure)
{
	LWLockAcquire(acikv_shared->open_lock, LW_EXCLUSIVE);
	refuse(failure);
	LWLockRelease(acikv_shared->open_lock);
}

static void
require_store(bool create)
{
	AcikvFailure failure;

	if (open_store(create, &failure) != ACIKV_USABLE)
		acikv_failure_raise(&failure);
}

AcikvAccess
acikv_store_open(AcikvFailure *failure)
{
	return open_store(false, failure);
}

bool
acikv_store_may_exist(void)
{
	return acikv_shared->state != ACIKV_STORE_CLOSED || acikv_identity_had_store();
}

bool
acikv_store_is_usable(void)
{
	AcikvFailure ignored;

	return acikv_store_may_exist() && open_store(false, &ignored) == ACIKV_USABLE;
}

void
acikv_store_create(void)
{
	require_store(true);
}

AkvClient *
acikv_client(void)
{
	if (unlikely(!usable))
		require_store(false);
	return client;
}

AkvStore *
acikv_store(void)
{
	(void) acikv_client();
	return acikv_shared->store;
}

bool
acikv_store_is_running(AcikvFailure *failure)
{
	const AkvError *cause = akv_poison_cause(acikv_store());

	if (cause == NULL)
		return true;

	AkvError error = *cause;

	error.status = AKV_POISONED;
	return acikv_fail_engine(failure, error.status, &error);
}

void
acikv_warn_unless_ok(AkvStatus status)
{
	AcikvFailure failure;

	if (status == AKV_OK)
		return;
	acikv_fail_engine(&failure, status, akv_error(client));
	acikv_failure_warn(&failure);
}

void
acikv_warn_of_lost_writes(void)
{
	uint32 pages = akv_take_given_up(client);

	if (unlikely(pages != 0))
		ereport(WARNING, errcode(ERRCODE_DATA_CORRUPTED),
				errmsg_plural("committed acikv rows are lost with %u damaged page",
							  "committed acikv rows are lost with %u damaged pages", pages, pages),
				errhint("acikv_verify() names the tables. Copy their other rows out with "
						"acikv.skip_damaged_pages on, or load a dump."));
}

void
acikv_raise(AkvStatus status)
{
	AcikvFailure failure;

	if (status == AKV_CANCELLED)
		CHECK_FOR_INTERRUPTS();
	acikv_fail_engine(&failure, status, akv_error(client));
	acikv_failure_raise(&failure);
}
