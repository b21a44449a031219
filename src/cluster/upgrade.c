/*
 * pg_upgrade keeps database OIDs, relfilenodes, XIDs and the commit log, and moves the anchors.  So
 * the old store fits the new cluster, but for the origin in its superblock.  It comes in four
 * steps:
 *
 *   check   pg_upgrade loads each library that the old cluster uses.  A wrong setting fails here.
 *   fetch   It restores the schema.  The first table links the old store in, under another name, or
 *           copies it from another file system.  The tables stay empty, in a scratch store.
 *   finish  It moves the files, and starts the server again.  Unless it has disabled the old
 *           cluster, the link becomes a copy.  The scratch store goes.
 *   adopt   The first ordinary start writes the new origin, and gives the file its name.
 *
 * Invariants
 *   1. The old store's file is not written before the last step, and then only if pg_upgrade has
 *      disabled the old cluster.
 *   2. Once it has, no step needs disk space for the store.
 *   3. Only the very image that was fetched is adopted, and never over another store.
 */
#include "postgres.h"

#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/controldata_utils.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "storage/copydir.h"
#include "storage/fd.h"
#include "tcop/pquery.h"

#include "cluster/identity.h"
#include "cluster/old_cluster.h"
#include "cluster/shared.h"
#include "cluster/small_file.h"
#include "cluster/store_file.h"
#include "cluster/upgrade.h"

#define HANDOVER_FILE ACIKV_DIRECTORY "/upgrade"
#define COPY_FILE ACIKV_INCOMING_FILE ".copy"

/* On disk, from fetch to adopt.  It names the image. */
typedef struct Handover
{
	uint64 store_id;
	uint64 epoch;
	uint64 run;
	uint32 finished;
	pg_crc32c checksum;
} Handover;

/* Both are set in the postmaster. */
static AkvStamp carried_stamp;
static bool must_finish;

static ExecutorStart_hook_type next_executor_start_hook;

static bool
read_handover(Handover *handover)
{
	AcikvFailure failure;
	bool exists;

	if (!acikv_small_file_read(HANDOVER_FILE, handover, sizeof(*handover), &exists, &failure))
		acikv_failure_raise(&failure);
	return exists;
}

static void
write_handover(Handover handover)
{
	AcikvFailure failure;

	if (!acikv_small_file_write(HANDOVER_FILE, &handover, sizeof(handover), true, &failure))
		acikv_failure_raise(&failure);
}

/* ---- Check ---- */

/* pg_upgrade puts an error in a file, and says that a library is missing.  A warning it shows. */
static void
check_aloud(void (*check)(void))
{
	MemoryContext caller = CurrentMemoryContext;

	PG_TRY();
	{
		check();
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(caller);

		ErrorData *error = CopyErrorData();

		FlushErrorState();
		error->elevel = WARNING;
		ThrowErrorData(error);
		error->elevel = ERROR;
		ReThrowError(error);
	}
	PG_END_TRY();
}

void
acikv_upgrade_check(const char *library)
{
	if (IsBinaryUpgrade && strcmp(library, "$libdir/acikv") == 0)
		check_aloud(acikv_old_cluster_check);
}

/* ---- Fetch ---- */

static bool
clone_file(const char *from, const char *to)
{
	int source = OpenTransientFile(from, O_RDONLY | PG_BINARY);
	int target = OpenTransientFile(to, O_WRONLY | O_CREAT | O_EXCL | PG_BINARY);
	bool cloned = source >= 0 && target >= 0 && ioctl(target, FICLONE, source) == 0;

	if (source >= 0)
		CloseTransientFile(source);
	if (target >= 0)
		CloseTransientFile(target);
	if (!cloned)
		(void) unlink(to);
	return cloned;
}

static void
copy_to_incoming(char *from)
{
	if (!clone_file(from, COPY_FILE))
		copy_file(from, COPY_FILE);
	durable_rename(COPY_FILE, ACIKV_INCOMING_FILE, ERROR);
}

static void
fetch(void)
{
	AkvIdentity image = acikv_old_cluster_image(carried_stamp);
	char *path = acikv_old_cluster_path(ACIKV_STORE_FILE);

	if (linkat(AT_FDCWD, path, AT_FDCWD, ACIKV_INCOMING_FILE, AT_SYMLINK_FOLLOW) != 0)
		copy_to_incoming(path);
	write_handover((Handover){
		.store_id = image.store_id, .epoch = image.epoch, .run = acikv_origin_of(&image).run});
}

void
acikv_upgrade_fetch_store(void)
{
	Handover handover;

	LWLockAcquire(acikv_shared->open_lock, LW_EXCLUSIVE);
	if (!read_handover(&handover))
		fetch();
	LWLockRelease(acikv_shared->open_lock);
}

/* ---- Finish ---- */

