/* See node.h. */
#include "tree/node.h"

#define SEARCH_WAYS 8
#define HEAD_BYTES 6
#define HEAD_MASK (~(uint64_t) 0xFFFF)

/* In the top 48 bits, padded with zeros.  Equal heads decide nothing. */
static inline uint64_t
head_of(AkvSlice key, size_t prefix_size)
{
	const uint8_t *bytes = key.data;
	size_t size = key.size - prefix_size;

	if (size >= 8)
		return akv_load_be64(bytes + prefix_size) & HEAD_MASK;
	return size > 0 ? akv_load_short(bytes + prefix_size, size) & HEAD_MASK : 0;
}

/* An inner node's first key is outside the prefix and the order. */
static inline unsigned
first_keyed_rank(const Node *node)
{
	return node->level > 0;
}

static inline int
compare_prefix(const Node *node, AkvSlice key)
{
	return akv_compare((AkvSlice){key.data, AKV_MIN(key.size, node->prefix_size)},
					   (AkvSlice){node->prefix, node->prefix_size});
}

/*
 * Cells that were added in order lie in order, so their place is known before their pointers come.
 */
static inline void
prefetch_cells(const Node *node, size_t first, size_t count)
{
	size_t cell_bytes = (AKV_PAGE_BYTES - node->cells_start) / (unsigned) node->count;

	akv_prefetch((const char *) node + AKV_PAGE_BYTES - (first + count) * cell_bytes,
				 (count + 1) * cell_bytes);
}

/*
 * Probes seven pointers at a time.  Their loads overlap where a binary search would wait for each,
 * and counting needs no branch, which could not be predicted.
 */
static inline unsigned
first_rank_from(const Node *node, unsigned low, uint64_t least)
{
	const uint64_t *pointers = node->pointers + low;
	size_t count = node->count - low;
	size_t below = 0;

	while (count > SEARCH_WAYS)
	{
		size_t step = count / SEARCH_WAYS;
		size_t passed = 0;

#pragma GCC unroll 8
		for (size_t way = 1; way < SEARCH_WAYS; way++)
			passed += pointers[way * step - 1] < least;
		pointers += passed * step;
		count = step + (passed + 1) / SEARCH_WAYS * (count % SEARCH_WAYS);

		/* Parents of leaves are too many to stay in the processor's cache. */
		if (node->level == 1 && step > SEARCH_WAYS)
			prefetch_cells(node, pointers - node->pointers - 1, count + 1);
	}
	for (size_t i = 0; i < count; i++)
		below += pointers[i] < least;
	return (unsigned) (pointers - node->pointers + below);
}

void
akv_node_init(Node *node, unsigned level)
{
	*node = (Node){.level = (uint16_t) level, .cells_start = AKV_PAGE_BYTES};
}

static inline void
prefetch_cell(const Node *node, unsigned rank)
{
	akv_prefetch((const char *) node + (uint16_t) node->pointers[rank], 3 * CACHE_LINE_BYTES);
}

void
akv_node_foresee(const Node *node, AkvSlice key)
{
	if (key.size < node->prefix_size)
		return;

	unsigned rank = first_rank_from(node, first_keyed_rank(node), head_of(key, node->prefix_size));

	if (rank < node->count)
		prefetch_cell(node, rank);
}

unsigned
akv_node_search(Node *node, AkvSlice key, bool *found)
{
	int side = node->prefix_size > 0 ? compare_prefix(node, key) : 0;

	*found = false;
	if (side != 0)
		return side < 0 ? first_keyed_rank(node) : node->count;

	uint64_t head = head_of(key, node->prefix_size);
	unsigned low = first_rank_from(node, first_keyed_rank(node), head);

	if (low == node->count || (node->pointers[low] & HEAD_MASK) != head)
		return low;

	unsigned high = low + 1;

	/* Most likely this is the cell, and its body is wanted next. */
	if (node->level == 0)
		prefetch_cell(node, low);

	if (high < node->count && (node->pointers[high] & HEAD_MASK) == head)
		high = first_rank_from(node, high, head | ~HEAD_MASK);
	while (low < high)
	{
		unsigned middle = (low + high) / 2;

		side = akv_compare(key, akv_node_cell(node, middle).key);
		if (side == 0)
		{
			*found = true;
			return middle;
		}
		if (side < 0)
			high = middle;
		else
			low = middle + 1;
	}
	return low;
}

