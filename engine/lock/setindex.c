/* See setindex.h. */
#include "lock/setindex.h"

#include "pager/chain.h"

#define SET_NODE (PAGE_NODE | OWNER_SET)

static AkvSlice
slice_of(const SetKey *key)
{
	return (AkvSlice){key->bytes, key->size};
}

static void
copy_key(SetKey *to, AkvSlice from)
{
	to->size = from.size;
	akv_copy(to->bytes, from);
}

static int
compare_to_lone(const SetIndex *index, const SetKey *key)
{
	return akv_compare(slice_of(key), slice_of(&index->lone_key));
}

static bool
is_full(const Node *node)
{
	return akv_node_room(node) < akv_cell_bytes(sizeof(SetKey), sizeof(KeyState));
}

static unsigned
search_from_end(Node *leaf, AkvSlice key, bool *found)
{
	unsigned last = leaf->count - 1U;
	int side = akv_compare(key, akv_node_cell(leaf, last).key);

	*found = side == 0;
	return side >= 0 ? last + (side > 0) : akv_node_search(leaf, key, found);
}

/* Tries the last leaf first: most sets have no other, and large ones mostly grow in key order. */
static AkvStatus
find_leaf(Pager *pager, const SetIndex *index, AkvSlice key, Page *page, unsigned *rank,
		  bool *found)
{
	AKV_TRY(akv_pin(pager, index->last_leaf, SET_NODE, page));
	*rank = search_from_end(akv_node_of(page), key, found);
	if (*rank > 0 || *found || !akv_set_index_has_grown(index))
		return AKV_OK;
	for (PageNo next = index->root;;)
	{
		akv_unpin(pager, page);
		AKV_TRY(akv_pin(pager, next, SET_NODE, page));
		if (akv_node_of(page)->level == 0)
			break;
		next = akv_node_child(akv_node_of(page), akv_node_route(akv_node_of(page), key));
	}
	*rank = search_from_end(akv_node_of(page), key, found);
	return AKV_OK;
}

AkvStatus
akv_set_index_get(Pager *pager, const SetIndex *index, const SetKey *key, KeyState *state)
{
	Page leaf;
	unsigned rank;
	bool found;

	*state = (KeyState){0};
	if (!index->filled)
		return AKV_OK;
	if (!index->paged)
	{
		if (compare_to_lone(index, key) == 0)
			*state = index->lone_state;
		return AKV_OK;
	}
	AKV_TRY(find_leaf(pager, index, slice_of(key), &leaf, &rank, &found));
	if (found)
		memcpy(state, akv_node_cell(akv_node_of(&leaf), rank).body, sizeof(*state));
	akv_unpin(pager, &leaf);
	return AKV_OK;
}

/* ---- Growing ---- */

/* Moves the lone key to the first leaf. */
static AkvStatus
start_pages(Pager *pager, SetIndex *index)
{
	Page leaf;

	if (index->first_leaf == 0)
		AKV_TRY(akv_page_new(pager, SET_NODE, &leaf));
	else
	{
		AKV_TRY(akv_pin(pager, index->first_leaf, SET_NODE, &leaf));
		AKV_TRY(akv_page_dirty(pager, &leaf));
	}
	akv_node_init(akv_node_of(&leaf), 0);
	memcpy(akv_node_insert(akv_node_of(&leaf), 0, slice_of(&index->lone_key), sizeof(KeyState)),
		   &index->lone_state, sizeof(KeyState));
	akv_unpin(pager, &leaf);
	index->paged = true;
	index->first_leaf = index->last_leaf = index->root = leaf.number;
	index->inner_nodes = 0;
	return AKV_OK;
}

static AkvStatus
new_inner_node(Pager *pager, SetIndex *index, Page *page)
{
	AKV_TRY(akv_page_new(pager, SET_NODE, page));
	akv_shadow_link(pager->shadow, page->number, index->inner_nodes);
	index->inner_nodes = page->number;
	return AKV_OK;
}

static void
add_child(Node *parent, unsigned rank, AkvSlice key, PageNo child)
{
	memcpy(akv_node_insert(parent, rank, key, sizeof(child)), &child, sizeof(child));
}

