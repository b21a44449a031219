/*
 * The directory of keyspaces: an array in shared memory, which each cut copies to a chain of pages.
 *
 * An id is a serial number and a place in the array, so finding a keyspace is one comparison.
 * Dropping only clears the id.  A later *sweep* frees the pages and the place.  It starts with the
 * gate closed between commits, so a Keyspace pointer is good for a whole stay, or a whole commit.
 */
#ifndef AKV_DIRECTORY_H
#define AKV_DIRECTORY_H

#include "tree/skiplist.h"
#include "tree/tree.h"

#define KEYSPACE_PLACE_BITS 24

typedef struct Keyspace
{
	alignas(CACHE_LINE_BYTES) AkvKeyspace id; /* 0 if dropped or free */
	Tree tree;								  /* kind 0 if free */
	SkipRef skip_list;
	uint32_t end_read_in_shape; /* when its last leaf was last found readable */
	bool doomed;				/* dropped, and no one uses it any more */
	uint8_t label[AKV_MAX_NAME_BYTES];

	alignas(CACHE_LINE_BYTES) uint64_t records;
	uint64_t tombstones;
	uint64_t skip_bytes;
	uint64_t reshaped_at; /* see akv_directory_note_reshaped() */
	uint64_t host_words[AKV_KEYSPACE_WORDS];
} Keyspace;

/* All zeros for a free place. */
typedef struct StoredKeyspace
{
	AkvKeyspace id;
	PageNo root;
	uint32_t zero;
	uint64_t records;
	uint64_t tombstones;
	uint8_t label[AKV_MAX_NAME_BYTES];
} StoredKeyspace;

#define KEYSPACES_PER_PAGE ((uint32_t) (AKV_PAGE_BYTES / sizeof(StoredKeyspace)))

typedef struct DirectoryPage
{
	PageNo number;
	bool stale;
} DirectoryPage;

typedef struct Directory
{
	uint32_t capacity;
	Keyspace *keyspaces;
	DirectoryPage *pages;
	Filters filters; /* for all the trees */

	alignas(CACHE_LINE_BYTES) Latch latch;
	uint32_t end;		/* no place at or past this is in use */
	uint32_t free_hint; /* nor is one before this free */
	uint32_t dropped;	/* and not yet swept */
	uint64_t serial;
	uint64_t clock;
	Latch sweep_latch;
} Directory;

/* What a run of changes adds to a keyspace's counts. */
typedef struct Tally
{
	int64_t records;
	int64_t tombstones;
	int64_t skip_bytes;
} Tally;

void akv_directory_lay_out(Directory *directory, Region *region, uint32_t capacity);

static inline uint32_t
akv_place_of(AkvKeyspace id)
{
	return id & ((1U << KEYSPACE_PLACE_BITS) - 1);
}

/* NULL if there is no such keyspace. */
static inline Keyspace *
akv_directory_find(const Directory *directory, AkvKeyspace id)
{
	uint32_t place = akv_place_of(id);

	if (id == 0 || place >= directory->capacity ||
		akv_get_shared(&directory->keyspaces[place].id) != id)
		return NULL;
	return &directory->keyspaces[place];
}

static inline uint32_t
akv_keyspace_place(const Keyspace *keyspace)
{
	return akv_tree_owner(&keyspace->tree) - OWNER_KEYSPACES;
}

/* These three need the latch.  akv_directory_add() gives 0 if the directory is full. */
AkvKeyspace akv_directory_add(Directory *directory, const uint8_t *label);
void akv_directory_add_at(Directory *directory, AkvKeyspace id, const uint8_t *label);
void akv_directory_drop(Directory *directory, Keyspace *keyspace);

/* Adds and clears a tally, and marks the entry for the next cut; so also call it for a new root. */
void akv_directory_count(Directory *directory, Keyspace *keyspace, Tally *tally);

/* Notes by the directory's clock that a tree has gained or lost nodes, or may have. */
static inline void
akv_directory_note_reshaped(Directory *directory, Keyspace *keyspace)
{
	akv_set_shared(&keyspace->reshaped_at, akv_add(&directory->clock, 1));
}

/* A sweep's first step, with the gate closed.  Says how many pages the doomed keyspaces have. */
uint32_t akv_directory_doom(Directory *directory, const Pager *pager);

/* Frees those pages and says how many.  As in chain.h; the gate may be open or closed. */
uint32_t akv_directory_free_doomed(Directory *directory, Pager *pager);

/* Frees their places, which have no pages left.  The gate is closed and the skip list empty. */
void akv_directory_vacate_doomed(Directory *directory, const Pager *pager);

/* Brings the pages up to date.  The gate is closed. */
AkvStatus akv_directory_save(Directory *directory, Pager *pager);

AkvStatus akv_directory_load(Directory *directory, Pager *pager);

#endif
