/* See tree.h. */
#include "tree/tree.h"

/* A node with no more children than this may have very unequal ones, so they are weighed. */
#define MAX_WEIGHED_CHILDREN 32

static bool
record_is_sound(Cell cell)
{
	if (cell.body_size < sizeof(Record) ||
		cell.key.size + cell.body_size > MAX_INLINE_BYTES + sizeof(Record))
		return false;

	Record record = akv_record_at(cell.body);

	if (record.info & RECORD_BLOB)
		return record.info == (RECORD_BLOB | 2 * sizeof(uint32_t)) &&
			   akv_record_size(record) <= cell.body_size;
	return !(record.info & RECORD_MOVED) && akv_record_size(record) <= cell.body_size;
}

bool
akv_tree_vet_node(char *data, bool checked)
{
	Node *node = (Node *) data;

	if (!checked && !akv_node_is_sound(node))
		return false;
	for (unsigned rank = 0; node->level == 0 && rank < node->count; rank++)
	{
		Cell cell = akv_node_cell(node, rank);

		if (!checked && !record_is_sound(cell))
			return false;
		memset(cell.body + offsetof(Record, older_page), 0, sizeof(PageNo));
	}
	return true;
}

AkvStatus
akv_tree_pin(Pager *pager, const Tree *tree, PageNo number, unsigned level, Page *page)
{
	if (level == 0)
		akv_tree_prefetch(pager, number, LEAF_POINTERS_BYTES);
	else if (level == 1)
		akv_tree_prefetch(pager, number, PARENT_POINTERS_BYTES);
	AKV_TRY(akv_pin(pager, number, tree->kind, page));
	if (caa_likely(akv_node_of(page)->level == level))
		return AKV_OK;
	akv_unpin(pager, page);
	return akv_fail_page(&pager->disk, number, "page %u is on the wrong level of its tree", number);
}

/* Unpins an inner node, and gives the child for `key`. */
static inline PageNo
leave_for_child(Pager *pager, const Page *page, AkvSlice key, TreeBound *upper)
{
	Node *node = akv_node_of(page);
	unsigned rank = akv_node_route(node, key);
	PageNo child = akv_node_child(node, rank);

	if (upper != NULL && rank + 1 < node->count)
	{
		upper->bounded = true;
		upper->next = akv_node_child(node, rank + 1);
		akv_key_set(&upper->key, akv_node_cell(node, rank + 1).key);
	}
	akv_unpin(pager, page);
	return child;
}

AkvStatus
akv_tree_descend(Pager *pager, const Tree *tree, AkvSlice key, unsigned level, Page *page,
				 TreeBound *upper)
{
	assert(tree->root != 0);
	if (upper != NULL)
		upper->bounded = false;
	AKV_TRY(akv_pin(pager, tree->root, tree->kind, page));
	for (unsigned at = akv_node_of(page)->level; at > level; at--)
		AKV_TRY(akv_tree_pin(pager, tree, leave_for_child(pager, page, key, upper), at - 1, page));
	return AKV_OK;
}

AkvStatus
akv_tree_approach(Pager *pager, const Tree *tree, AkvSlice key, bool fetch, PageNo *leaf)
{
	Page page;

	AKV_TRY(akv_tree_descend(pager, tree, key, 1, &page, NULL));

	Node *node = akv_node_of(&page);
	unsigned rank = node->level > 0 ? akv_node_route(node, key) : 0;

	*leaf = node->level > 0 ? akv_node_child(node, rank) : page.number;
	if (node->level > 0 && fetch)
		akv_tree_prefetch(pager, *leaf, LEAF_POINTERS_BYTES);
	akv_unpin(pager, &page);
	return AKV_OK;
}

AkvStatus
akv_tree_find(Pager *pager, const Tree *tree, AkvSlice key, TreePlace *place, TreeBound *upper)
{
	AKV_TRY(akv_tree_descend(pager, tree, key, 0, &place->leaf, upper));
	place->rank = akv_node_search(akv_node_of(&place->leaf), key, &place->found);
	return AKV_OK;
}

