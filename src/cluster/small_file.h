/* Files of a few bytes in the data directory, which end in a checksum. */
#ifndef ACIKV_SMALL_FILE_H
#define ACIKV_SMALL_FILE_H

#include "port/pg_crc32c.h"

#include "base/failure.h"

pg_crc32c acikv_checksum(const void *data, size_t bytes);

/* `content` ends in a pg_crc32c, which this sets.  It never raises. */
bool acikv_small_file_write(const char *path, void *content, size_t bytes, bool sync,
							AcikvFailure *failure);

/* A file that is not there is no failure, and leaves `content` as it is. */
bool acikv_small_file_read(const char *path, void *content, size_t bytes, bool *exists,
						   AcikvFailure *failure);

#endif
