/* See merge.h. */
#include "tree/merge.h"

#include <pthread.h>
#include <stdlib.h>

#include "tree/pack.h"

#define MIN_LEAVES_FOR_THREADS 256
#define LEAVES_PER_CLAIM 16
#define MAX_PREFETCHED_KEYS 64
#define MAX_SPARE_BYTES 64

/* One node that the merge visits. */
typedef struct Task
{
	PageNo page;		/* 0 for the leaf of an empty tree */
	uint32_t parent;	/* a task of the level above */
	uint32_t rank;		/* in the parent */
	uint32_t first_key; /* its new keys */
	uint32_t end_key;
	bool rightmost;
	bool replaced; /* the parent must hold `output` in its place */
	Links output;
} Task;

/* In key order. */
typedef struct Level
{
	Task *tasks;
	uint32_t count;
	uint32_t capacity;
} Level;

typedef struct Plan
{
	Merge *merge;
	const SkipNode **keys;
	uint32_t key_count;
	const AkvSlice *purge_key; /* set for a purge, which has no new keys */
	int64_t purge_budget;	   /* leaves that it may still rewrite */
	unsigned root_level;
	Level levels[MAX_TREE_LEVELS];
	uint32_t next_leaf;
} Plan;

typedef struct Worker
{
	Plan *plan;
	Pager *pager;
	uint64_t purged;
	AkvStatus status;
} Worker;

/* ---- Partition ---- */

static AkvStatus
add_task(Plan *plan, unsigned level, Task task)
{
	Level *list = &plan->levels[level];
	Task *tasks = akv_grow(list->tasks, &list->capacity, list->count + 1, sizeof(Task));

	if (tasks == NULL)
		return akv_fail_memory(&plan->merge->pager->disk.error);
	list->tasks = tasks;
	tasks[list->count++] = task;
	return AKV_OK;
}

/* The first of keys (low, end) that is not below `bound`.  Gallops, since it is usually near. */
static uint32_t
keys_below(const Plan *plan, uint32_t low, uint32_t end, AkvSlice bound)
{
	uint32_t high = low + 1;

	for (uint32_t step = 2; high < end && akv_compare(akv_skip_key(plan->keys[high]), bound) < 0;
		 step *= 2)
	{
		low = high;
		high = AKV_MIN(low + step, end);
	}
	while (low + 1 < high)
	{
		uint32_t middle = low + (high - low) / 2;

		if (akv_compare(akv_skip_key(plan->keys[middle]), bound) < 0)
			low = middle;
		else
			high = middle;
	}
	return high;
}

static Task
child_task(const Plan *plan, Node *node, uint32_t parent, unsigned rank)
{
	return (Task){.page = akv_node_child(node, rank),
				  .parent = parent,
				  .rank = rank,
				  .rightmost =
					  plan->levels[node->level].tasks[parent].rightmost && rank + 1 == node->count};
}

static AkvStatus
partition_keys(Plan *plan, Node *node, uint32_t parent)
{
	const Task *task = &plan->levels[node->level].tasks[parent];

	for (uint32_t key = task->first_key; key < task->end_key;)
	{
		unsigned rank = akv_node_route(node, akv_skip_key(plan->keys[key]));
		Task child = child_task(plan, node, parent, rank);

		child.first_key = key;
		key = rank + 1 < node->count
				  ? keys_below(plan, key, task->end_key, akv_node_cell(node, rank + 1).key)
				  : task->end_key;
		child.end_key = key;
		AKV_TRY(add_task(plan, node->level - 1U, child));
	}
	return AKV_OK;
}

static AkvStatus
partition_purge(Plan *plan, Node *node, uint32_t parent)
{
	if (node->level > 1)
		return add_task(plan, node->level - 1U,
						child_task(plan, node, parent, akv_node_route(node, *plan->purge_key)));
	for (unsigned rank = 0; rank < node->count; rank++)
		if (akv_merge_may_purge(plan->merge, akv_node_child(node, rank)))
			AKV_TRY(add_task(plan, 0, child_task(plan, node, parent, rank)));
	return AKV_OK;
}

static AkvStatus
partition_node(Plan *plan, unsigned level, uint32_t task)
{
	Pager *pager = plan->merge->pager;
	Page page;
	AkvStatus status =
		akv_tree_pin(pager, plan->merge->tree, plan->levels[level].tasks[task].page, level, &page);

	if (status != AKV_OK)
		return akv_met_given_up(pager, status) ? AKV_OK : status;
	AKV_TRY(plan->purge_key != NULL ? partition_purge(plan, akv_node_of(&page), task)
									: partition_keys(plan, akv_node_of(&page), task));
	akv_unpin(pager, &page);
	return AKV_OK;
}