AkvStatus
akv_tree_find_streamed(Pager *pager, const Tree *tree, AkvSlice key, TreePlace *place,
					   TreeBound *upper)
{
	AKV_TRY(akv_tree_descend(pager, tree, key, 1, &place->leaf, upper));
	if (akv_node_of(&place->leaf)->level > 0)
	{
		PageNo leaf = leave_for_child(pager, &place->leaf, key, upper);

		pager->stream.on = true;

		AkvStatus status = akv_tree_pin(pager, tree, leaf, 0, &place->leaf);

		pager->stream.on = false;
		AKV_TRY(status);
	}
	place->rank = akv_node_search(akv_node_of(&place->leaf), key, &place->found);
	return AKV_OK;
}

Record
akv_tree_copy_record(const Page *leaf, Cell cell, char *value)
{
	for (unsigned round = 0;; akv_back_off(&round))
	{
		uint32_t sequence = akv_page_watch(leaf);
		Record record = akv_record_at(cell.body);

		/* A torn header may give any size. */
		if (value != NULL)
			akv_copy(value, (AkvSlice){cell.body + sizeof(Record),
									   AKV_MIN(akv_record_value_size(record),
											   cell.body_size - sizeof(Record))});
		if (akv_page_unchanged(leaf, sequence))
			return record;
	}
}

void
akv_tree_flag_tombstones(Pager *pager, const Tree *tree, PageNo leaf, bool present)
{
	if (((akv_page_tag(pager->shadow, leaf) & PAGE_TOMBSTONES) != 0) != present)
		akv_shadow_retag(pager->shadow, leaf,
						 tree->kind | PAGE_DURABLE | (present ? PAGE_TOMBSTONES : 0));
}

/* Picks the child that `fraction` falls in, and rescales `fraction` to that child. */
static AkvStatus
choose_child(Pager *pager, const Tree *tree, Node *node, double *fraction, unsigned *rank)
{
	unsigned weights[MAX_WEIGHED_CHILDREN];
	unsigned total = 0;

	if (node->count > MAX_WEIGHED_CHILDREN)
	{
		*rank = AKV_MIN((unsigned) (*fraction * node->count), node->count - 1U);
		*fraction = *fraction * node->count - *rank;
		return AKV_OK;
	}
	for (unsigned i = 0; i < node->count; i++)
	{
		Page child;

		AKV_TRY(akv_tree_pin(pager, tree, akv_node_child(node, i), node->level - 1U, &child));
		weights[i] = akv_node_of(&child)->count;
		total += weights[i];
		akv_unpin(pager, &child);
	}
	*fraction *= total;
	for (unsigned i = 0; i < node->count; i++)
	{
		*rank = i;
		if (*fraction < weights[i] || i + 1 == node->count)
		{
			*fraction /= weights[i];
			break;
		}
		*fraction -= weights[i];
	}
	return AKV_OK;
}

AkvStatus
akv_tree_key_at(Pager *pager, const Tree *tree, double fraction, AkvKey *key)
{
	Page page;

	key->size = 0;
	if (tree->root == 0 || !(fraction > 0))
		return AKV_OK;
	fraction = AKV_MIN(fraction, 1.0);
	AKV_TRY(akv_pin(pager, tree->root, tree->kind, &page));
	for (unsigned level = akv_node_of(&page)->level; level > 0; level--)
	{
		unsigned rank = 0;

		AKV_TRY(choose_child(pager, tree, akv_node_of(&page), &fraction, &rank));

		PageNo child = akv_node_child(akv_node_of(&page), rank);

		akv_unpin(pager, &page);
		AKV_TRY(akv_tree_pin(pager, tree, child, level - 1, &page));
	}

	Node *leaf = akv_node_of(&page);

	akv_key_set(
		key,
		akv_node_cell(leaf, AKV_MIN((unsigned) (fraction * leaf->count), leaf->count - 1U)).key);
	akv_unpin(pager, &page);
	return AKV_OK;
}
