/*
 * The merge: the only thing that changes a B+-tree's shape.  The gate is closed.
 *
 *   partition   From the root down, split the sorted new keys among the nodes that cover them.
 *   coalesce    Rewrite each such leaf with its keys, into as many leaves as that takes.
 *   collect     From the leaves up, give each parent its children's replacements.
 *
 * Leaves are independent, so threads share the coalescing.  The same steps purge dead tombstones.
 * Keys that belong under a page that is given up (shadow.h) are dropped.
 * A failure leaves the tree half changed: the caller must poison the store.
 */
#ifndef AKV_MERGE_H
#define AKV_MERGE_H

#include "tree/skiplist.h"
#include "tree/tree.h"

#define MAX_MERGE_THREADS 16

typedef struct Merge
{
	Pager *pager;
	Tree *tree;
	const SkipArena *arena;
	AkvStamp horizon; /* tombstones below it are dead */

	/* Each helping thread uses one of these. */
	Pins *helper_pins;
	uint32_t helpers;

	uint64_t purged; /* result: tombstones removed */
} Merge;

static inline bool
akv_merge_is_dead(const Merge *merge, Record record)
{
	return (record.info & (RECORD_TOMBSTONE | RECORD_MOVED)) == RECORD_TOMBSTONE &&
		   record.stamp < merge->horizon;
}

static inline bool
akv_merge_may_purge(const Merge *merge, PageNo leaf)
{
	return (akv_page_tag(merge->pager->shadow, leaf) & PAGE_TOMBSTONES) != 0;
}

static inline bool
akv_merge_has_dead(const Merge *merge, const Page *page)
{
	Node *leaf = akv_node_of(page);

	for (unsigned rank = 0; rank < leaf->count; rank++)
		if (akv_merge_is_dead(merge, akv_tree_copy_record(page, akv_node_cell(leaf, rank), NULL)))
			return true;
	return false;
}

/* Moves one skip list into the tree. */
AkvStatus akv_merge_list(Merge *merge, const SkipNode *head);

/* Purges up to `leaves` of those that share a parent with the leaf of `key`. */
AkvStatus akv_merge_purge(Merge *merge, AkvSlice key, uint32_t leaves);

#endif
