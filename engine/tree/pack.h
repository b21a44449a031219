/* Fills a run of tree nodes with cells given in order.  For merges: the gate is closed. */
#ifndef AKV_PACK_H
#define AKV_PACK_H

#include "tree/tree.h"

/* A child, as its parent will hold it. */
typedef struct Link
{
	PageNo page;
	bool loose; /* a leaf that lost or changed cells, and may be worth joining to others */
	AkvKey key;
} Link;

/* Start it zeroed, and free `items`. */
typedef struct Links
{
	Link *items;
	uint32_t count;
	uint32_t capacity;
} Links;

AkvStatus akv_links_add(Pager *pager, Links *links, PageNo page, AkvSlice key, bool loose);

typedef struct Packer
{
	/* Set by the caller; zero the rest. */
	Pager *pager;
	const Tree *tree;
	unsigned level;
	PageNo reuse;	   /* becomes the first node, or is freed; may be 0.  Work from a copy of it */
	size_t bytes_left; /* of all the cells, to spread them evenly; 0 fills each node in turn */
	Links *output;	   /* gets each node, with its first key */

	Page page;
	Filter *filter;
	size_t limit;
	bool tombstones;
} Packer;

/* How many nodes the packer aims to fill with that many bytes. */
size_t akv_pack_nodes_for(size_t bytes);

/* Adds a cell, whose body is followed by `spare` zeros. */
AkvStatus akv_pack(Packer *packer, AkvSlice key, AkvSlice body, size_t spare);
void akv_pack_end(Packer *packer);

/* Packs links as the cells of inner nodes.  Sets bytes_left itself, unless `appending`. */
AkvStatus akv_pack_links(Packer *packer, const Links *links, bool appending);

/* Joins runs of sparse leaves around the loose ones, where that saves a page. */
AkvStatus akv_pack_sparse_leaves(Pager *pager, const Tree *tree, Links *leaves);

#endif