static void
finish(Handover handover)
{
	struct stat status;
	bool was_syncing = enableFsync;

	/* pg_upgrade runs the server without syncs, and makes up for that before this start. */
	enableFsync = true;
	if (!acikv_old_cluster_is_disabled() &&
		(stat(ACIKV_INCOMING_FILE, &status) != 0 || status.st_nlink > 1))
		copy_to_incoming(ACIKV_INCOMING_FILE);
	fsync_fname(ACIKV_INCOMING_FILE, false);
	handover.finished = true;
	write_handover(handover);
	fsync_fname(ACIKV_DIRECTORY, true);
	enableFsync = was_syncing;
}

/* Not as the server starts, for which pg_upgrade waits only a minute.  It always runs a query. */
static void
finish_before_query(QueryDesc *query, int flags)
{
	Handover handover;

	if (must_finish)
	{
		LWLockAcquire(acikv_shared->open_lock, LW_EXCLUSIVE);
		if (read_handover(&handover) && !handover.finished)
			finish(handover);
		LWLockRelease(acikv_shared->open_lock);
		must_finish = false;
	}
	(next_executor_start_hook ? next_executor_start_hook : standard_ExecutorStart)(query, flags);
}

static void
discard_scratch_store(void)
{
	AcikvFailure ignored;
	AkvIdentity scratch;

	if (!acikv_store_file_peek(ACIKV_STORE_FILE, &scratch, &ignored))
		return;
	acikv_identity_forget(&scratch);
	durable_unlink(ACIKV_STORE_FILE, ERROR);
}

/* ---- Adopt ---- */

static bool
refuse_incoming(AcikvFailure *failure, const char *reason)
{
	acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
			   "Run pg_upgrade again, or make a standby anew from a base backup.",
			   "acikv cannot take over the store that pg_upgrade brought");
	return acikv_fail_detail(failure, "%s", reason);
}

static bool
may_adopt(const Handover *handover, AkvIdentity *image, AcikvFailure *failure)
{
	if (!handover->finished)
	{
		/* The old cluster still has the file, and this one's own store is no scratch any more. */
		durable_unlink(ACIKV_INCOMING_FILE, ERROR);
		durable_unlink(HANDOVER_FILE, ERROR);
		return refuse_incoming(failure, "The upgrade did not finish.");
	}
	if (access(ACIKV_STORE_FILE, F_OK) == 0)
		return refuse_incoming(failure, "The cluster has another store by now.");
	if (!acikv_store_file_peek(ACIKV_INCOMING_FILE, image, failure))
		return false;
	if (image->store_id != handover->store_id || image->epoch != handover->epoch ||
		acikv_origin_of(image).run != handover->run)
		return refuse_incoming(failure, "The file has changed since the upgrade.");
	return true;
}

/* As if the image had been persisted just before the new cluster's last checkpoint. */
static void
adopt(AkvIdentity *image, const ControlFileData *control)
{
	AcikvOrigin origin = acikv_origin_of(image);
	AcikvFailure failure;

	origin.system_id = control->system_identifier;
	origin.timeline = control->checkPointCopy.ThisTimeLineID;
	origin.wal_end = origin.cut = control->checkPoint;
	memcpy(image->host, &origin, sizeof(origin));
	if (!acikv_store_file_set_origin(ACIKV_INCOMING_FILE, image, &failure) ||
		!acikv_identity_vouch(image, &failure))
		acikv_failure_raise(&failure);
	durable_rename(ACIKV_INCOMING_FILE, ACIKV_STORE_FILE, ERROR);
	durable_unlink(HANDOVER_FILE, ERROR);
	ereport(LOG, errmsg("acikv has taken over the store of the cluster that was upgraded"));
}

void
acikv_upgrade_startup(void)
{
	Handover handover;
	AcikvFailure failure;
	AkvIdentity image;
	bool intact;
	bool under_way = access(ACIKV_INCOMING_FILE, F_OK) == 0 && read_handover(&handover);

	if (!IsBinaryUpgrade && !under_way)
		return;

	ControlFileData *control = get_controlfile(DataDir, &intact);

	if (IsBinaryUpgrade)
	{
		carried_stamp = U64FromFullTransactionId(control->checkPointCopy.nextXid);
		must_finish = under_way && !handover.finished;
		if (must_finish)
			discard_scratch_store();
	}
	else if (may_adopt(&handover, &image, &failure))
		adopt(&image, control);
	else
		acikv_failure_warn(&failure);
	pfree(control);
}

void
acikv_upgrade_init(void)
{
	if (!IsBinaryUpgrade)
		return;
	if (process_shared_preload_libraries_in_progress)
	{
		next_executor_start_hook = ExecutorStart_hook;
		ExecutorStart_hook = finish_before_query;
	}
	else if (ActivePortal != NULL && ActivePortal->commandTag == CMDTAG_LOAD)
		check_aloud(acikv_require_preload);
}
