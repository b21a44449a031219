/* See pack.h. */
#include "tree/pack.h"

#include <stdlib.h>

/* Leaves room for a record to grow, or for a key that commits a little out of order. */
#define FULL_BYTES (NODE_CAPACITY * 97 / 100)
#define SPARSE_BYTES (NODE_CAPACITY * 85 / 100)
#define MAX_RUN_LEAVES 16
#define MAX_WORK_FOR_READS (1024 * WORK_PER_TRANSFER)

AkvStatus
akv_links_add(Pager *pager, Links *links, PageNo page, AkvSlice key, bool loose)
{
	Link *items = akv_grow(links->items, &links->capacity, links->count + 1, sizeof(Link));

	if (items == NULL)
		return akv_fail_memory(&pager->disk.error);
	links->items = items;
	items[links->count].page = page;
	items[links->count].loose = loose;
	akv_key_set(&items[links->count++].key, key);
	return AKV_OK;
}

size_t
akv_pack_nodes_for(size_t bytes)
{
	return bytes <= NODE_CAPACITY ? 1 : AKV_CEIL_DIV(bytes, FULL_BYTES);
}

static void
close_node(Packer *packer)
{
	if (packer->page.data == NULL)
		return;
	akv_tree_flag_tombstones(packer->pager, packer->tree, packer->page.number, packer->tombstones);
	akv_unpin(packer->pager, &packer->page);
	packer->page.data = NULL;
	packer->tombstones = false;
}

static AkvStatus
open_node(Packer *packer, AkvSlice key)
{
	assert(akv_is_alone(&packer->pager->stay));

	Pager *pager = packer->pager;
	size_t nodes = akv_pack_nodes_for(packer->bytes_left);

	close_node(packer);
	if (packer->reuse != 0)
	{
		AKV_TRY(akv_pin(pager, packer->reuse, packer->tree->kind, &packer->page));
		AKV_TRY(akv_page_dirty(pager, &packer->page));
		packer->reuse = 0;
	}
	else
		AKV_TRY(akv_page_new(pager, packer->tree->kind | PAGE_DURABLE, &packer->page));
	akv_node_init(akv_node_of(&packer->page), packer->level);
	packer->filter =
		packer->level == 0 ? akv_filter_of(packer->tree->filters, packer->page.number) : NULL;
	akv_filter_empty(packer->filter);
	packer->limit = packer->bytes_left == 0 ? FULL_BYTES : packer->bytes_left / nodes;
	return akv_links_add(pager, packer->output, packer->page.number, key, false);
}

static bool
node_takes(const Packer *packer, size_t bytes)
{
	if (packer->page.data == NULL)
		return false;

	size_t room = akv_node_room(akv_node_of(&packer->page));

	return bytes <= room && NODE_CAPACITY - room + bytes / 2 <= packer->limit;
}

AkvStatus
akv_pack(Packer *packer, AkvSlice key, AkvSlice body, size_t spare)
{
	size_t bytes = akv_cell_bytes(key.size, body.size + spare);

	if (!node_takes(packer, bytes))
		AKV_TRY(open_node(packer, key));

	Node *node = akv_node_of(&packer->page);
	char *to = akv_node_insert(node, node->count, key, body.size + spare);

	akv_copy(to, body);
	if (spare > 0)
		memset(to + body.size, 0, spare);
	akv_filter_add(packer->filter, key);
	if (packer->level == 0 && (akv_record_at(body.data).info & RECORD_TOMBSTONE))
		packer->tombstones = true;
	packer->bytes_left -= AKV_MIN(bytes, packer->bytes_left);
	return AKV_OK;
}

void
akv_pack_end(Packer *packer)
{
	close_node(packer);
	if (packer->reuse != 0)
		akv_page_free(packer->pager, packer->reuse);
}

/*
 * For a key from another page than the one before it.  A sound page in the wrong place must not be
 * turned into a node that is out of order, which no one would vet and in which scans go in circles.
 */
static AkvStatus
check_order(const Packer *packer, AkvSlice key, PageNo source)
{
	Node *node = akv_node_of(&packer->page);

	if (node == NULL || akv_compare(akv_node_cell(node, node->count - 1U).key, key) < 0)
		return AKV_OK;
	return akv_fail(&packer->pager->disk.error, AKV_CORRUPT,
					"page %u, or its neighbour, has keys outside its range", source);
}

