/*
 * A server that replays another's WAL can pass changes that its store never gets: an unlogged
 * persist, or records that came while the store was away.  Recovery sees those (replay/redo.c), but
 * never reads them again, so a file keeps how far they went.
 *
 * The file also shows that the library was there to look.  Only then may an image from an earlier
 * timeline be trusted.
 */
#include "postgres.h"

#include <unistd.h>

#include "access/timeline.h"
#include "storage/fd.h"

#include "cluster/small_file.h"
#include "cluster/watch.h"
#include "compat/storage.h"

#define WATCH_FILE PG_TEMP_FILE_PREFIX "_acikv-recovery"

/* On disk. */
typedef struct Watch
{
	XLogRecPtr required;
	uint32 zero;
	pg_crc32c checksum;
} Watch;

static void
write_watch(XLogRecPtr required)
{
	Watch watch = {.required = required};
	AcikvFailure failure;

	if (!acikv_small_file_write(WATCH_FILE, &watch, sizeof(watch), true, &failure))
		acikv_failure_raise(&failure);
	fsync_fname(".", true);
}

/* A crash can leave the file empty as it is made, and recovery then sees the same again. */
static XLogRecPtr
read_watch(bool *exists)
{
	Watch watch = {0};
	AcikvFailure ignored;

	*exists = acikv_small_file_read(WATCH_FILE, &watch, sizeof(watch), exists, &ignored) && *exists;
	return *exists ? watch.required : InvalidXLogRecPtr;
}

void
acikv_watch_require(XLogRecPtr position)
{
	bool exists;

	if (read_watch(&exists) < position || !exists)
		write_watch(position);
}

void
acikv_watch_restart(void)
{
	write_watch(InvalidXLogRecPtr);
}

void
acikv_watch_end(void)
{
	(void) unlink(WATCH_FILE);
}

bool
acikv_fail_behind_wal(AcikvFailure *failure, XLogRecPtr position, XLogRecPtr required)
{
	acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, acikv_new_backup_hint,
			   "acikv store is stale: recovery has passed changes that it lacks");
	return acikv_fail_detail(failure, "The store is at %X/%X, and they go up to %X/%X.",
							 LSN_FORMAT_ARGS(position), LSN_FORMAT_ARGS(required));
}

bool
acikv_watch_check_position(const AcikvOrigin *origin, AcikvFailure *failure)
{
	bool exists;
	XLogRecPtr required = read_watch(&exists);

	return required <= acikv_origin_position(origin) ||
		   acikv_fail_behind_wal(failure, acikv_origin_position(origin), required);
}

static bool
is_in_history(const AcikvOrigin *origin, TimeLineID timeline)
{
	List *history = readTimeLineHistory(timeline);
	bool found = tliInHistory(origin->timeline, history) &&
				 acikv_origin_position(origin) <= tliSwitchPoint(origin->timeline, history, NULL);

	list_free_deep(history);
	return found;
}

bool
acikv_watch_check_timeline(const AcikvOrigin *origin, TimeLineID timeline, AcikvFailure *failure)
{
	bool watched;

	if (origin->system_id == 0 || origin->timeline == timeline)
		return true;
	(void) read_watch(&watched);
	if (watched && is_in_history(origin, timeline))
		return true;
	acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, acikv_replace_store_hint,
			   "acikv store is a copy from another timeline");
	return acikv_fail_detail(failure, "The store is on timeline %u, and the cluster on %u.",
							 origin->timeline, timeline);
}
