/* AkvIo for an ordinary file.  The context is the descriptor itself. */
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "akv_host.h"
#include "util/base.h"

static int
descriptor_of(void *context)
{
	return (int) (intptr_t) context;
}

static int64_t
file_read(void *context, void *buffer, size_t bytes, uint64_t offset)
{
	ssize_t moved = pread(descriptor_of(context), buffer, bytes, (off_t) offset);

	return moved < 0 ? -errno : moved;
}

static int64_t
file_write(void *context, const void *buffer, size_t bytes, uint64_t offset)
{
	ssize_t moved = pwrite(descriptor_of(context), buffer, bytes, (off_t) offset);

	return moved < 0 ? -errno : moved;
}

static int
file_sync(void *context)
{
	return fdatasync(descriptor_of(context)) < 0 ? -errno : 0;
}

static int64_t
file_size(void *context)
{
	struct stat status;

	return fstat(descriptor_of(context), &status) < 0 ? -errno : status.st_size;
}

static int
file_resize(void *context, uint64_t bytes)
{
	int descriptor = descriptor_of(context);
	int64_t before = file_size(context);

	if (before < 0)
		return (int) before;
	if ((int64_t) bytes <= before)
		return ftruncate(descriptor, (off_t) bytes) < 0 ? -errno : 0;

	int failure = posix_fallocate(descriptor, before, (off_t) bytes - before);

	/* A partial success would keep the disk's last blocks from everyone else. */
	if (failure != 0 && ftruncate(descriptor, before) < 0)
		return -errno;
	return -failure;
}

void
akv_file_wrap(int descriptor, AkvIo *io)
{
	/* NOLINTNEXTLINE(performance-no-int-to-ptr): never dereferenced */
	*io = (AkvIo){
		(void *) (intptr_t) descriptor, file_read, file_write, file_sync, file_resize, file_size};
}

/* A new file is durable only once its directory is. */
static int
sync_directory_of(const char *path)
{
	char *copy = strdup(path);

	if (copy == NULL)
		return ENOMEM;

	int directory = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	int failure = directory < 0 || fsync(directory) < 0 ? errno : 0;

	if (directory >= 0)
		close(directory);
	free(copy);
	return failure;
}

AkvStatus
akv_file_open(const char *path, AkvIo *io, AkvError *error)
{
	int descriptor = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	int failure = descriptor < 0 || flock(descriptor, LOCK_EX | LOCK_NB) < 0
					  ? errno
					  : sync_directory_of(path);

	if (failure == 0)
	{
		akv_file_wrap(descriptor, io);
		return AKV_OK;
	}
	if (descriptor >= 0)
		close(descriptor);

	AkvStatus status = failure == EWOULDBLOCK ? AKV_AGAIN : AKV_IO;

	akv_describe(error, status, failure, "could not open \"%s\": %s", path,
				 status == AKV_AGAIN ? "it is in use" : strerror(failure));
	return status;
}

void
akv_file_close(AkvIo *io)
{
	close(descriptor_of(io->context));
}
