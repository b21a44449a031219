/*
 * A library for LD_PRELOAD that gives a server a disk which can lose power: see FragileNode.pm.
 *
 * VOLATILE_DATA is the data directory, and VOLATILE_STATE a directory with these:
 *   files/INODE      a link to each file that has changed since it was synced
 *   files/INODE.old  what it held then
 *   names/PATH       what each changed name of acikv's was when its directory was synced: a link to
 *                    the file, or a symbolic link if there was none
 *   fuse             a Fuse.  While it exists, each step is added to "steps"
 *   bad_sync         syncing the store fails
 *   off              the power is off, and a process that touches the disk dies
 *
 * A step is a run of like calls by one process, such as "checkpointer: sync global/pg_control".
 * Calls take turns under one lock.  Nothing is really synced, and stdio's writes count as durable.
 */
#undef _FORTIFY_SOURCE

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define STEP_BYTES 128

/* The power fails just before this step's next occurrence but `skip`. */
typedef struct Fuse
{
	int skip;
	char step[STEP_BYTES];
} Fuse;

/* Programs other than the server lack these, and are left alone. */
extern int MyBackendType __attribute__((weak));
extern const char *GetBackendTypeDesc(int type) __attribute__((weak));

/* The locked state directory, during a call that concerns the disk; else -1. */
static _Thread_local int state = -1;

static void
insist(bool done)
{
	if (done)
		return;
	perror("volatile disk");
	abort();
}

static int
create(const char *name, int flags)
{
	int file = openat(state, name, O_WRONLY | O_CREAT | flags, 0600);

	insist(file >= 0);
	return file;
}

/* ---- Steps ---- */

/* PostgreSQL itself does not recover from a half-written file in pg_twophase. */
static bool
enter(const char *path)
{
	if (GetBackendTypeDesc == NULL || state >= 0 || path[0] == '/' ||
		strstr(path, "postmaster.pid") || strstr(path, "pg_twophase"))
		return false;
	state = openat(AT_FDCWD, getenv("VOLATILE_STATE") ?: "", O_RDONLY | O_DIRECTORY);
	insist(state >= 0);
	while (flock(state, LOCK_EX) != 0)
		insist(errno == EINTR);
	if (faccessat(state, "off", F_OK, 0) == 0)
		raise(SIGKILL);
	return true;
}

/* Gives the descriptor's path from the data directory, or NULL if it is not on the disk. */
static const char *
enter_descriptor(int file, char *buffer)
{
	const char *data = getenv("VOLATILE_DATA") ?: "?";
	size_t prefix = strlen(data);
	char link[32];

	snprintf(link, sizeof link, "/proc/self/fd/%d", file);

	ssize_t bytes = readlink(link, buffer, PATH_MAX - 1);

	if (bytes < (ssize_t) prefix || memcmp(buffer, data, prefix) != 0)
		return NULL;
	buffer[bytes] = '\0';

	const char *path = buffer[prefix] == '\0' ? "." : buffer + prefix + 1;

	return enter(path) ? path : NULL;
}

/* Passes the call's result on. */
static ssize_t
leave(bool entered, ssize_t result)
{
	int error = errno;

	if (entered)
	{
		close(state);
		state = -1;
	}
	errno = error;
	return result;
}

static void
take_step(const char *verb, const char *path)
{
	static char last[STEP_BYTES];
	char step[STEP_BYTES];
	Fuse fuse;
	int file = openat(state, "fuse", O_RDWR);

	snprintf(step, sizeof step, "%s: %s %.*s\n", GetBackendTypeDesc(MyBackendType), verb,
			 (int) strcspn(path, "0123456789"), path);
	if (file >= 0 && strcmp(step, last) != 0)
	{
		int steps = create("steps", O_APPEND);

		insist(pread(file, &fuse, sizeof fuse, 0) == sizeof fuse);
		if (strcmp(step, fuse.step) == 0 && fuse.skip-- == 0)
		{
			create("off", 0);
			raise(SIGKILL);
		}
		insist(pwrite(file, &fuse, sizeof fuse, 0) > 0 && write(steps, step, strlen(step)) > 0);
		close(steps);
	}
	memcpy(last, step, sizeof last);
	if (file >= 0)
		close(file);
}

/* ---- What a power cut may bring back ---- */

static void
save_content(int file)
{
	struct stat status;
	char source[32];
	char name[64];

	insist(fstat(file, &status) == 0);
	snprintf(source, sizeof source, "/proc/self/fd/%d", file);
	snprintf(name, sizeof name, "files/%lu", status.st_ino);
	if (linkat(AT_FDCWD, source, state, name, AT_SYMLINK_FOLLOW) != 0)
	{
		insist(errno == EEXIST || status.st_nlink == 0);
		return;
	}

	int from = openat(state, name, O_RDONLY);
	int to = create("partial", O_TRUNC);

	/* A signal can cut a call short. */
	for (ssize_t bytes; (bytes = sendfile(to, from, NULL, status.st_size)) != 0;)
		insist(bytes > 0 || errno == EINTR);
	snprintf(name, sizeof name, "files/%lu.old", status.st_ino);
	insist(renameat(state, "partial", state, name) == 0);
	close(from);
	close(to);
}