static void
copy_cells(Node *from, unsigned first, unsigned end, Node *to)
{
	akv_node_init(to, from->level);
	for (unsigned rank = first; rank < end; rank++)
	{
		Cell cell = akv_node_cell(from, rank);

		memcpy(akv_node_insert(to, to->count, cell.key, cell.body_size), cell.body, cell.body_size);
	}
}

static bool
is_in_keyspace(Node *leaf, unsigned rank, AkvSlice key)
{
	return memcmp(akv_node_cell(leaf, rank).key.data, key.data, sizeof(AkvKeyspace)) == 0;
}

/*
 * The first rank that a full node gives away.  Keyspaces mostly grow at their ends, and perhaps by
 * turns, so one that has a good part of a leaf gets a leaf's end to grow at.
 */
static unsigned
choose_split(Node *node, AkvSlice key)
{
	bool found;
	unsigned rank = akv_node_search(node, key, &found);
	unsigned quarter = node->count / 4U;

	if (rank == node->count)
		return rank - 1;
	if (node->level == 0 && rank > quarter && is_in_keyspace(node, rank - quarter, key) &&
		!is_in_keyspace(node, rank, key))
		return rank;
	return node->count / 2U;
}

/* Splits the child in `rank` of a parent that has room.  Changes nothing if it fails. */
static AkvStatus
split(Pager *pager, SetIndex *index, Page *parent, unsigned rank, Page *child, AkvSlice key)
{
	Page right;

	AKV_TRY(akv_page_dirty(pager, parent));
	AKV_TRY(akv_page_dirty(pager, child));

	Node *node = akv_node_of(child);
	unsigned middle = choose_split(node, key);

	if (node->level > 0)
		AKV_TRY(new_inner_node(pager, index, &right));
	else
	{
		AKV_TRY(akv_page_new(pager, SET_NODE, &right));
		akv_shadow_link(pager->shadow, right.number, akv_page_next(pager->shadow, child->number));
		akv_shadow_link(pager->shadow, child->number, right.number);
		if (index->last_leaf == child->number)
			index->last_leaf = right.number;
	}

	add_child(akv_node_of(parent), rank + 1, akv_node_cell(node, middle).key, right.number);
	copy_cells(node, middle, node->count, akv_node_of(&right));
	akv_unpin(pager, &right);
	if (middle + 1 < node->count || !akv_node_take_back_last(node))
	{
		alignas(Node) char copy[AKV_PAGE_BYTES];

		memcpy(copy, node, AKV_PAGE_BYTES);
		copy_cells((Node *) copy, 0, middle, node);
	}
	return AKV_OK;
}

/* Splits the highest full node on the way to `key`, so that its parent is sure to have room. */
static AkvStatus
split_once(Pager *pager, SetIndex *index, AkvSlice key)
{
	Page parent;
	Page child;

	AKV_TRY(akv_pin(pager, index->root, SET_NODE, &parent));
	if (is_full(akv_node_of(&parent)))
	{
		child = parent;
		AKV_TRY(new_inner_node(pager, index, &parent));
		akv_node_init(akv_node_of(&parent), akv_node_of(&child)->level + 1U);
		add_child(akv_node_of(&parent), 0, key, child.number);
		index->root = parent.number;
		akv_unpin(pager, &child);
	}
	for (;;)
	{
		unsigned rank = akv_node_route(akv_node_of(&parent), key);

		AKV_TRY(akv_pin(pager, akv_node_child(akv_node_of(&parent), rank), SET_NODE, &child));
		if (is_full(akv_node_of(&child)))
		{
			AKV_TRY(split(pager, index, &parent, rank, &child, key));
			break;
		}
		akv_unpin(pager, &parent);
		parent = child;
	}
	akv_unpin(pager, &parent);
	akv_unpin(pager, &child);
	return AKV_OK;
}

static char *
add_key(Node *leaf, unsigned rank, const SetKey *key)
{
	return memset(akv_node_insert(leaf, rank, slice_of(key), sizeof(KeyState)), 0,
				  sizeof(KeyState));
}

static AkvStatus
open_in_pages(Pager *pager, SetIndex *index, const SetKey *key, Page *leaf, char **body)
{
	unsigned rank;
	bool found;

	if (!index->paged)
		AKV_TRY(start_pages(pager, index));
	for (;;)
	{
		AKV_TRY(find_leaf(pager, index, slice_of(key), leaf, &rank, &found));
		if (found || !is_full(akv_node_of(leaf)))
			break;
		akv_unpin(pager, leaf);
		AKV_TRY(split_once(pager, index, slice_of(key)));
	}
	AKV_TRY(akv_page_dirty(pager, leaf));
	*body =
		found ? akv_node_cell(akv_node_of(leaf), rank).body : add_key(akv_node_of(leaf), rank, key);
	return AKV_OK;
}

