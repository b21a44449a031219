/*
 * Tells the cluster's own store from a copy, an older or newer version, and another cluster's.
 *
 * Terms
 *   run       The time from one start of the server to the next.  Each has a random number.
 *   origin    What a persist writes into the superblock about the cluster and the run.
 *   sentinel  A file in the data directory that names a persist known to have finished.  Its name
 *             starts with "pgsql_tmp", so pg_basebackup leaves it out.
 *
 * Invariants
 *   1. The right store is at the sentinel's epoch, or was taken further by the sentinel's open run.
 *   2. A run is durably the open one before it flushes anything.  Later updates of the
 *      sentinel need no sync, since an older sentinel of the same run is still true.
 *   3. Archive recovery replays WAL that the store knows nothing of, so it starts with no sentinel.
 */
#include "postgres.h"

#include <sys/stat.h>
#include <unistd.h>

#include "access/xlog.h"
#include "port/pg_crc32c.h"
#include "storage/fd.h"
#include "storage/shmem.h"

#include "base/outcome.h"
#include "cluster/identity.h"

#define SENTINEL_PREFIX PG_TEMP_FILE_PREFIX "_acikv_"

/* The next two are on disk. */
typedef struct Origin
{
	uint64 system_id; /* 0 until the first persist */
	uint64 run;
	XLogRecPtr wal_end;
	AkvStamp horizon;
	TimeLineID timeline;
	uint32 padding;
} Origin;

typedef struct Sentinel
{
	uint64 epoch;
	uint64 epoch_run; /* that wrote this epoch */
	uint64 open_run;  /* that may have written later ones; 0 for none */
	pg_crc32c backup; /* of the label of the backup that the cluster had been restored from */
	pg_crc32c checksum;
} Sentinel;

StaticAssertDecl(sizeof(Origin) <= AKV_HOST_BYTES, "the origin must fit in the superblock");

/* Used while opening the store, then by one persist at a time. */
typedef struct Lineage
{
	uint64 run;
	bool had_store; /* there was a sentinel when the server started */
	bool run_is_open;
	pg_crc32c backup;
	Sentinel recovered; /* names the persist that this run started from */
} Lineage;

static Lineage *lineage;

static Origin
origin_of(const AkvIdentity *identity)
{
	Origin origin;

	memcpy(&origin, identity->host, sizeof(origin));
	return origin;
}

static void
sentinel_path(char *path, const AkvIdentity *identity)
{
	snprintf(path, MAXPGPATH, SENTINEL_PREFIX "%016llx", (unsigned long long) identity->store_id);
}

static pg_crc32c
checksum_of(const void *data, size_t bytes)
{
	pg_crc32c checksum;

	INIT_CRC32C(checksum);
	COMP_CRC32C(checksum, data, bytes);
	FIN_CRC32C(checksum);
	return checksum;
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
	return bytes > 0 ? checksum_of(label, bytes) : 0;
}

/* Overwrites in place: that is atomic within a sector, and works on a full disk. */
static bool
write_sentinel(const AkvIdentity *identity, Sentinel sentinel, bool sync, AcikvFailure *failure)
{
	char path[MAXPGPATH];

	sentinel_path(path, identity);
	sentinel.backup = lineage->backup;
	sentinel.checksum = checksum_of(&sentinel, offsetof(Sentinel, checksum));

	int file = BasicOpenFile(path, O_WRONLY | O_CREAT | PG_BINARY);

	if (file < 0)
		return acikv_fail_file(failure, "open", path);

	errno = ENOSPC; /* what a short write means */
	bool written = write(file, &sentinel, sizeof(sentinel)) == (ssize_t) sizeof(sentinel) &&
				   (!sync || pg_fsync(file) == 0);

	if (!written)
		acikv_fail_file(failure, "write", path);
	close(file);
	return written;
}

static bool
refuse(AcikvFailure *failure, const char *cause)
{
	return acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, acikv_replace_store_hint,
					  "acikv store %s", cause);
}

static bool
read_sentinel(const AkvIdentity *identity, Sentinel *sentinel, AcikvFailure *failure)
{
	char path[MAXPGPATH];

	sentinel_path(path, identity);

	int file = BasicOpenFile(path, O_RDONLY | PG_BINARY);

	if (file < 0 && errno != ENOENT)
		return acikv_fail_file(failure, "open", path);
	if (file < 0)
	{
		refuse(failure, "is a copy that does not match this cluster's WAL");
		return acikv_fail_detail(failure,
								 "File \"%s\" is missing, as it is after a base backup, pg_rewind, "
								 "point-in-time recovery or time as a standby.",
								 path);
	}

	ssize_t bytes = read(file, sentinel, sizeof(*sentinel));

	close(file);
	if (bytes != (ssize_t) sizeof(*sentinel) ||
		sentinel->checksum != checksum_of(sentinel, offsetof(Sentinel, checksum)))
		return acikv_fail(failure, ERRCODE_DATA_CORRUPTED, acikv_replace_store_hint,
						  "acikv store cannot be identified: file \"%s\" is damaged", path);
	return true;
}

