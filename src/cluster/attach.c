/*
 * Opens the cluster's store on first use, and attaches this backend to it.
 *
 * Invariants
 *   1. Nobody uses the store before it is known to be this cluster's, the sealed sets of ended
 *      transactions are settled, and orphans are swept.
 *   2. The engine can be opened once only, so a failure from then on stands until the next start.
 *   3. A store gets its name when it is complete.  Nothing is ever made over a file of that name.
 */
#include "postgres.h"

#include <sys/stat.h>
#include <unistd.h>

#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/fd.h"
#include "storage/ipc.h"

#include "base/outcome.h"
#include "base/wait_events.h"
#include "cluster/attach.h"
#include "cluster/identity.h"
#include "cluster/orphans.h"
#include "cluster/shared.h"

#define STORE_FILE ACIKV_DIRECTORY "/store"
#define NEW_STORE_FILE STORE_FILE ".new"

static int descriptor = -1;
static AkvIo file_io;
static AkvClient *client;
static bool usable;

/* Goes through PostgreSQL, for the sake of the fsync setting. */
static int
sync_file(void *context)
{
	return pg_fdatasync(descriptor) == 0 ? 0 : -errno;
}

static void
close_file(void)
{
	close(descriptor);
	ReleaseExternalFD();
	descriptor = -1;
}

static bool
open_file(const char *path, int flags, struct stat *status, AcikvFailure *failure)
{
	if (descriptor >= 0)
		close_file();
	descriptor = BasicOpenFile(path, flags | O_RDWR | O_CLOEXEC | PG_BINARY);
	if (descriptor < 0)
		return acikv_fail_file(failure, "open", path);
	ReserveExternalFD();
	if (fstat(descriptor, status) != 0)
		return acikv_fail_file(failure, "stat", path);
	akv_file_wrap(descriptor, &file_io);
	file_io.sync = sync_file;
	return true;
}

static bool
open_engine(const struct stat *status, AkvIdentity *identity, AcikvFailure *failure)
{
	AkvError error;

	/* Stands if an error is raised before the caller is through. */
	acikv_shared->state = ACIKV_STORE_REFUSED;
	acikv_fail(&acikv_shared->refusal, ERRCODE_IO_ERROR,
			   "The server log has the cause. Remove it and restart the server.",
			   "acikv store could not be opened");

	AkvStatus result = akv_open(acikv_shared->store, &file_io, &error);

	if (result != AKV_OK)
	{
		acikv_fail_engine(failure, result, &error);
		if (result == AKV_CORRUPT)
			failure->hint = acikv_replace_store_hint;
		else if (result != AKV_VERSION)
			failure->hint = "Remove the cause and restart the server.";
		return false;
	}
	akv_identity(acikv_shared->store, identity);
	acikv_shared->store_id = identity->store_id;
	acikv_shared->device = status->st_dev;
	acikv_shared->inode = status->st_ino;
	return true;
}

static bool
recover_store(AcikvFailure *failure)
{
	struct stat status = {0};
	AkvIdentity identity;

	if (!open_file(STORE_FILE, 0, &status, failure))
		return false;
	if (status.st_size == 0)
		return acikv_fail(failure, ERRCODE_DATA_CORRUPTED, acikv_replace_store_hint,
						  "acikv store is damaged: file \"%s\" is empty", STORE_FILE);
	return open_engine(&status, &identity, failure) && acikv_identity_check(&identity, failure);
}

static bool
make_store(AcikvFailure *failure)
{
	struct stat status = {0};
	AkvIdentity identity;

	if (MakePGDirectory(ACIKV_DIRECTORY) != 0 && errno != EEXIST)
		return acikv_fail_file(failure, "create directory", ACIKV_DIRECTORY);
	if (!open_file(NEW_STORE_FILE, O_CREAT | O_TRUNC, &status, failure) ||
		!open_engine(&status, &identity, failure) || !acikv_identity_adopt(&identity, failure))
		return false;
	durable_rename(NEW_STORE_FILE, STORE_FILE, ERROR);
	return true;
}

static void
detach(int code, Datum argument)
{
	akv_detach(client);
	client = NULL;
	usable = false;
}

static bool
attach(AcikvFailure *failure)
{
	struct stat status = {0};
	AkvError error;

	if (!open_file(STORE_FILE, 0, &status, failure))
		return false;
	if (status.st_dev != acikv_shared->device || status.st_ino != acikv_shared->inode)
		return acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
						  "Put the original file back, or restart the server.",
						  "acikv store \"%s\" was replaced while the server was running",
						  STORE_FILE);

	AkvStatus result = akv_attach(acikv_shared->store, &file_io, &client, &error);

	if (result != AKV_OK)
		return acikv_fail_engine(failure, result, &error);
	akv_set_wait_hooks(client, &acikv_wait_hooks);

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
	}
	return true;
}

/* Brings a recovered store in step with what PostgreSQL's own recovery decided. */
static bool
catch_up(AcikvFailure *failure)
{
	/* First, so that dropping a table is a way past a sealed set that cannot be applied to it. */
	acikv_sweep_orphans(client, true);
	if (!acikv_store_settle(failure))
	{
		acikv_shared->state = ACIKV_STORE_REFUSED;
		acikv_shared->refusal = *failure;
		return false;
	}
	pg_atomic_write_u64(&acikv_shared->prepared_storage_end, acikv_next_stamp());
	acikv_shared->state = ACIKV_STORE_OPEN;
	return true;
}

static AcikvAccess
open_locked(bool create, AcikvFailure *failure)
{
	if (acikv_shared->state == ACIKV_STORE_CLOSED)
	{
		bool absent = access(STORE_FILE, F_OK) != 0 && errno == ENOENT;

		if (absent && !create)
		{
			acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, acikv_replace_table_hint,
					   "acikv store is missing: file \"%s\" does not exist", STORE_FILE);
			return acikv_identity_had_store() ? ACIKV_UNUSABLE : ACIKV_ABSENT;
		}
		if (!(absent ? make_store(failure) : recover_store(failure)))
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
	usable = (client != NULL || attach(failure)) &&
			 (acikv_shared->state == ACIKV_STORE_OPEN || catch_up(failure));
	return usable ? ACIKV_USABLE : ACIKV_UNUSABLE;
}

static AcikvAccess
open_store(bool create, AcikvFailure *failure)
{
	if (usable)
		return ACIKV_USABLE;
	acikv_require_preload();
	if (RecoveryInProgress())
	{
		acikv_fail(failure, ERRCODE_FEATURE_NOT_SUPPORTED,
				   "Use the table on the primary, or convert it there with ALTER TABLE ... SET "
				   "ACCESS METHOD heap.",
				   "acikv tables cannot be used on a standby or during recovery");
		acikv_fail_detail(failure, "Their rows are not in the WAL.");
		return ACIKV_UNUSABLE;
	}

	acikv_wait_acquire(ACIKV_WAIT_OPEN);
	AcikvAccess result = open_locked(create, failure);
	LWLockRelease(acikv_shared->open_lock);
	return result;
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
acikv_store_is_usable(void)
{
	AcikvFailure ignored;

	/* Spares a cluster with no acikv tables the lock and the look at the file. */
	if (acikv_shared->state == ACIKV_STORE_CLOSED && !acikv_identity_had_store())
		return false;
	return open_store(false, &ignored) == ACIKV_USABLE;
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
acikv_raise(AkvStatus status)
{
	AcikvFailure failure;

	if (status == AKV_CANCELLED)
		CHECK_FOR_INTERRUPTS();
	acikv_fail_engine(&failure, status, akv_error(client));
	acikv_failure_raise(&failure);
}
