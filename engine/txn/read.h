/*
 * Reading one key's versions into a batch.
 *
 * Pending writes are read before committed ones.  A set is hidden only after it has been applied,
 * so in that order a reader cannot miss a write that is on its way from one to the other.
 *
 * A long chain of versions or a long value takes several stays inside the gate.  The reader is then
 * `paused`: it has lost its pins and its pointers into the index, and client->key has the key.
 */
#ifndef AKV_READ_H
#define AKV_READ_H

#include "core/index.h"

/* The most that a row takes in a batch beside its key and value, with some room to overshoot. */
#define ROW_OVERHEAD_BYTES 64

/* One call's state. */
typedef struct Reader
{
	AkvClient *client;
	AkvKeyspace id;
	Keyspace *keyspace;
	const AkvView *view;
	AkvBatch *batch;
	bool paused;
	PageNo reported; /* a damaged page that the host knows of already */
} Reader;

/* Enters the gate, and empties the batch if there is one. */
AkvStatus akv_reader_enter(Reader *reader, AkvClient *client, AkvKeyspace id, const AkvView *view,
						   AkvBatch *batch);

AkvStatus akv_batch_grow(Reader *reader, size_t rows, size_t bytes);

static inline AkvStatus
akv_batch_make_room(Reader *reader, uint32_t rows, size_t bytes)
{
	const AkvBatch *batch = reader->batch;
	size_t all_rows = batch->count + (size_t) rows;
	size_t all_bytes = batch->used + bytes + (size_t) rows * ROW_OVERHEAD_BYTES;

	if (caa_likely(all_rows <= batch->row_capacity && all_bytes <= batch->capacity))
		return AKV_OK;
	return akv_batch_grow(reader, all_rows, all_bytes);
}

static inline size_t
akv_batch_value_after(size_t used)
{
	return AKV_ROUND_UP(used, 8) + AKV_HEADROOM;
}

/* Whether this is the set that the view calls its own. */
bool akv_reader_owns_set(const Reader *reader, const WriteSet *set);

/* Whether the view is offered this set's writes.  Only a hint without the set's latch. */
bool akv_reader_sees_set(const Reader *reader, const WriteSet *set);

/*
 * Takes the status of reading some keys.  AKV_OK if they are damaged and the view would pass over
 * them.  A call reports one page, so a second gives AKV_AGAIN.
 */
AkvStatus akv_reader_excuse(Reader *reader, AkvStatus status);

/* These add nothing if they fail, or pass over damage. */
AkvStatus akv_read_key(Reader *reader, AkvSlice key);

/* For a key with no pending write.  `leaf` and `cell` are as for akv_index_copy(). */
AkvStatus akv_read_committed(Reader *reader, const Page *leaf, Cell cell);

/* The view's own set, while a scan reads one of its keys after another. */
typedef struct OwnSet
{
	WriteSet *set;
	uint32_t releases; /* as when the keys were looked up */
	uint32_t flags;
	Page log; /* the last page read stays pinned; number 0 for none */
} OwnSet;

/* For a key that no other set holds, and whose newest entry, if any, is at `position`. */
AkvStatus akv_read_own(Reader *reader, OwnSet *own, AkvSlice key, LogPosition position);

static inline void
akv_own_set_unpin(Reader *reader, OwnSet *own)
{
	if (own->log.number != 0)
		akv_unpin(&reader->client->pager, &own->log);
	own->log.number = 0;
}

#endif
