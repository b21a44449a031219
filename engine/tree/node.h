/*
 * A page of sorted cells, as used by the B+-trees of keyspaces and of write sets.
 *
 * Pointers grow up from the header and cells down from the end.  A pointer holds its cell's offset
 * and the key's *head*: the six bytes after the prefix that all the node's keys share.  So a search
 * reads the pointers, and usually one cell.  A cell is its two sizes, the whole key, and a body.
 * Its *rank* is its number in key order.
 *
 * An inner node's bodies are page numbers.  Its first key is empty, and stands for the lower bound
 * that the parent gives.  Cells are never removed: the node is built again.
 */
#ifndef AKV_NODE_H
#define AKV_NODE_H

#include "pager/cache.h"

#define NODE_PREFIX_BYTES 24
#define MAX_TREE_LEVELS 16

typedef struct Node
{
	uint16_t count;
	uint16_t level; /* 0 for a leaf */
	uint16_t cells_start;
	uint16_t prefix_size;
	uint8_t prefix[NODE_PREFIX_BYTES];
	uint64_t pointers[]; /* head << 16 | offset */
} Node;

typedef struct CellSizes
{
	uint16_t key;
	uint16_t body;
} CellSizes;

typedef struct Cell
{
	AkvSlice key;
	char *body;
	uint32_t body_size;
} Cell;

#define NODE_CAPACITY (AKV_PAGE_BYTES - sizeof(Node))

static inline Node *
akv_node_of(const Page *page)
{
	return (Node *) page->data;
}

/* With its pointer. */
static inline size_t
akv_cell_bytes(size_t key_size, size_t body_size)
{
	return sizeof(uint64_t) + sizeof(CellSizes) + key_size + body_size;
}

static inline size_t
akv_node_room(const Node *node)
{
	return node->cells_start - sizeof(Node) - node->count * sizeof(uint64_t);
}

static inline Cell
akv_node_cell(Node *node, unsigned rank)
{
	char *start = (char *) node + (uint16_t) node->pointers[rank];
	CellSizes sizes;

	memcpy(&sizes, start, sizeof(sizes));
	start += sizeof(sizes);
	return (Cell){{start, sizes.key}, start + sizes.key, sizes.body};
}

/* Removes the last cell if it is also the newest, since then its room comes free. */
static inline bool
akv_node_take_back_last(Node *node)
{
	if ((uint16_t) node->pointers[node->count - 1] != node->cells_start)
		return false;

	Cell cell = akv_node_cell(node, --node->count);

	node->cells_start = (uint16_t) (cell.body + cell.body_size - (char *) node);
	return true;
}

static inline PageNo
akv_node_child(Node *node, unsigned rank)
{
	PageNo child;

	memcpy(&child, akv_node_cell(node, rank).body, sizeof(child));
	return child;
}

void akv_node_init(Node *node, unsigned level);

/* The first rank whose key is not below `key`. */
unsigned akv_node_search(Node *node, AkvSlice key, bool *found);

/* Prefetches the cell that `key` most likely has, without reading any. */
void akv_node_foresee(const Node *node, AkvSlice key);

/* The rank of the child that covers `key`. */
unsigned akv_node_route(Node *node, AkvSlice key);

/* Adds a cell, for which there is room, and returns its body to be filled. */
char *akv_node_insert(Node *node, unsigned rank, AkvSlice key, size_t body_size);

/* Whether a page from the file can be searched without leaving it.  Bodies are not looked at. */
bool akv_node_is_sound(Node *node);

#endif
