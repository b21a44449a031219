/* See node.h. */
#include "tree/node.h"

#define SEARCH_WAYS 8
#define HEAD_BYTES 6
#define HEAD_MASK (~(uint64_t) 0xFFFF)
#define EACH_HEAD_BYTE(byte) (0x0101010101010000U * (byte))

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
first_keyed_slot(const Node *node)
{
	return node->level > 0;
}

static inline int
compare_prefix(const Node *node, AkvSlice key)
{
	return akv_compare((AkvSlice){key.data, AKV_MIN(key.size, node->prefix_size)},
					   (AkvSlice){node->prefix, node->prefix_size});
}

/* Cells that were added in order lie in order, so their place is known before their slots come. */
static inline void
prefetch_cells(const Node *node, size_t first, size_t count)
{
	size_t cell_bytes = (AKV_PAGE_BYTES - node->cells_start) / (unsigned) node->count;

	akv_prefetch((const char *) node + AKV_PAGE_BYTES - (first + count) * cell_bytes,
				 (count + 1) * cell_bytes);
}

/*
 * Probes seven slots at a time.  Their loads overlap where a binary search would wait for each, and
 * counting needs no branch, which could not be predicted.
 */
static inline unsigned
first_slot_from(const Node *node, unsigned low, uint64_t least)
{
	const uint64_t *slots = node->slots + low;
	size_t count = node->count - low;
	size_t below = 0;

	while (count > SEARCH_WAYS)
	{
		size_t step = count / SEARCH_WAYS;
		size_t passed = 0;

#pragma GCC unroll 8
		for (size_t way = 1; way < SEARCH_WAYS; way++)
			passed += slots[way * step - 1] < least;
		slots += passed * step;
		count = step + (passed + 1) / SEARCH_WAYS * (count % SEARCH_WAYS);

		/* Parents of leaves are too many to stay in the processor's cache. */
		if (node->level == 1 && step > SEARCH_WAYS)
			prefetch_cells(node, slots - node->slots - 1, count + 1);
	}
	for (size_t i = 0; i < count; i++)
		below += slots[i] < least;
	return (unsigned) (slots - node->slots + below);
}

void
akv_node_init(Node *node, unsigned level)
{
	*node = (Node){.level = (uint16_t) level, .cells_start = AKV_PAGE_BYTES};
}

unsigned
akv_node_search(Node *node, AkvSlice key, bool *found)
{
	int side = node->prefix_size > 0 ? compare_prefix(node, key) : 0;

	*found = false;
	if (side != 0)
		return side < 0 ? first_keyed_slot(node) : node->count;

	uint64_t head = head_of(key, node->prefix_size);
	unsigned low = first_slot_from(node, first_keyed_slot(node), head);

	if (low == node->count || (node->slots[low] & HEAD_MASK) != head)
		return low;

	unsigned high = low + 1;

	/* Most likely this is the cell, and its body is wanted next. */
	if (node->level == 0)
		akv_prefetch((char *) node + (uint16_t) node->slots[low], 3 * CACHE_LINE_BYTES);

	if (high < node->count && (node->slots[high] & HEAD_MASK) == head)
		high = first_slot_from(node, high, head | ~HEAD_MASK);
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
	unsigned slot = akv_node_search(node, key, &found);

	return found ? slot : slot - 1;
}

/* A head as a number.  Decimal text would seem to have wide gaps if it were read as bytes. */
static inline int64_t
value_of(uint64_t head, bool decimal)
{
	uint64_t value = head >> 16;

	if (!decimal)
		return (int64_t) value;
	value = (value >> 8 & 0x000F000F000F) * 10 + (value & 0x000F000F000F);
	return (int64_t) ((value >> 32) * 10000 + (value >> 16 & 0xFF) * 100 + (value & 0xFF));
}

float
akv_node_interpolate(const Node *node, unsigned slot, AkvSlice key)
{
	if (slot == 0 || slot + 1 >= node->count)
		return -1;

	uint64_t head = head_of(key, node->prefix_size);
	bool decimal = (head & EACH_HEAD_BYTE(0xF0)) == EACH_HEAD_BYTE('0');
	int64_t low = value_of(node->slots[slot], decimal);
	int64_t at = value_of(head, decimal) - low;
	int64_t width = value_of(node->slots[slot + 1], decimal) - low;

	return at >= 0 && at < width ? (float) at / (float) width : -1;
}

/* Shortens the prefix until `key` shares it. */
static void
fit_prefix(Node *node, AkvSlice key)
{
	if (node->count == first_keyed_slot(node))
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
	for (unsigned slot = first_keyed_slot(node); slot < node->count; slot++)
		node->slots[slot] =
			head_of(akv_node_cell(node, slot).key, shared) | (uint16_t) node->slots[slot];
}

char *
akv_node_insert(Node *node, unsigned slot, AkvSlice key, size_t body_size)
{
	uint64_t head = 0;

	if (slot < first_keyed_slot(node))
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
	if (slot < node->count)
		memmove(&node->slots[slot + 1], &node->slots[slot],
				(node->count - slot) * sizeof(uint64_t));
	node->slots[slot] = head | node->cells_start;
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
	for (unsigned slot = 0; slot < node->count; slot++)
	{
		uint16_t offset = (uint16_t) node->slots[slot];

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
	for (unsigned slot = 0; slot < node->count; slot++)
	{
		Cell cell = akv_node_cell(node, slot);

		if (cell.key.size > AKV_MAX_KEY_BYTES ||
			(node->level > 0 && cell.body_size != sizeof(PageNo)))
			return false;
		if (slot < first_keyed_slot(node))
			continue;
		if (compare_prefix(node, cell.key) != 0 ||
			(node->slots[slot] & HEAD_MASK) != head_of(cell.key, node->prefix_size))
			return false;
		if (slot > first_keyed_slot(node) &&
			akv_compare(akv_node_cell(node, slot - 1).key, cell.key) >= 0)
			return false;
	}
	return true;
}
