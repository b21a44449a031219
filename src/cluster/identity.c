/*
 * Tells the cluster's own store from a copy, an older or newer version, and another cluster's.
 *
 * Terms
 *   run       The time from one start of the server to the next.  Each has a random number.
 *   sentinel  A file in the data directory that names a persist known to have finished.  Its name
 *             starts with "pgsql_tmp", so pg_basebackup leaves it out.
 *
 * Invariants
 *   1. The right store is at the sentinel's epoch, or was taken further by the sentinel's open run.
 *   2. A run is durably the open one before it flushes anything.  Later updates of the
 *      sentinel need no sync, since an older sentinel of the same run is still true.
 *   3. A sentinel that came with a backup, or outlived a restore, counts for nothing.
 */
#include "postgres.h"

#include <sys/stat.h>
#include <unistd.h>

#include "access/xlog.h"
#include "storage/fd.h"
#include "storage/shmem.h"

#include "base/outcome.h"
#include "cluster/identity.h"
#include "cluster/small_file.h"
#include "cluster/watch.h"
#include "compat/storage.h"

#define SENTINEL_PREFIX PG_TEMP_FILE_PREFIX "_acikv_"

/* On disk. */
typedef struct Sentinel
{
	uint64 epoch;
	uint64 epoch_run; /* that wrote this epoch */
	uint64 open_run;  /* that may have written later ones; 0 for none */
	pg_crc32c backup; /* of the label of the backup that the cluster had been restored from */
	pg_crc32c checksum;
} Sentinel;

/* Used while opening the store, then by one persist at a time. */
typedef struct Lineage
{
	uint64 run;
	bool had_store; /* there was one, or a sentinel, when the server started */
	bool from_backup;
	XLogRecPtr backup_start; /* until it is taken */
	bool run_is_open;
	pg_crc32c backup;
	Sentinel found;
	Sentinel recovered; /* names the persist that this run started from */
} Lineage;

static Lineage *lineage;

static void
sentinel_path(char *path, const AkvIdentity *identity)
{
	snprintf(path, MAXPGPATH, SENTINEL_PREFIX "%016llx", (unsigned long long) identity->store_id);
}

/* Recovery keeps the label of the backup that it started from, under another name.  0 if none. */
static pg_crc32c
last_backup_checksum(void)
{
	char label[BLCKSZ];
	int file = BasicOpenFile(BACKUP_LABEL_OLD, O_RDONLY | PG_BINARY);

	if (file < 0)
		return 0;

	ssize_t bytes = read(file, label, sizeof(label));

	close(file);
	return bytes > 0 ? acikv_checksum(label, bytes) : 0;
}

static bool
write_sentinel(const AkvIdentity *identity, Sentinel sentinel, bool sync, AcikvFailure *failure)
{
	char path[MAXPGPATH];

	sentinel_path(path, identity);
	sentinel.backup = lineage->backup;
	return acikv_small_file_write(path, &sentinel, sizeof(sentinel), sync, failure);
}

static bool
refuse(AcikvFailure *failure, const char *cause)
{
	return acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, acikv_replace_store_hint,
					  "acikv store %s", cause);
}

/* `is_own` is false if there is none, or if the cluster has been restored since it was written. */
static bool
read_sentinel(const AkvIdentity *identity, Sentinel *sentinel, bool *is_own, AcikvFailure *failure)
{
	char path[MAXPGPATH];
	pg_crc32c backup = last_backup_checksum();

	sentinel_path(path, identity);
	if (!acikv_small_file_read(path, sentinel, sizeof(*sentinel), is_own, failure))
		return false;
	*is_own = *is_own && !lineage->from_backup && (backup == 0 || backup == sentinel->backup);
	return true;
}

bool
acikv_identity_is_copy(const AkvIdentity *identity)
{
	AcikvFailure ignored;
	Sentinel sentinel;
	bool is_own;

	return !read_sentinel(identity, &sentinel, &is_own, &ignored) || !is_own;
}