static AkvStatus
partition(Plan *plan)
{
	Pager *pager = plan->merge->pager;
	const Tree *tree = plan->merge->tree;

	if (tree->root != 0)
	{
		Page page;
		AkvStatus status = akv_pin(pager, tree->root, tree->kind, &page);

		/* The root's task then passes for a leaf's, and ends as one that is given up. */
		if (akv_met_given_up(pager, status))
			return add_task(plan, 0, (Task){.page = tree->root});
		AKV_TRY(status);
		plan->root_level = akv_node_of(&page)->level;
		akv_unpin(pager, &page);
	}
	AKV_TRY(add_task(plan, plan->root_level,
					 (Task){.page = tree->root, .end_key = plan->key_count, .rightmost = true}));
	for (unsigned level = plan->root_level; level > 0; level--)
		for (uint32_t i = 0; i < plan->levels[level].count; i++)
			AKV_TRY(partition_node(plan, level, i));
	return AKV_OK;
}

/* ---- Coalesce ---- */

/* Walks a leaf's cells and its new keys together, leaving out what is replaced or dead. */
typedef struct Blend
{
	const Plan *plan;
	Node *leaf;
	unsigned rank;
	uint32_t key;
	uint32_t end_key;
	uint32_t grown;
	uint32_t shrunk;
	uint32_t purged;
	size_t spare; /* for the cell just given */
} Blend;

/*
 * A record whose size changes is likely to change again, and each time that it outgrows its cell
 * costs a rebuilt leaf.  So it keeps the room that it had, or gets as much again as it has grown.
 */
static size_t
spare_for(AkvSlice key, Record record, size_t old_cell_size)
{
	size_t size = akv_record_size(record);

	if (old_cell_size == 0 || (record.info & RECORD_TOMBSTONE))
		return 0;
	if (size <= old_cell_size)
		return old_cell_size - size <= MAX_SPARE_BYTES ? old_cell_size - size : 0;
	return AKV_MIN(AKV_MIN(size - old_cell_size, AKV_MIN(size / 4, MAX_SPARE_BYTES)),
				   MAX_INLINE_BYTES + sizeof(Record) - key.size - size);
}

static bool
blend_next(Blend *blend, AkvSlice *key, AkvSlice *body)
{
	const Merge *merge = blend->plan->merge;

	while (blend->rank < blend->leaf->count || blend->key < blend->end_key)
	{
		const SkipNode *fresh = blend->key < blend->end_key ? blend->plan->keys[blend->key] : NULL;
		size_t old_cell_size = 0;
		int side = 1;

		assert(fresh != NULL || blend->rank < blend->leaf->count);
		if (blend->rank < blend->leaf->count)
		{
			Cell cell = akv_node_cell(blend->leaf, blend->rank);

			side = fresh != NULL ? akv_compare(cell.key, akv_skip_key(fresh)) : -1;
			*key = cell.key;
			body->data = cell.body;
			old_cell_size = side <= 0 ? cell.body_size : 0;
		}
		blend->rank += side <= 0;
		if (side >= 0 && fresh != NULL)
		{
			*key = akv_skip_key(fresh);
			body->data = akv_skip_record(merge->arena, fresh);
			blend->key++;
		}

		Record record = akv_record_at(body->data);

		body->size = akv_record_size(record);
		blend->spare = spare_for(*key, record, old_cell_size);
		blend->grown += side == 0 && body->size > old_cell_size;
		blend->shrunk += side == 0 && body->size <= old_cell_size;
		if (!akv_merge_is_dead(merge, record))
			return true;
		blend->purged++;
	}
	return false;
}

static AkvStatus
rebuild_leaf(Worker *worker, Task *task, Node *copy)
{
	Blend start = {worker->plan, copy, .key = task->first_key, .end_key = task->end_key};
	Packer packer = {worker->pager, worker->plan->merge->tree, .reuse = task->page,
					 .output = &task->output};
	AkvSlice key;
	AkvSlice body;

	/* Keys that arrive in order go to the last leaf, and halves left behind would never fill. */
	for (Blend blend = start; !task->rightmost && blend_next(&blend, &key, &body);)
		packer.bytes_left += akv_cell_bytes(key.size, body.size + blend.spare);

	Blend blend = start;

	while (blend_next(&blend, &key, &body))
		AKV_TRY(akv_pack(&packer, key, body, blend.spare));
	akv_pack_end(&packer);

	/* Leaves that split for a few records would, if joined, soon split again for others. */
	bool loose = blend.shrunk + blend.purged > 0 || blend.grown > copy->count / 4U;

	for (uint32_t i = 0; i < task->output.count; i++)
		task->output.items[i].loose = loose;
	task->replaced = task->output.count != 1 || loose || task->page == 0;
	worker->purged += blend.purged;
	return AKV_OK;
}

