/*
 * See store_file.h.
 *
 * Invariants
 *   1. The engine can be opened once only.  Recovery may yet learn of a new store, so there a file
 *      is judged before the engine sees it.
 *   2. A store gets its name when it is complete.  Nothing is ever made over a file of that name.
 */
#include "postgres.h"

#include <sys/stat.h>
#include <unistd.h>

#include "access/xlog.h"
#include "access/xlogrecovery.h"
#include "storage/fd.h"

#include "base/settings.h"
#include "cluster/identity.h"
#include "cluster/shared.h"
#include "cluster/store_file.h"
#include "wal/logging.h"

#define NEW_STORE_FILE ACIKV_STORE_FILE ".new"

static int descriptor = -1;
static AkvIo file_io;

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

	uint32 lost_sets = 0;
	AkvStatus result = akv_open_hosted(acikv_shared->store, &file_io,
									   acikv_skip_damaged_pages ? &lost_sets : NULL, &error);

	if (result != AKV_OK)
	{
		acikv_fail_engine(failure, result, &error);
		if (result == AKV_CORRUPT)
			failure->hint = acikv_replace_store_hint;
		else if (result != AKV_VERSION)
			failure->hint = "Remove the cause and restart the server.";
		return false;
	}
	if (lost_sets > 0)
		ereport(WARNING, errcode(ERRCODE_DATA_CORRUPTED),
				errmsg_plural("acikv writes of %u transaction are lost with a damaged page",
							  "acikv writes of %u transactions are lost with damaged pages",
							  lost_sets, lost_sets),
				errdetail("They were prepared, or committed just before the last persist."));
	akv_identity(acikv_shared->store, identity);
	acikv_shared->store_id = identity->store_id;
	acikv_shared->device = status->st_dev;
	acikv_shared->inode = status->st_ino;
	return true;
}

/* Of the two superblocks, or with `held` of all.  Gives its place, or -1.  `tried` is a bitmap. */
static int
newest_image(const AkvIo *io, bool held, uint32 tried, AkvIdentity *newest)
{
	int found = -1;

	for (int place = 0; place < AKV_SUPERBLOCKS + (held ? AKV_MAX_HOLDS : 0); place++)
	{
		AkvIdentity identity;

		if ((tried & 1U << place) || !akv_image_identity(io, place, &identity) ||
			(found >= 0 && identity.epoch <= newest->epoch))
			continue;
		*newest = identity;
		found = place;
	}
	return found;
}

bool
acikv_fail_not_logged(AcikvFailure *failure)
{
	acikv_fail(failure, ERRCODE_FEATURE_NOT_SUPPORTED,
			   "Use the table on the primary, or make this server anew from a base backup that is "
			   "taken while acikv.wal is not off.",
			   "acikv tables cannot be used on this standby, or during this recovery");
	return acikv_fail_detail(failure, "Their rows are not in its WAL.");
}

bool
acikv_store_file_recover(AcikvFailure *failure)
{
	struct stat status = {0};
	AkvIdentity identity;

	if (!open_file(ACIKV_STORE_FILE, 0, &status, failure))
		return false;
	if (status.st_size == 0)
		return acikv_fail(failure, ERRCODE_DATA_CORRUPTED, acikv_replace_store_hint,
						  "acikv store is damaged: file \"%s\" is empty", ACIKV_STORE_FILE);
	if (RecoveryInProgress())
	{
		if (newest_image(&file_io, false, 0, &identity) < 0 ||
			acikv_origin_of(&identity).reasons == 0)
			return acikv_fail_not_logged(failure);
		if (!acikv_identity_check(&identity, failure))
			return false;
	}
	return open_engine(&status, &identity, failure) && acikv_identity_check(&identity, failure);
}

static bool
open_new_file(struct stat *status, AcikvFailure *failure)
{
	if (MakePGDirectory(ACIKV_DIRECTORY) != 0 && errno != EEXIST)
		return acikv_fail_file(failure, "create directory", ACIKV_DIRECTORY);
	return open_file(NEW_STORE_FILE, O_CREAT | O_TRUNC, status, failure);
}

bool
acikv_store_file_create(AcikvFailure *failure)
{
	struct stat status = {0};
	AkvIdentity identity;

	if (!open_new_file(&status, failure) || !open_engine(&status, &identity, failure) ||
		!acikv_identity_adopt(&identity, failure))
		return false;
	durable_rename(NEW_STORE_FILE, ACIKV_STORE_FILE, ERROR);
	return true;
}

bool
acikv_store_file_create_logged(uint64 store_id, XLogRecPtr position, AcikvFailure *failure)
{
	AcikvOrigin origin = {.system_id = GetSystemIdentifier(),
						  .wal_end = position,
						  .reasons = ACIKV_FOR_REPLICATION,
						  .cut = position};
	AkvIdentity identity = {.store_id = store_id};
	struct stat status = {0};
	AkvError error;

	(void) GetCurrentReplayRecPtr(&origin.timeline);
	memcpy(identity.host, &origin, sizeof(origin));
	if (!open_new_file(&status, failure))
		return false;

	AkvStatus result = akv_image_create(&file_io, &identity, &error);

	if (result != AKV_OK)
		return acikv_fail_engine(failure, result, &error);
	if (access(ACIKV_STORE_FILE, F_OK) == 0)
	{
		char *aside = psprintf("%s.before_%X_%X", ACIKV_STORE_FILE, LSN_FORMAT_ARGS(position));

		durable_rename(ACIKV_STORE_FILE, aside, ERROR);
		ereport(LOG, errmsg("acikv store is now \"%s\", since the WAL starts an empty one", aside));
	}
	if (!acikv_identity_adopt(&identity, failure))
		return false;
	durable_rename(NEW_STORE_FILE, ACIKV_STORE_FILE, ERROR);
	return true;
}