AkvStatus
akv_pack_links(Packer *packer, const Links *links, bool appending)
{
	for (uint32_t i = 0; !appending && i < links->count; i++)
		packer->bytes_left += akv_cell_bytes(links->items[i].key.size, sizeof(PageNo));
	for (uint32_t i = 0; i < links->count; i++)
	{
		const Link *link = &links->items[i];

		AKV_TRY(check_order(packer, akv_key_slice(&link->key), link->page));
		AKV_TRY(akv_pack(packer, akv_key_slice(&link->key), (AkvSlice){&link->page, sizeof(PageNo)},
						 0));
	}
	akv_pack_end(packer);
	return AKV_OK;
}

/* ---- Joining sparse leaves ---- */

typedef struct Run
{
	uint32_t first;
	uint32_t end;
	size_t bytes;
} Run;

/* A leaf that cannot be read is left alone.  So is one in the file, once much has been read. */
static bool
add_if_sparse(Pager *pager, const Tree *tree, PageNo leaf, Run *run)
{
	Page page;

	if ((akv_frame_of(pager, leaf) == 0 && pager->stay.work >= MAX_WORK_FOR_READS) ||
		akv_tree_pin(pager, tree, leaf, 0, &page) != AKV_OK)
		return false;

	size_t bytes = NODE_CAPACITY - akv_node_room(akv_node_of(&page));

	akv_unpin(pager, &page);
	if (bytes >= SPARSE_BYTES)
		return false;
	run->bytes += bytes;
	return true;
}

/* The sparse leaves around leaf `at`, none before `floor`. */
static Run
find_run(Pager *pager, const Tree *tree, const Links *leaves, uint32_t floor, uint32_t at)
{
	Run run = {at, at, 0};

	while (run.end < leaves->count && run.end - at < MAX_RUN_LEAVES &&
		   add_if_sparse(pager, tree, leaves->items[run.end].page, &run))
		run.end++;
	while (run.end > at && run.first > floor && run.end - run.first < MAX_RUN_LEAVES &&
		   add_if_sparse(pager, tree, leaves->items[run.first - 1].page, &run))
		run.first--;
	return run;
}

static AkvStatus
repack_run(Pager *pager, const Tree *tree, const Links *leaves, Run run, Links *output)
{
	Packer packer = {.pager = pager, .tree = tree, .bytes_left = run.bytes, .output = output};
	uint32_t first_output = output->count;
	alignas(Node) char copy[AKV_PAGE_BYTES];
	Node *node = (Node *) copy;

	for (uint32_t i = run.first; i < run.end; i++)
	{
		Page page;

		AKV_TRY(akv_tree_pin(pager, tree, leaves->items[i].page, 0, &page));
		memcpy(copy, page.data, AKV_PAGE_BYTES);
		akv_unpin(pager, &page);
		akv_page_free(pager, page.number);
		AKV_TRY(check_order(&packer, akv_node_cell(node, 0).key, page.number));
		for (unsigned rank = 0; rank < node->count; rank++)
		{
			Cell cell = akv_node_cell(node, rank);

			AKV_TRY(akv_pack(&packer, cell.key, (AkvSlice){cell.body, cell.body_size}, 0));
		}
	}
	akv_pack_end(&packer);
	if (output->count > first_output)
		output->items[first_output].key = leaves->items[run.first].key;
	return AKV_OK;
}

static AkvStatus
copy_links(Pager *pager, const Links *from, uint32_t first, uint32_t end, Links *to)
{
	for (uint32_t i = first; i < end; i++)
		AKV_TRY(akv_links_add(pager, to, from->items[i].page, akv_key_slice(&from->items[i].key),
							  false));
	return AKV_OK;
}

/* Leaves `output` empty if nothing is worth joining. */
static AkvStatus
join_runs(Pager *pager, const Tree *tree, const Links *leaves, Links *output)
{
	uint32_t done = 0;

	for (uint32_t at = 0; at < leaves->count; at++)
	{
		if (!leaves->items[at].loose)
			continue;

		Run run = find_run(pager, tree, leaves, done, at);

		if (akv_pack_nodes_for(run.bytes) < run.end - run.first)
		{
			AKV_TRY(copy_links(pager, leaves, done, run.first, output));
			AKV_TRY(repack_run(pager, tree, leaves, run, output));
			done = run.end;
		}
		if (run.end > at)
			at = run.end - 1;
	}
	return done > 0 ? copy_links(pager, leaves, done, leaves->count, output) : AKV_OK;
}

AkvStatus
akv_pack_sparse_leaves(Pager *pager, const Tree *tree, Links *leaves)
{
	Links joined = {0};
	AkvStatus status = join_runs(pager, tree, leaves, &joined);

	if (status == AKV_OK && joined.count > 0)
	{
		free(leaves->items);
		*leaves = joined;
	}
	else
		free(joined.items);
	return status;
}