/* Adds new keys for as long as they fit and replace nothing, which spares most leaves a rebuild. */
static AkvStatus
insert_in_place(Worker *worker, Task *task, Page *page)
{
	const Merge *merge = worker->plan->merge;

	AKV_TRY(akv_page_dirty(worker->pager, page));
	for (; task->first_key < task->end_key; task->first_key++)
	{
		const SkipNode *fresh = worker->plan->keys[task->first_key];
		const char *body = akv_skip_record(merge->arena, fresh);
		Record record = akv_record_at(body);
		size_t size = akv_record_size(record);
		Node *leaf = akv_node_of(page);
		bool found;
		unsigned rank = akv_node_search(leaf, akv_skip_key(fresh), &found);

		if (found || akv_cell_bytes(fresh->key_size, size) > akv_node_room(leaf))
			break;
		memcpy(akv_node_insert(leaf, rank, akv_skip_key(fresh), size), body, size);
		akv_filter_add(akv_filter_of(merge->tree->filters, task->page), akv_skip_key(fresh));
		if (record.info & RECORD_TOMBSTONE)
			akv_tree_flag_tombstones(worker->pager, merge->tree, task->page, true);
	}
	return AKV_OK;
}

static AkvStatus
coalesce(Worker *worker, Task *task)
{
	const Merge *merge = worker->plan->merge;
	bool purging = worker->plan->purge_key != NULL;
	alignas(Node) char copy[AKV_PAGE_BYTES];
	Page page;

	if (task->page == 0)
	{
		akv_node_init((Node *) copy, 0);
		return rebuild_leaf(worker, task, (Node *) copy);
	}

	if (purging && akv_get_shared(&worker->plan->purge_budget) <= 0)
		return AKV_OK;

	AkvStatus status = akv_tree_pin(worker->pager, merge->tree, task->page, 0, &page);

	/* A purge can do without a leaf that it cannot read. */
	if (status != AKV_OK)
		return purging || akv_met_given_up(worker->pager, status) ? AKV_OK : status;
	if (!purging)
		AKV_TRY(insert_in_place(worker, task, &page));

	bool rebuild = purging ? akv_merge_has_dead(merge, &page) : task->first_key < task->end_key;

	if (rebuild && purging)
		akv_add(&worker->plan->purge_budget, -1);
	if (rebuild)
		memcpy(copy, page.data, AKV_PAGE_BYTES);
	akv_unpin(worker->pager, &page);
	return rebuild ? rebuild_leaf(worker, task, (Node *) copy) : AKV_OK;
}

/* Fetches what adding the task's first key will touch.  The leaf is not pinned: all is a guess. */
static void
prefetch_insert(const Worker *worker, const Task *task)
{
	const char *data = akv_cached_at(worker->pager, task->page);

	if (data == NULL || task->first_key == task->end_key)
		return;

	const SkipNode *fresh = worker->plan->keys[task->first_key];
	const char *body = akv_skip_record(worker->plan->merge->arena, fresh);
	size_t bytes = akv_cell_bytes(fresh->key_size, akv_record_size(akv_record_at(body)));

	akv_racy_reads_begin();

	Node header = *(const Node *) data;

	akv_racy_reads_end();
	if (bytes <= akv_node_room(&header) && bytes <= header.cells_start)
		akv_prefetch(data + header.cells_start - bytes, bytes + CACHE_LINE_BYTES);
}