/* PostgreSQL counts on a file's sync to keep its name, so only acikv is held to more. */
static void
save_name(const char *path)
{
	char name[PATH_MAX];

	snprintf(name, sizeof name, "names/%s", path);
	if (strstr(path, "acikv") && linkat(AT_FDCWD, path, state, name, 0) != 0)
		insist(errno == EEXIST || symlinkat("none", state, name) == 0 || errno == EEXIST);
}

static void
sync_names(const char *path)
{
	char name[PATH_MAX];

	snprintf(name, sizeof name, "names/%s", path);

	int directory = openat(state, name, O_RDONLY | O_DIRECTORY);
	DIR *listing = directory >= 0 ? fdopendir(directory) : NULL;

	if (listing == NULL)
		return;
	for (const struct dirent *entry; (entry = readdir(listing)) != NULL;)
	{
		if (entry->d_type == DT_DIR)
			continue;
		take_step("sync", path);
		unlinkat(directory, entry->d_name, 0);
	}
	closedir(listing);
}

static void
sync_content(const char *path, ino_t inode)
{
	char name[64];

	snprintf(name, sizeof name, "files/%lu.old", inode);
	if (faccessat(state, name, F_OK, 0) != 0)
		return;
	take_step("sync", path);
	unlinkat(state, name, 0);
	*strchr(name, '.') = '\0';
	unlinkat(state, name, 0);
}

static bool
before_change(int file, const char *verb)
{
	char buffer[PATH_MAX];
	int error = errno;
	const char *path = enter_descriptor(file, buffer);

	if (path != NULL)
	{
		take_step(verb, path);
		save_content(file);
	}
	errno = error;
	return path != NULL;
}

/* ---- The C library's functions ---- */

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */

ssize_t
pwritev(int file, const struct iovec *pieces, int count, off_t offset)
{
	bool entered = before_change(file, "write");

	return leave(entered, pwritev2(file, pieces, count, offset, 0));
}

ssize_t
pwrite(int file, const void *data, size_t bytes, off_t offset)
{
	return pwritev(file, &(struct iovec){(void *) data, bytes}, 1, offset);
}

ssize_t
write(int file, const void *data, size_t bytes)
{
	return pwrite(file, data, bytes, -1);
}

int
ftruncate(int file, off_t bytes)
{
	bool entered = before_change(file, "resize");

	return leave(entered, syscall(SYS_ftruncate, file, bytes));
}

int
posix_fallocate(int file, off_t offset, off_t bytes)
{
	bool entered = before_change(file, "resize");

	return leave(entered, fallocate(file, 0, offset, bytes) == 0 ? 0 : errno);
}

int
fsync(int file)
{
	char buffer[PATH_MAX];
	struct stat status;
	const char *path = enter_descriptor(file, buffer);

	if (path == NULL)
		return 0;
	if (strcmp(path, "acikv/store") == 0 && faccessat(state, "bad_sync", F_OK, 0) == 0)
	{
		errno = EIO;
		return leave(true, -1);
	}
	insist(fstat(file, &status) == 0);
	if (S_ISDIR(status.st_mode))
		sync_names(path);
	else
		sync_content(path, status.st_ino);
	return leave(true, 0);
}

int
fdatasync(int file)
{
	return fsync(file);
}

int
open(const char *path, int flags, ...)
{
	bool entered = (flags & O_CREAT) && access(path, F_OK) != 0 && enter(path);
	va_list arguments;

	va_start(arguments, flags);

	mode_t mode = (flags & O_CREAT) ? va_arg(arguments, mode_t) : 0;

	va_end(arguments);
	if (entered)
		save_name(path);

	int file = leave(entered, openat(AT_FDCWD, path, flags & ~O_TRUNC, mode));

	insist(file < 0 || !(flags & O_TRUNC) || ftruncate(file, 0) == 0);
	return file;
}

int
rename(const char *from, const char *to)
{
	bool entered = enter(from);

	if (entered)
	{
		take_step("rename", from);
		save_name(from);
		save_name(to);
	}
	return leave(entered, renameat(AT_FDCWD, from, AT_FDCWD, to));
}

int
unlink(const char *path)
{
	bool entered = access(path, F_OK) == 0 && enter(path);

	if (entered)
	{
		take_step("unlink", path);
		save_name(path);
	}
	return leave(entered, unlinkat(AT_FDCWD, path, 0));
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
