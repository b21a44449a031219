/*
 * A write set's index: what the set holds on each key, in key order.
 *
 * It is a B+-tree in temporary pages, so a transaction's locks are bounded by disk and not by
 * memory.  Many transactions touch only one key, so the first needs no page.  Keys are never
 * removed.  The leaves are chained in order.  The set's latch guards it.
 */
#ifndef AKV_SETINDEX_H
#define AKV_SETINDEX_H

#include "tree/node.h"

/* An entry of a set's log: its page, then 16 bits of offset.  0 for none. */
typedef uint64_t LogPosition;

/* Zeros for a key that the set does not hold. */
typedef struct KeyState
{
	uint64_t newest : 48; /* a LogPosition */
	uint64_t held : 8;	  /* the strongest AkvLockMode among the entries */
	uint64_t kept : 8;	  /* the strongest that outlasts a rollback */
} KeyState;

/* A keyspace id, big-endian, then a key. */
typedef struct SetKey
{
	size_t size;
	uint8_t bytes[sizeof(AkvKeyspace) + AKV_MAX_KEY_BYTES + 1];
} SetKey;

typedef struct SetIndex
{
	bool filled;	   /* if not, the rest means nothing */
	bool paged;		   /* if not, it has just `lone_key` */
	PageNo first_leaf; /* stays from one transaction to the next */
	PageNo last_leaf;
	PageNo root;
	PageNo inner_nodes; /* a chain */
	KeyState lone_state;
	SetKey lone_key;
} SetIndex;

typedef struct SetCursor
{
	PageNo leaf;
	unsigned rank;
	const SetIndex *lone; /* set if that index's only key comes next */
} SetCursor;

static inline void
akv_set_key(SetKey *out, AkvKeyspace keyspace, AkvSlice key)
{
	uint64_t ordered = htobe64(keyspace);

	memcpy(out->bytes, &ordered, sizeof(ordered));
	akv_copy(out->bytes + sizeof(ordered), key);
	out->size = sizeof(ordered) + key.size;
}

static inline AkvKeyspace
akv_set_key_keyspace(const SetKey *key)
{
	return akv_load_be64(key->bytes);
}

static inline AkvSlice
akv_set_key_rest(const SetKey *key)
{
	return (AkvSlice){key->bytes + sizeof(AkvKeyspace), key->size - sizeof(AkvKeyspace)};
}

static inline AkvLockMode
akv_key_mode(KeyState state)
{
	return (AkvLockMode) AKV_MAX((unsigned) state.held, (unsigned) state.kept);
}

AkvStatus akv_set_index_get(Pager *pager, const SetIndex *index, const SetKey *key,
							KeyState *state);

/* Adds the key if need be.  `body` is its unaligned state, which may be changed until closing. */
AkvStatus akv_set_index_open(Pager *pager, SetIndex *index, const SetKey *key, Page *leaf,
							 char **body);

static inline void
akv_set_index_close(Pager *pager, const SetIndex *index, const Page *leaf)
{
	if (index->paged)
		akv_unpin(pager, leaf);
}

/* Pins the last leaf of a `paged` index, for akv_set_index_append(). */
AkvStatus akv_set_index_open_end(Pager *pager, const SetIndex *index, Page *leaf);

/* Adds a key that is above all others, and gives its zeroed state.  NULL if it cannot. */
char *akv_set_index_append(const Page *last_leaf, const SetKey *key);

/* To the first key not below `key`, or the very first if it is NULL. */
AkvStatus akv_set_index_seek(Pager *pager, const SetIndex *index, const SetKey *key,
							 SetCursor *cursor);

/* Reads a key and moves on.  AKV_NOT_FOUND at the end. */
AkvStatus akv_set_index_next(Pager *pager, SetCursor *cursor, SetKey *key, KeyState *state);

/* Copies the leaf that a cursor is in.  Its cells' keys are SetKeys, and their bodies KeyStates. */
AkvStatus akv_set_index_copy_leaf(Pager *pager, const SetCursor *cursor, Node *copy);

static inline bool
akv_set_index_has_grown(const SetIndex *index)
{
	return index->root != index->first_leaf;
}

/* Frees all but the first leaf of an index that is no longer `filled`.  As in chain.h. */
void akv_set_index_shrink(Pager *pager, SetIndex *index);

#endif