static bool
refuse_copy(const AkvIdentity *identity, AcikvFailure *failure)
{
	char path[MAXPGPATH];

	sentinel_path(path, identity);
	acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, acikv_new_backup_hint,
			   "acikv store is a copy that does not match this cluster's WAL");
	return acikv_fail_detail(failure,
							 "File \"%s\" is missing or older than a restore, and the store has no "
							 "sound image from which the WAL would lead on. The server log "
							 "says if pages are damaged.",
							 path);
}

static bool
check_lineage(const AkvIdentity *identity, const Sentinel *sentinel, AcikvFailure *failure)
{
	uint64 run = identity->epoch == sentinel->epoch ? sentinel->epoch_run : sentinel->open_run;

	if (identity->epoch < sentinel->epoch)
		refuse(failure, "is stale");
	else if (acikv_origin_of(identity).run != run)
		refuse(failure, "is newer than this cluster, or comes from a copy of it");
	else
		return true;
	return acikv_fail_detail(failure, "The store is at epoch %llu, and the cluster expects %llu.",
							 (unsigned long long) identity->epoch,
							 (unsigned long long) sentinel->epoch);
}

bool
acikv_identity_check_wal(const AkvIdentity *identity, AcikvFailure *failure)
{
	AcikvOrigin origin = acikv_origin_of(identity);
	XLogRecPtr position = acikv_origin_position(&origin);
	TimeLineID timeline;
	XLogRecPtr wal_end = GetFlushRecPtr(&timeline);

	if (!acikv_watch_check_position(&origin, failure) ||
		!acikv_watch_check_timeline(&origin, timeline, failure))
		return false;
	if (position <= wal_end && origin.horizon <= acikv_next_stamp())
		return true;

	/* The WAL will catch up, and the store must still be refused then. */
	lineage->found.open_run = 0;
	if (!write_sentinel(identity, lineage->found, true, failure))
		return false;
	refuse(failure, "is newer than this cluster");
	return acikv_fail_detail(failure, "The store needs WAL up to %X/%X, and the WAL ends at %X/%X.",
							 LSN_FORMAT_ARGS(position), LSN_FORMAT_ARGS(wal_end));
}

bool
acikv_identity_check_in(uint64 system_id, const AkvIdentity *identity, AcikvFailure *failure)
{
	AcikvOrigin origin = acikv_origin_of(identity);
	Sentinel sentinel;
	bool is_own;

	if (origin.system_id != 0 && origin.system_id != system_id)
	{
		refuse(failure, "belongs to another cluster");
		return acikv_fail_detail(
			failure, "The store has system identifier %llu, and the cluster has %llu.",
			(unsigned long long) origin.system_id, (unsigned long long) system_id);
	}
	if (!read_sentinel(identity, &sentinel, &is_own, failure))
		return false;
	if (!is_own)
		return refuse_copy(identity, failure);
	lineage->backup = sentinel.backup;
	lineage->found = sentinel;
	lineage->recovered = (Sentinel){.epoch = identity->epoch, .epoch_run = origin.run};
	return check_lineage(identity, &sentinel, failure) &&
		   acikv_watch_check_position(&origin, failure);
}

bool
acikv_identity_check(const AkvIdentity *identity, AcikvFailure *failure)
{
	return acikv_identity_check_in(GetSystemIdentifier(), identity, failure);
}

bool
acikv_identity_vouch(const AkvIdentity *identity, AcikvFailure *failure)
{
	Sentinel sentinel = {.epoch = identity->epoch, .epoch_run = acikv_origin_of(identity).run};
	char path[MAXPGPATH];

	sentinel_path(path, identity);
	if (!acikv_small_file_write(path, &sentinel, sizeof(sentinel), true, failure))
		return false;
	fsync_fname(".", true);
	return true;
}

void
acikv_identity_forget(const AkvIdentity *identity)
{
	char path[MAXPGPATH];

	sentinel_path(path, identity);
	(void) unlink(path);
}