/* In passes, so that the waits for memory overlap: most leaves get one key and little work. */
static AkvStatus
coalesce_group(Worker *worker, Task *first, const Task *end)
{
	const Plan *plan = worker->plan;
	uint32_t end_key = AKV_MIN(end[-1].end_key, first->first_key + MAX_PREFETCHED_KEYS);

	for (uint32_t key = first->first_key; key < end_key; key++)
		__builtin_prefetch(plan->keys[key]);
	for (const Task *task = first; task < end; task++)
		akv_tree_prefetch(worker->pager, task->page, CACHE_LINE_BYTES);
	for (uint32_t key = first->first_key; key < end_key; key++)
		akv_prefetch(akv_skip_record(plan->merge->arena, plan->keys[key]), 3 * CACHE_LINE_BYTES);
	for (const Task *task = first; task < end; task++)
	{
		akv_tree_prefetch(worker->pager, task->page, LEAF_POINTERS_BYTES);
		__builtin_prefetch(akv_filter_of(plan->merge->tree->filters, task->page));
	}
	for (const Task *task = first; task < end; task++)
		prefetch_insert(worker, task);
	for (Task *task = first; task < end; task++)
		AKV_TRY(coalesce(worker, task));
	return AKV_OK;
}

static void *
coalesce_share(void *argument)
{
	Worker *worker = argument;
	Level *leaves = &worker->plan->levels[0];

	while (worker->status == AKV_OK)
	{
		uint32_t end = akv_add(&worker->plan->next_leaf, LEAVES_PER_CLAIM);

		if (end - LEAVES_PER_CLAIM >= leaves->count)
			break;
		worker->status = coalesce_group(worker, &leaves->tasks[end - LEAVES_PER_CLAIM],
										&leaves->tasks[AKV_MIN(end, leaves->count)]);
	}
	akv_unpin_all(worker->pager);
	return NULL;
}

static AkvStatus
coalesce_leaves(Plan *plan)
{
	Merge *merge = plan->merge;
	uint32_t wanted = plan->levels[0].count >= MIN_LEAVES_FOR_THREADS ? merge->helpers : 0;
	Worker self = {plan, merge->pager, 0, AKV_OK};
	Worker helpers[MAX_MERGE_THREADS];
	Pager pagers[MAX_MERGE_THREADS];
	pthread_t threads[MAX_MERGE_THREADS];
	uint32_t started = 0;

	for (; started < wanted; started++)
	{
		pagers[started] = *merge->pager;
		pagers[started].pins = &merge->helper_pins[started];
		pagers[started].disk.waiter = (Waiter){0}; /* the hooks are for the client's own thread */
		helpers[started] = (Worker){plan, &pagers[started], 0, AKV_OK};
		if (pthread_create(&threads[started], NULL, coalesce_share, &helpers[started]) != 0)
			break;
	}
	coalesce_share(&self);
	merge->purged += self.purged;
	for (uint32_t i = 0; i < started; i++)
	{
		pthread_join(threads[i], NULL);
		merge->purged += helpers[i].purged;
		if (helpers[i].status != AKV_OK)
		{
			self.status = helpers[i].status;
			merge->pager->disk.error = pagers[i].disk.error;
		}
	}
	return self.status;
}

/* ---- Collect ---- */

/* Lists a node's children, with the replacements that tasks [child, end) have made. */
static AkvStatus
list_children(Pager *pager, Node *node, const Task *child, const Task *end, Links *links)
{
	for (unsigned rank = 0; rank < node->count; rank++)
	{
		const Task *task = child < end && child->rank == rank ? child++ : NULL;
		AkvSlice separator = akv_node_cell(node, rank).key;

		if (task == NULL || !task->replaced)
		{
			AKV_TRY(akv_links_add(pager, links, akv_node_child(node, rank), separator, false));
			continue;
		}
		for (uint32_t i = 0; i < task->output.count; i++)
		{
			const Link *link = &task->output.items[i];

			AKV_TRY(akv_links_add(pager, links, link->page,
								  i == 0 ? separator : akv_key_slice(&link->key), link->loose));
		}
	}
	return AKV_OK;
}

static bool
has_children(Node *node, const Links *links)
{
	if (links->count != node->count)
		return false;
	for (unsigned rank = 0; rank < node->count; rank++)
		if (links->items[rank].page != akv_node_child(node, rank) ||
			akv_compare(akv_key_slice(&links->items[rank].key), akv_node_cell(node, rank).key) != 0)
			return false;
	return true;
}

static AkvStatus
collect_node(Merge *merge, Task *task, unsigned level, const Task *child, const Task *end,
			 Links *links)
{
	Packer packer = {merge->pager, merge->tree, level, task->page, .output = &task->output};
	Page page;

	links->count = 0;
	AKV_TRY(akv_tree_pin(merge->pager, merge->tree, task->page, level, &page));
	AKV_TRY(list_children(merge->pager, akv_node_of(&page), child, end, links));
	if (level == 1)
		AKV_TRY(akv_pack_sparse_leaves(merge->pager, merge->tree, links));

	bool same = has_children(akv_node_of(&page), links);

	akv_unpin(merge->pager, &page);
	if (same)
		return AKV_OK;
	AKV_TRY(akv_pack_links(&packer, links, task->rightmost));
	task->replaced = task->output.count != 1;
	return AKV_OK;
}

