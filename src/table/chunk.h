/*
 * The format of large values in the store.
 *
 * A value that leaves its row gets an id, and its bytes are cut into chunks in the table's second
 * keyspace.  The row holds PostgreSQL's on-disk external pointer, which has the id and the size.
 */
#ifndef ACIKV_CHUNK_H
#define ACIKV_CHUNK_H

#include "access/detoast.h"
#include "port/pg_bswap.h"

#include "akv_host.h"
#include "compat/storage.h"

/* With its key, the most that the engine keeps in a leaf.  Two fill one. */
#define ACIKV_CHUNK_BYTES 3992

/* Above the number of every chunk. */
#define ACIKV_CHUNK_LIMIT PG_UINT32_MAX

/* Both are big-endian, so that a value's chunks lie together and in order. */
typedef struct AcikvChunkKey
{
	uint32 id;
	uint32 number;
} AcikvChunkKey;

/* Fills `key`, and returns a slice of it. */
static inline AkvSlice
acikv_chunk_key_set(AcikvChunkKey *key, Oid id, uint32 number)
{
	*key = (AcikvChunkKey){pg_hton32(id), pg_hton32(number)};
	return (AkvSlice){key, sizeof(*key)};
}

static inline uint32
acikv_chunk_number(const AkvBatch *batch, const AkvRow *row)
{
	AcikvChunkKey key;

	memcpy(&key, batch->bytes + row->key_offset, sizeof(key));
	return pg_ntoh32(key.number);
}

/* The number of chunks that hold so many bytes. */
static inline uint32
acikv_chunks_spanning(size_t bytes)
{
	return (bytes + ACIKV_CHUNK_BYTES - 1) / ACIKV_CHUNK_BYTES;
}

/* Sets a cursor on all chunks of the values from `first` to `last`. */
static inline void
acikv_chunk_cursor_init(AkvCursor *cursor, Oid first, Oid last)
{
	AcikvChunkKey from;
	AcikvChunkKey to;

	akv_cursor_init(cursor, acikv_chunk_key_set(&from, first, 0),
					acikv_chunk_key_set(&to, last, ACIKV_CHUNK_LIMIT));
}

/* What is stored of a value that is not external: all but its length, compressed or not. */
static inline AkvSlice
acikv_stored_bytes(const struct varlena *value)
{
	Assert(!VARATT_IS_EXTERNAL(value));
	return (AkvSlice){VARDATA_ANY(value), VARSIZE_ANY_EXHDR(value)};
}

/* The fields of an external pointer, which lie unaligned in it. */
static inline varatt_external
acikv_pointer_read(const void *pointer)
{
	varatt_external fields;

	Assert(VARATT_IS_EXTERNAL_ONDISK(pointer));
	memcpy(&fields, VARDATA_EXTERNAL(pointer), sizeof(fields));
	return fields;
}

#endif
