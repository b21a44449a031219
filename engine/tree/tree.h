/*
 * Searching a keyspace's B+-tree.
 *
 * Invariants
 *   1. Keys, cells and pages come and go only in a merge, with the gate closed.  So a search takes
 *      no latch, and a place found stays valid until the next merge.
 *   2. Between merges only records change, in place, under their page's lock.
 *   3. No node is empty; an empty tree has no root.
 */
#ifndef AKV_TREE_H
#define AKV_TREE_H

#include "tree/filter.h"
#include "tree/node.h"
#include "tree/record.h"

/*
 * The pointers of typical nodes: fetched together, they cost one wait for memory and not several.
 */
#define LEAF_POINTERS_BYTES 576
#define PARENT_POINTERS_BYTES 2048

typedef struct Tree
{
	PageNo root;
	uint32_t kind;			/* of its nodes, for akv_pin() */
	const Filters *filters; /* may be NULL */
} Tree;

/* Where a key is, or would go.  The leaf is pinned. */
typedef struct TreePlace
{
	Page leaf;
	unsigned rank;
	bool found;
} TreePlace;

/* Where a leaf's range ends; not at all for the last leaf. */
typedef struct TreeBound
{
	bool bounded;
	PageNo next; /* the node that starts there, for prefetching */
	AkvKey key;
} TreeBound;

static inline uint32_t
akv_tree_owner(const Tree *tree)
{
	return tree->kind & PAGE_OWNER_MASK;
}

/* The cells lie in either half of the page, and the second half has a TLB entry of its own. */
static inline void
akv_tree_prefetch(const Pager *pager, PageNo node, size_t pointers_bytes)
{
	const char *data = akv_cached_at(pager, node);

	if (data == NULL)
		return;
	__builtin_prefetch(data);
	__builtin_prefetch(data + AKV_PAGE_BYTES / 2);
	akv_prefetch(data + CACHE_LINE_BYTES, pointers_bytes - CACHE_LINE_BYTES);
}

/* For Pager.vet_node.  Also clears links into the version log, which did not survive. */
bool akv_tree_vet_node(char *data, bool checked);

/* Pins a child and checks its level, so that no descent can go round in circles. */
AkvStatus akv_tree_pin(Pager *pager, const Tree *tree, PageNo number, unsigned level, Page *page);

/*
 * Goes down to the node at `level`, or to the root if that is lower, whose range holds `key`.  The
 * tree is not empty.  `upper` may be NULL; after a failure it bounds the node that could not be
 * read.
 */
AkvStatus akv_tree_descend(Pager *pager, const Tree *tree, AkvSlice key, unsigned level, Page *page,
						   TreeBound *upper);

/* Names the key's leaf without waiting for it, and starts to fetch it if asked to. */
AkvStatus akv_tree_approach(Pager *pager, const Tree *tree, AkvSlice key, bool fetch, PageNo *leaf);

AkvStatus akv_tree_find(Pager *pager, const Tree *tree, AkvSlice key, TreePlace *place,
						TreeBound *upper);

/* The same for a scan that streams its leaves: see stream.h. */
AkvStatus akv_tree_find_streamed(Pager *pager, const Tree *tree, AkvSlice key, TreePlace *place,
								 TreeBound *upper);

/* Copies a record that others may be changing.  `value` may be NULL, or has MAX_INLINE_BYTES. */
Record akv_tree_copy_record(const Page *leaf, Cell cell, char *value);

/* Notes whether a leaf has tombstones, so that a purge need not read the others. */
void akv_tree_flag_tombstones(Pager *pager, const Tree *tree, PageNo leaf, bool present);

/* See akv_key_at(). */
AkvStatus akv_tree_key_at(Pager *pager, const Tree *tree, double fraction, AkvKey *key);

#endif