AkvStatus
akv_set_index_open(Pager *pager, SetIndex *index, const SetKey *key, Page *leaf, char **body)
{
	if (!index->filled)
	{
		index->filled = true;
		index->paged = false;
		index->lone_state = (KeyState){0};
		copy_key(&index->lone_key, slice_of(key));
	}
	else if (index->paged || compare_to_lone(index, key) != 0)
		return open_in_pages(pager, index, key, leaf, body);
	*body = (char *) &index->lone_state;
	return AKV_OK;
}

AkvStatus
akv_set_index_open_end(Pager *pager, const SetIndex *index, Page *leaf)
{
	AKV_TRY(akv_pin(pager, index->last_leaf, SET_NODE, leaf));
	return akv_page_dirty(pager, leaf);
}

char *
akv_set_index_append(const Page *last_leaf, const SetKey *key)
{
	Node *node = akv_node_of(last_leaf);

	if (is_full(node) || akv_compare(slice_of(key), akv_node_cell(node, node->count - 1U).key) <= 0)
		return NULL;
	return add_key(node, node->count, key);
}

void
akv_set_index_shrink(Pager *pager, SetIndex *index)
{
	if (!akv_set_index_has_grown(index))
		return;
	akv_chain_free(pager, index->inner_nodes);
	akv_chain_free(pager, akv_page_next(pager->shadow, index->first_leaf));
	akv_shadow_link(pager->shadow, index->first_leaf, 0);
	index->root = index->first_leaf;
}

/* ---- In order ---- */

AkvStatus
akv_set_index_seek(Pager *pager, const SetIndex *index, const SetKey *key, SetCursor *cursor)
{
	Page leaf;
	bool found;

	*cursor = (SetCursor){0};
	if (!index->filled)
		return AKV_OK;
	if (!index->paged)
	{
		cursor->lone = key == NULL || compare_to_lone(index, key) <= 0 ? index : NULL;
		return AKV_OK;
	}
	cursor->leaf = index->first_leaf;
	if (key == NULL)
		return AKV_OK;
	AKV_TRY(find_leaf(pager, index, slice_of(key), &leaf, &cursor->rank, &found));
	cursor->leaf = leaf.number;
	akv_unpin(pager, &leaf);
	return AKV_OK;
}

AkvStatus
akv_set_index_next(Pager *pager, SetCursor *cursor, SetKey *key, KeyState *state)
{
	if (cursor->lone != NULL)
	{
		copy_key(key, slice_of(&cursor->lone->lone_key));
		*state = cursor->lone->lone_state;
		cursor->lone = NULL;
		return AKV_OK;
	}
	while (cursor->leaf != 0)
	{
		Page leaf;

		AKV_TRY(akv_pin(pager, cursor->leaf, SET_NODE, &leaf));

		unsigned count = akv_node_of(&leaf)->count;
		bool here = cursor->rank < count;

		if (here)
		{
			Cell cell = akv_node_cell(akv_node_of(&leaf), cursor->rank++);

			copy_key(key, cell.key);
			memcpy(state, cell.body, sizeof(*state));
		}
		akv_unpin(pager, &leaf);
		if (cursor->rank >= count)
			*cursor = (SetCursor){.leaf = akv_page_next(pager->shadow, leaf.number)};
		if (here)
			return AKV_OK;
	}
	return AKV_NOT_FOUND;
}

AkvStatus
akv_set_index_copy_leaf(Pager *pager, const SetCursor *cursor, Node *copy)
{
	Page leaf;

	AKV_TRY(akv_pin(pager, cursor->leaf, SET_NODE, &leaf));

	const Node *node = akv_node_of(&leaf);

	akv_copy(copy, (AkvSlice){node, sizeof(Node) + node->count * sizeof(uint64_t)});
	akv_copy((char *) copy + node->cells_start,
			 (AkvSlice){leaf.data + node->cells_start, AKV_PAGE_BYTES - node->cells_start});
	akv_unpin(pager, &leaf);
	return AKV_OK;
}