static AkvStatus
collect_level(Plan *plan, unsigned level, Links *links)
{
	const Level *below = &plan->levels[level - 1];

	for (uint32_t first = 0, end = 0; first < below->count; first = end)
	{
		uint32_t parent = below->tasks[first].parent;
		bool replaced = false;

		for (; end < below->count && below->tasks[end].parent == parent; end++)
			replaced |= below->tasks[end].replaced;
		if (replaced)
			AKV_TRY(collect_node(plan->merge, &plan->levels[level].tasks[parent], level,
								 &below->tasks[first], &below->tasks[end], links));
	}
	return AKV_OK;
}

/* Adds levels until one node is left of what replaced the root. */
static AkvStatus
raise_root(Merge *merge, unsigned level, Links *nodes)
{
	while (nodes->count > 1)
	{
		Links above = {0};
		Packer packer = {merge->pager, merge->tree, ++level, .output = &above};
		AkvStatus status = level < MAX_TREE_LEVELS
							   ? akv_pack_links(&packer, nodes, true)
							   : akv_fail(&merge->pager->disk.error, AKV_CORRUPT,
										  "the tree under page %u is too deep", merge->tree->root);

		free(nodes->items);
		*nodes = above;
		AKV_TRY(status);
	}
	merge->tree->root = nodes->count > 0 ? nodes->items[0].page : 0;
	return AKV_OK;
}

/* Removes roots that have one child, as far as they can be read. */
static void
lower_root(Merge *merge)
{
	Tree *tree = merge->tree;
	Page page;

	while (tree->root != 0 && akv_pin(merge->pager, tree->root, tree->kind, &page) == AKV_OK)
	{
		Node *node = akv_node_of(&page);
		bool needless = node->level > 0 && node->count == 1;

		if (needless)
			tree->root = akv_node_child(node, 0);
		akv_unpin(merge->pager, &page);
		if (!needless)
			break;
		akv_page_free(merge->pager, page.number);
	}
}

static AkvStatus
collect(Plan *plan)
{
	Task *root = &plan->levels[plan->root_level].tasks[0];
	AkvStatus status = AKV_OK;
	Links links = {0};

	for (unsigned level = 1; level <= plan->root_level && status == AKV_OK; level++)
		status = collect_level(plan, level, &links);
	free(links.items);
	AKV_TRY(status);
	if (root->replaced)
		AKV_TRY(raise_root(plan->merge, plan->root_level, &root->output));
	lower_root(plan->merge);
	return AKV_OK;
}

/* ---- The whole ---- */

static AkvStatus
carry_out(Plan *plan)
{
	assert(akv_is_alone(&plan->merge->pager->stay));

	AkvStatus status = partition(plan);

	if (status == AKV_OK)
		status = coalesce_leaves(plan);
	if (status == AKV_OK)
		status = collect(plan);
	for (unsigned level = 0; level < MAX_TREE_LEVELS; level++)
	{
		for (uint32_t i = 0; i < plan->levels[level].count; i++)
			free(plan->levels[level].tasks[i].output.items);
		free(plan->levels[level].tasks);
	}
	return status;
}

AkvStatus
akv_merge_list(Merge *merge, const SkipNode *head)
{
	Plan plan = {.merge = merge};
	uint32_t capacity = 0;

	for (const SkipNode *node = akv_skip_next(merge->arena, head); node != NULL;
		 node = akv_skip_next(merge->arena, node))
	{
		const SkipNode **keys = akv_grow(plan.keys, &capacity, plan.key_count + 1, sizeof(void *));

		if (keys == NULL)
		{
			free(plan.keys);
			return akv_fail_memory(&merge->pager->disk.error);
		}
		plan.keys = keys;
		keys[plan.key_count++] = node;
	}

	AkvStatus status = plan.key_count > 0 ? carry_out(&plan) : AKV_OK;

	free(plan.keys);
	return status;
}

AkvStatus
akv_merge_purge(Merge *merge, AkvSlice key, uint32_t leaves)
{
	Plan plan = {.merge = merge, .purge_key = &key, .purge_budget = leaves};

	return merge->tree->root != 0 ? carry_out(&plan) : AKV_OK;
}