static bool
leads_into_redo(const AkvIdentity *identity, XLogRecPtr redo)
{
	AcikvOrigin origin = acikv_origin_of(identity);

	return origin.system_id == GetSystemIdentifier() && origin.reasons != 0 && origin.cut >= redo;
}

/* Of those that lead into redo, the newest with the fewest damaged pages.  Its place, or -1. */
static int
soundest_image(XLogRecPtr redo, AkvIdentity *soundest, uint32 *fewest)
{
	AkvIdentity identity;
	int found = -1;
	int place;

	*fewest = PG_UINT32_MAX;
	for (uint32 tried = 0;
		 *fewest > 0 && (place = newest_image(&file_io, true, tried, &identity)) >= 0;
		 tried |= 1U << place)
	{
		AcikvFailure failure;
		AkvError error;
		uint32 damaged;

		if (!leads_into_redo(&identity, redo))
			continue;

		AkvStatus result = akv_image_check(&file_io, place, &damaged, &error);

		if (result != AKV_OK && result != AKV_CORRUPT)
		{
			acikv_fail_engine(&failure, result, &error);
			acikv_failure_raise(&failure);
		}
		if (result == AKV_OK && damaged < *fewest)
		{
			found = place;
			*soundest = identity;
			*fewest = damaged;
		}
	}
	return found;
}

/* A page that was damaged in the original looks the same as one that a bad copier has missed. */
static bool
accepts_damage(uint32 pages)
{
	ereport(WARNING, errcode(ERRCODE_DATA_CORRUPTED),
			errmsg_plural("acikv store is a copy with %u damaged page",
						  "acikv store is a copy with %u damaged pages", pages, pages),
			acikv_skip_damaged_pages
				? errhint("acikv_verify() names their tables.")
				: errhint("To get the other pages, restore again, and set acikv.skip_damaged_pages "
						  "in postgresql.conf before the first start."));
	return acikv_skip_damaged_pages;
}

void
acikv_store_file_adopt_copy(XLogRecPtr redo)
{
	struct stat status;
	AcikvFailure failure;
	AkvIdentity identity;
	AkvError error;
	uint32 damaged;

	if (!open_file(ACIKV_STORE_FILE, 0, &status, &failure) ||
		newest_image(&file_io, true, 0, &identity) < 0 || !acikv_identity_is_copy(&identity))
		return;

	int place = soundest_image(redo, &identity, &damaged);

	if (place < 0 || (damaged > 0 && !accepts_damage(damaged)))
		return;

	AkvStatus result = akv_image_adopt(&file_io, place, &error);

	if (result != AKV_OK)
		acikv_fail_engine(&failure, result, &error);
	if (result != AKV_OK || !acikv_identity_adopt(&identity, &failure))
		acikv_failure_raise(&failure);
	ereport(LOG, errmsg("acikv store is a copy, and goes on from its image at %X/%X",
						LSN_FORMAT_ARGS(acikv_origin_of(&identity).cut)));
}

AcikvOrigin
acikv_store_file_origin(void)
{
	struct stat status;
	AcikvFailure ignored;
	AkvIdentity identity;

	if (!open_file(ACIKV_STORE_FILE, 0, &status, &ignored) ||
		newest_image(&file_io, false, 0, &identity) < 0 ||
		!acikv_identity_check(&identity, &ignored))
		return (AcikvOrigin){0};
	return acikv_origin_of(&identity);
}

/* These two leave alone the descriptor through which this process may be attached. */
bool
acikv_store_file_peek(const char *path, AkvIdentity *identity, AcikvFailure *failure)
{
	int file = BasicOpenFile(path, O_RDONLY | PG_BINARY);
	AkvIo io;

	if (file < 0)
		return acikv_fail_file(failure, "open", path);
	akv_file_wrap(file, &io);

	bool found = newest_image(&io, false, 0, identity) >= 0;

	close(file);
	return found || acikv_fail(failure, ERRCODE_DATA_CORRUPTED, acikv_replace_store_hint,
							   "acikv store \"%s\" is damaged, or has a newer format", path);
}

bool
acikv_store_file_set_origin(const char *path, const AkvIdentity *identity, AcikvFailure *failure)
{
	int file = BasicOpenFile(path, O_RDWR | PG_BINARY);
	AkvError error;
	AkvIo io;

	if (file < 0)
		return acikv_fail_file(failure, "open", path);
	akv_file_wrap(file, &io);

	AkvStatus result = akv_image_set_host(&io, identity->host, &error);

	close(file);
	return result == AKV_OK || acikv_fail_engine(failure, result, &error);
}

const AkvIo *
acikv_store_file_attach(AcikvFailure *failure)
{
	struct stat status = {0};

	if (!open_file(ACIKV_STORE_FILE, 0, &status, failure))
		return NULL;
	if (status.st_dev == acikv_shared->device && status.st_ino == acikv_shared->inode)
		return &file_io;
	acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
			   "Put the original file back, or restart the server.",
			   "acikv store \"%s\" was replaced while the server was running", ACIKV_STORE_FILE);
	return NULL;
}