unsigned
akv_node_route(Node *node, AkvSlice key)
{
	bool found;
	unsigned rank = akv_node_search(node, key, &found);

	return found ? rank : rank - 1;
}

/* Shortens the prefix until `key` shares it. */
static void
fit_prefix(Node *node, AkvSlice key)
{
	if (node->count == first_keyed_rank(node))
	{
		/* A head holds all of a short key, and a prefix would only have to be undone. */
		node->prefix_size = key.size <= HEAD_BYTES
								? 0
								: (uint16_t) AKV_MIN(key.size - HEAD_BYTES, NODE_PREFIX_BYTES);
		akv_copy(node->prefix, (AkvSlice){key.data, node->prefix_size});
		return;
	}
	if (node->prefix_size == 0 || compare_prefix(node, key) == 0)
		return;

	uint16_t shared = 0;

	while (shared < key.size && node->prefix[shared] == ((const uint8_t *) key.data)[shared])
		shared++;
	node->prefix_size = shared;
	for (unsigned rank = first_keyed_rank(node); rank < node->count; rank++)
		node->pointers[rank] =
			head_of(akv_node_cell(node, rank).key, shared) | (uint16_t) node->pointers[rank];
}

char *
akv_node_insert(Node *node, unsigned rank, AkvSlice key, size_t body_size)
{
	assert(rank <= node->count);
	assert(akv_cell_bytes(rank < first_keyed_rank(node) ? 0 : key.size, body_size) <=
		   akv_node_room(node));

	uint64_t head = 0;

	if (rank < first_keyed_rank(node))
		key.size = 0;
	else
	{
		fit_prefix(node, key);
		head = head_of(key, node->prefix_size);
	}

	CellSizes sizes = {(uint16_t) key.size, (uint16_t) body_size};

	node->cells_start -= (uint16_t) (sizeof(sizes) + key.size + body_size);

	char *start = (char *) node + node->cells_start;

	memcpy(start, &sizes, sizeof(sizes));
	akv_copy(start + sizeof(sizes), key);
	if (rank < node->count)
		memmove(&node->pointers[rank + 1], &node->pointers[rank],
				(node->count - rank) * sizeof(uint64_t));
	node->pointers[rank] = head | node->cells_start;
	node->count++;
	return start + sizeof(sizes) + key.size;
}

/* Cells must tile the page from cells_start on: an overlap would let one change another. */
static bool
cells_tile(const Node *node)
{
	uint64_t starts[BITMAP_WORDS(AKV_PAGE_BYTES)] = {0};
	unsigned count = 0;
	size_t at = node->cells_start;

	while (at + sizeof(CellSizes) <= AKV_PAGE_BYTES)
	{
		CellSizes sizes;

		memcpy(&sizes, (const char *) node + at, sizeof(sizes));
		starts[at / 64] |= BIT_OF(at);
		count++;
		at += sizeof(sizes) + sizes.key + sizes.body;
	}
	for (unsigned rank = 0; rank < node->count; rank++)
	{
		uint16_t offset = (uint16_t) node->pointers[rank];

		if (offset >= AKV_PAGE_BYTES || !akv_bit(starts, offset))
			return false;
		starts[offset / 64] &= ~BIT_OF(offset);
	}
	return at == AKV_PAGE_BYTES && count == node->count;
}

bool
akv_node_is_sound(Node *node)
{
	if (node->count == 0 || node->level >= MAX_TREE_LEVELS ||
		node->prefix_size > NODE_PREFIX_BYTES ||
		node->cells_start < sizeof(Node) + node->count * sizeof(uint64_t) || !cells_tile(node))
		return false;
	for (unsigned rank = 0; rank < node->count; rank++)
	{
		Cell cell = akv_node_cell(node, rank);

		if (cell.key.size > AKV_MAX_KEY_BYTES ||
			(node->level > 0 && cell.body_size != sizeof(PageNo)))
			return false;
		if (rank < first_keyed_rank(node))
			continue;
		if (compare_prefix(node, cell.key) != 0 ||
			(node->pointers[rank] & HEAD_MASK) != head_of(cell.key, node->prefix_size))
			return false;
		if (rank > first_keyed_rank(node) &&
			akv_compare(akv_node_cell(node, rank - 1).key, cell.key) >= 0)
			return false;
	}
	return true;
}