bool
acikv_identity_adopt(const AkvIdentity *identity, AcikvFailure *failure)
{
	Sentinel sentinel = {.epoch = identity->epoch,
						 .epoch_run = acikv_origin_of(identity).run,
						 .open_run = lineage->run};

	if (RecoveryInProgress() || lineage->from_backup)
		acikv_watch_restart();
	else
		acikv_watch_end();
	lineage->backup = last_backup_checksum();
	if (!write_sentinel(identity, sentinel, true, failure))
		return false;
	fsync_fname(".", true);
	lineage->from_backup = false;
	lineage->run_is_open = true;
	return true;
}

bool
acikv_identity_before_flush(AkvIdentity *identity, AcikvOrigin origin, AcikvFailure *failure)
{
	if (!lineage->run_is_open)
	{
		Sentinel sentinel = lineage->recovered;

		sentinel.open_run = lineage->run;
		if (!write_sentinel(identity, sentinel, true, failure))
			return false;
		lineage->run_is_open = true;
	}
	origin.system_id = GetSystemIdentifier();
	origin.run = lineage->run;
	memcpy(identity->host, &origin, sizeof(origin));
	return true;
}

void
acikv_identity_after_flush(const AkvIdentity *identity)
{
	Sentinel sentinel = {
		.epoch = identity->epoch, .epoch_run = lineage->run, .open_run = lineage->run};
	AcikvFailure harmless;

	(void) write_sentinel(identity, sentinel, false, &harmless);
}

static bool
exists(const char *path)
{
	return access(path, F_OK) == 0;
}

static XLogRecPtr
read_backup_start(void)
{
	FILE *label = AllocateFile(BACKUP_LABEL_FILE, "r");
	char line[MAXPGPATH];
	const char *position = NULL;

	if (label != NULL && fgets(line, sizeof(line), label) != NULL)
		position = strchr(line, ':');
	if (label != NULL)
		FreeFile(label);
	if (position == NULL)
		return InvalidXLogRecPtr;

	/* "START WAL LOCATION: high/low".  PostgreSQL does not start if it says anything else. */
	char *slash;
	uint64 high = strtoul(position + 1, &slash, 16);

	return *slash == '/' ? high << 32 | strtoul(slash + 1, NULL, 16) : InvalidXLogRecPtr;
}

XLogRecPtr
acikv_identity_take_backup_start(void)
{
	XLogRecPtr start = lineage->backup_start;

	lineage->backup_start = InvalidXLogRecPtr;
	return start;
}

static bool
has_sentinel(void)
{
	DIR *directory = AllocateDir(".");
	struct dirent *entry;
	bool found = false;

	while (!found && (entry = ReadDir(directory, ".")) != NULL)
		found = strncmp(entry->d_name, SENTINEL_PREFIX, strlen(SENTINEL_PREFIX)) == 0;
	FreeDir(directory);
	return found;
}

bool
acikv_identity_had_store(void)
{
	return lineage->had_store;
}

void
acikv_identity_request(void)
{
	RequestAddinShmemSpace(sizeof(Lineage));
}

void
acikv_identity_startup(void)
{
	bool found;

	lineage = ShmemInitStruct("acikv identity", sizeof(Lineage), &found);
	memset(lineage, 0, sizeof(Lineage));
	if (!pg_strong_random(&lineage->run, sizeof(lineage->run)))
		ereport(FATAL, errcode(ERRCODE_INTERNAL_ERROR),
				errmsg("could not generate a random number for acikv"));
	lineage->run |= 1;
	lineage->had_store = has_sentinel() || exists(ACIKV_STORE_FILE);
	lineage->from_backup = exists(BACKUP_LABEL_FILE);
	lineage->backup_start = read_backup_start();

	/* Here, since a server that is promoted with nothing to replay calls no resource manager. */
	if (lineage->had_store && (exists(STANDBY_SIGNAL_FILE) || exists(RECOVERY_SIGNAL_FILE)))
		acikv_watch_require(InvalidXLogRecPtr);
}
