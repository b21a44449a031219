/*
 * Large values, as chains of overflow pages.  A chain is written once and never changed.  It passes
 * from a write set to a keyspace to the version log by changing its pages' tags.
 */
#ifndef AKV_BLOB_H
#define AKV_BLOB_H

#include "pager/chain.h"

/* How much of a value is read or written in one stay inside the gate. */
#define BLOB_PAGES_PER_STAY 128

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

/*
 * Writes the next part of `value` to temporary pages, for which the caller has reserved space.  It
 * is done when blob.size is value.size.
 */
AkvStatus akv_blob_write_some(Pager *pager, BlobWriter *writer, AkvSlice value);

/* A way along a chain that may be damaged.  It is at the end when `left` is 0. */
typedef struct BlobWalk
{
	BlobRef blob;
	uint32_t owner; /* that every page must have, or 0 */
	PageNo next;
	uint32_t left;
} BlobWalk;

AkvStatus akv_blob_start(Pager *pager, BlobRef blob, uint32_t owner, BlobWalk *walk);

/* Checks the next page's entry, and moves past it. */
AkvStatus akv_blob_step(Pager *pager, BlobWalk *walk);

/* All the steps at once. */
AkvStatus akv_blob_check(Pager *pager, BlobRef blob, uint32_t owner);

/* Reads the next part of the value, whose first byte belongs at `to`. */
AkvStatus akv_blob_read_some(Pager *pager, BlobWalk *walk, char *to);

#endif
