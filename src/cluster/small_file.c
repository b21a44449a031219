/* See small_file.h. */
#include "postgres.h"

#include <fcntl.h>
#include <unistd.h>

#include "storage/fd.h"

#include "cluster/small_file.h"

pg_crc32c
acikv_checksum(const void *data, size_t bytes)
{
	pg_crc32c checksum;

	INIT_CRC32C(checksum);
	COMP_CRC32C(checksum, data, bytes);
	FIN_CRC32C(checksum);
	return checksum;
}

/* Overwrites in place: that is atomic within a sector, and works on a full disk. */
bool
acikv_small_file_write(const char *path, void *content, size_t bytes, bool sync,
					   AcikvFailure *failure)
{
	pg_crc32c checksum = acikv_checksum(content, bytes - sizeof(checksum));
	int file = BasicOpenFile(path, O_WRONLY | O_CREAT | PG_BINARY);

	if (file < 0)
		return acikv_fail_file(failure, "open", path);
	memcpy((char *) content + bytes - sizeof(checksum), &checksum, sizeof(checksum));

	errno = ENOSPC; /* what a short write means */
	bool written = write(file, content, bytes) == (ssize_t) bytes && (!sync || pg_fsync(file) == 0);

	if (!written)
		acikv_fail_file(failure, "write", path);
	close(file);
	return written;
}

bool
acikv_small_file_read(const char *path, void *content, size_t bytes, bool *exists,
					  AcikvFailure *failure)
{
	int file = BasicOpenFile(path, O_RDONLY | PG_BINARY);

	*exists = file >= 0;
	if (file < 0)
		return errno == ENOENT || acikv_fail_file(failure, "open", path);

	bool whole = read(file, content, bytes) == (ssize_t) bytes;
	pg_crc32c checksum = acikv_checksum(content, bytes - sizeof(checksum));

	close(file);
	if (whole &&
		memcmp((char *) content + bytes - sizeof(checksum), &checksum, sizeof(checksum)) == 0)
		return true;
	return acikv_fail(failure, ERRCODE_DATA_CORRUPTED, acikv_replace_store_hint,
					  "acikv store cannot be identified: file \"%s\" is damaged", path);
}
