/*
 * Large values, as chains of overflow pages.  A chain is written once and never changed.  It passes
 * from a write set to a keyspace to the version log by changing its pages' tags.
 */
#ifndef AKV_BLOB_H
#define AKV_BLOB_H

#include "pager/cache.h"

typedef struct BlobRef
{
	PageNo first;
	uint32_t size;
} BlobRef;

static inline BlobRef
akv_blob_at(const void *bytes)
{
	BlobRef blob;

	memcpy(&blob, bytes, sizeof(blob));
	return blob;
}

static inline uint32_t
akv_blob_pages(BlobRef blob)
{
	return (uint32_t) AKV_CEIL_DIV((size_t) blob.size, AKV_PAGE_BYTES);
}

/* Start it zeroed.  After a failure the caller frees blob.first's chain. */
typedef struct BlobWriter
{
	BlobRef blob;
	PageNo last;
} BlobWriter;

/* Writes the next part of `value` to temporary pages.  It is done when blob.size is value.size. */
AkvStatus akv_blob_write_some(Pager *pager, BlobWriter *writer, AkvSlice value);

/* Checks that the chain is long enough and, unless `owner` is 0, that it has that owner. */
AkvStatus akv_blob_check(Pager *pager, BlobRef blob, uint32_t owner);

/* These two need a chain that has been checked, or was written since the store was opened. */
AkvStatus akv_blob_read(Pager *pager, BlobRef blob, char *to);

/* Returns the last page. */
PageNo akv_blob_retag(Pager *pager, BlobRef blob, uint32_t tag);

#endif