/* The sentinel outlives a restore if the library was not loaded when it began. */
static bool
check_backup(const Sentinel *sentinel, AcikvFailure *failure)
{
	pg_crc32c backup = last_backup_checksum();

	lineage->backup = sentinel->backup;
	if (backup == 0 || backup == sentinel->backup)
		return true;
	refuse(failure, "is a copy that does not match this cluster's WAL");
	return acikv_fail_detail(failure, "The cluster was restored from a backup, or rewound.");
}

static bool
check_lineage(const AkvIdentity *identity, const Sentinel *sentinel, AcikvFailure *failure)
{
	uint64 run = identity->epoch == sentinel->epoch ? sentinel->epoch_run : sentinel->open_run;

	if (identity->epoch < sentinel->epoch)
		refuse(failure, "is stale");
	else if (origin_of(identity).run != run)
		refuse(failure, "is newer than this cluster, or comes from a copy of it");
	else
		return true;
	return acikv_fail_detail(failure, "The store is at epoch %llu, and the cluster expects %llu.",
							 (unsigned long long) identity->epoch,
							 (unsigned long long) sentinel->epoch);
}

static bool
check_wal(const AkvIdentity *identity, Sentinel sentinel, AcikvFailure *failure)
{
	Origin origin = origin_of(identity);
	TimeLineID timeline;
	XLogRecPtr wal_end = GetFlushRecPtr(&timeline);

	if (origin.system_id != 0 && origin.timeline != timeline)
	{
		refuse(failure, "is a copy from another timeline");
		return acikv_fail_detail(failure, "The store is on timeline %u, and the cluster on %u.",
								 origin.timeline, timeline);
	}
	if (origin.wal_end <= wal_end && origin.horizon <= acikv_next_stamp())
		return true;

	/* The WAL will catch up, and the store must still be refused then. */
	sentinel.open_run = 0;
	if (!write_sentinel(identity, sentinel, true, failure))
		return false;
	refuse(failure, "is newer than this cluster");
	return acikv_fail_detail(failure, "The store needs WAL up to %X/%X, and the WAL ends at %X/%X.",
							 LSN_FORMAT_ARGS(origin.wal_end), LSN_FORMAT_ARGS(wal_end));
}

bool
acikv_identity_check(const AkvIdentity *identity, AcikvFailure *failure)
{
	uint64 system_id = origin_of(identity).system_id;

	if (system_id != 0 && system_id != GetSystemIdentifier())
	{
		refuse(failure, "belongs to another cluster");
		return acikv_fail_detail(
			failure, "The store has system identifier %llu, and the cluster has %llu.",
			(unsigned long long) system_id, (unsigned long long) GetSystemIdentifier());
	}

	Sentinel sentinel = {0};

	lineage->recovered = (Sentinel){.epoch = identity->epoch, .epoch_run = origin_of(identity).run};
	return read_sentinel(identity, &sentinel, failure) && check_backup(&sentinel, failure) &&
		   check_lineage(identity, &sentinel, failure) && check_wal(identity, sentinel, failure);
}

bool
acikv_identity_adopt(const AkvIdentity *identity, AcikvFailure *failure)
{
	Sentinel sentinel = {.epoch = identity->epoch, .open_run = lineage->run};

	lineage->backup = last_backup_checksum();
	if (!write_sentinel(identity, sentinel, true, failure))
		return false;
	fsync_fname(".", true);
	lineage->run_is_open = true;
	return true;
}

bool
acikv_identity_before_flush(AkvIdentity *identity, XLogRecPtr wal_end, AkvStamp horizon,
							AcikvFailure *failure)
{
	Origin origin = {
		.system_id = GetSystemIdentifier(),
		.run = lineage->run,
		.wal_end = wal_end,
		.horizon = horizon,
		.timeline = GetWALInsertionTimeLine(),
	};

	if (!lineage->run_is_open)
	{
		Sentinel sentinel = lineage->recovered;

		sentinel.open_run = lineage->run;
		if (!write_sentinel(identity, sentinel, true, failure))
			return false;
		lineage->run_is_open = true;
	}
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
archive_recovery_is_due(void)
{
	return access(BACKUP_LABEL_FILE, F_OK) == 0 || access(STANDBY_SIGNAL_FILE, F_OK) == 0 ||
		   access(RECOVERY_SIGNAL_FILE, F_OK) == 0;
}

static void
survey_sentinels(void)
{
	bool give_up = archive_recovery_is_due();
	DIR *directory = AllocateDir(".");
	struct dirent *entry;

	while ((entry = ReadDir(directory, ".")) != NULL)
	{
		if (strncmp(entry->d_name, SENTINEL_PREFIX, strlen(SENTINEL_PREFIX)) != 0)
			continue;
		lineage->had_store = !give_up;
		if (!give_up)
			break;
		durable_unlink(entry->d_name, FATAL);
		ereport(LOG, errmsg("acikv store is given up, because the server starts as a standby or "
							"from a backup"));
	}
	FreeDir(directory);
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
	survey_sentinels();
}
