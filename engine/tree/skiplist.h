/*
 * The upper level of the index: keys that the B+-trees have no room for until the next merge.
 *
 * Each keyspace has its own list, and all share one arena.  Between merges a list only grows, so
 * inserts are a compare-and-swap for each level, readers take nothing, and no memory is reclaimed.
 * A record is never changed: its node is pointed at a new one.  Key locks keep two clients from
 * writing one key at once.
 */
#ifndef AKV_SKIPLIST_H
#define AKV_SKIPLIST_H

#include "tree/record.h"

#define SKIP_LEVELS 9
#define SKIP_CHUNK_BYTES 8192

/* An offset into the arena; 0 for none. */
typedef uint32_t SkipRef;

typedef struct SkipNode
{
	SkipRef record; /* in a list's head: the head of the next list */
	uint16_t key_size;
	uint16_t height;
	SkipRef next[]; /* then the key; in a list's head, the tag that it was made with */
} SkipNode;

typedef struct SkipArena
{
	char *bytes;
	uint32_t capacity;
	uint64_t generation; /* how often it has been emptied */

	alignas(CACHE_LINE_BYTES) uint32_t used;
	SkipRef lists;
} SkipArena;

/* One client's chunk of the arena, and where its last insert went.  Start it zeroed. */
typedef struct SkipWriter
{
	uint64_t generation;
	SkipRef free;
	SkipRef end;
	uint64_t random;
	SkipRef finger_list;
	SkipRef finger[SKIP_LEVELS];
} SkipWriter;

static inline SkipNode *
akv_skip_node(const SkipArena *arena, SkipRef ref)
{
	return ref != 0 ? (SkipNode *) (arena->bytes + ref) : NULL;
}

static inline SkipNode *
akv_skip_next(const SkipArena *arena, const SkipNode *node)
{
	return akv_skip_node(arena, akv_get_shared(&node->next[0]));
}

static inline AkvSlice
akv_skip_key(const SkipNode *node)
{
	return (AkvSlice){&node->next[node->height], node->key_size};
}

static inline const char *
akv_skip_record(const SkipArena *arena, const SkipNode *node)
{
	return arena->bytes + akv_get_shared(&node->record);
}

/* The first node whose key is not below `key`, or NULL.  `list` may be 0. */
SkipNode *akv_skip_seek(const SkipArena *arena, SkipRef list, AkvSlice key);
SkipNode *akv_skip_find(const SkipArena *arena, SkipRef list, AkvSlice key);

/* Does the search of a put that is likely to come, while the caller has time to spare. */
void akv_skip_approach(const SkipArena *arena, SkipWriter *writer, SkipRef list, AkvSlice key);

/* Makes sure that one put fits.  False if the arena is full: merge. */
bool akv_skip_make_room(SkipArena *arena, SkipWriter *writer, size_t key_size, size_t value_size);

/*
 * A put is a locate, which gives the key's node if it has one, then an insert or a replace.  If
 * *list is 0, the locate starts a list with this tag.
 */
SkipNode *akv_skip_locate(SkipArena *arena, SkipWriter *writer, SkipRef *list, uint32_t tag,
						  AkvSlice key);
void akv_skip_insert(SkipArena *arena, SkipWriter *writer, AkvSlice key, Record record,
					 const void *value);
void akv_skip_replace(SkipArena *arena, SkipWriter *writer, SkipNode *node, Record record,
					  const void *value);

/* Brings the next merge on early: the arena is full once the writers have used their chunks. */
void akv_skip_use_up(SkipArena *arena);

/* With the gate closed: takes one list off the arena; NULL when there are no more. */
const SkipNode *akv_skip_take_list(SkipArena *arena, uint32_t *tag);
void akv_skip_reset(SkipArena *arena);

#endif
