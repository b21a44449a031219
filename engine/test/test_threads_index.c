/* The two levels of the index, without transactions: nodes, the skip list, and the merge. */
#include "tree/survey.h"
#include "support/layers.h"

#define TOMBSTONE_STAMP 5

static Layers layers;
static Pager *const pager = layers.pagers;
static Tree tree = {.kind = PAGE_NODE | OWNER_KEYSPACES};
static alignas(SkipNode) char arena_bytes[4 * MB];
static SkipArena arena = {.bytes = arena_bytes, .capacity = sizeof arena_bytes};
static SkipWriter writer;
static SkipRef list;
static Rng rng;
static Model model;
static ModelSpace *const space = model.spaces; /* an empty value stands for a tombstone */

static void
start(void)
{
	rng.state = tap_seed(1);
	layers_start(&layers, 64);
	model_create(&model, 1);
}

/* Few letters, zeros among them, after a prefix that a few keys leave early: hard on heads. */
static AkvSlice
random_key(size_t prefix_size, size_t max_suffix)
{
	static uint8_t bytes[AKV_MAX_KEY_BYTES];
	size_t shared = rng_percent(&rng, 2) ? rng_between(&rng, 0, prefix_size) : prefix_size;
	size_t size = shared + rng_between(&rng, 0, max_suffix);

	memset(bytes, 1, shared);
	for (size_t i = shared; i < size; i++)
		bytes[i] = (uint8_t) (rng_below(&rng, 3) - 1);
	return (AkvSlice){bytes, size};
}

static void
fill_node(Node *node, size_t prefix_size)
{
	while (akv_node_room(node) > akv_cell_bytes(prefix_size + 12, sizeof(PageNo)))
	{
		AkvSlice key = random_key(prefix_size, 12);
		PageNo body = (PageNo) rng_next(&rng);
		bool found;
		unsigned rank = akv_node_search(node, key, &found);

		CHECK_EQ(rank - node->level, model_position(space, key));
		CHECK_EQ(found, model_get(space, key) != NULL);
		if (node->level > 0)
			CHECK_EQ(akv_node_route(node, key), model_position(space, key) + found);
		if (found)
			continue;
		memcpy(akv_node_insert(node, rank, key, sizeof body), &body, sizeof body);
		model_put(space, key, (AkvSlice){&body, sizeof body});
	}
}

static void
nodes_search_as_a_sorted_array_does(void)
{
	static alignas(Node) char page[AKV_PAGE_BYTES];
	Node *node = (Node *) page;

	for (unsigned round = 0; round < 200; round++)
	{
		tap_context("round %u", round);
		model_drop(&model, 1);
		model_create(&model, 1);
		akv_node_init(node, round % 2);
		if (node->level > 0)
			akv_node_insert(node, 0, SLICE_EMPTY, sizeof(PageNo));
		fill_node(node, round / 2 % 40);
		CHECK(akv_node_is_sound(node));
		for (unsigned i = 0; i < space->count; i++)
		{
			Cell cell = akv_node_cell(node, i + node->level);

			CHECK(slice_equal(cell.key, space->records[i]->key));
			CHECK(slice_equal((AkvSlice){cell.body, cell.body_size}, space->records[i]->value));
		}
	}
}

/* False if the arena is full. */
static bool
put(AkvSlice key, size_t value_bytes)
{
	AkvSlice value = value_bytes ? rig_pattern(rng_next(&rng), value_bytes) : SLICE_EMPTY;
	Record record = {.stamp = TOMBSTONE_STAMP,
					 .info = value_bytes ? value_bytes : RECORD_TOMBSTONE};

	if (!akv_skip_make_room(&arena, &writer, key.size, value.size))
		return false;

	SkipNode *node = akv_skip_locate(&arena, &writer, &list, 42, key);

	if (node)
		akv_skip_replace(&arena, &writer, node, record, value.data);
	else
		akv_skip_insert(&arena, &writer, key, record, value.data);
	model_put(space, key, value);
	return true;
}

static void
check_record(size_t position, AkvSlice key, const char *record)
{
	AkvSlice value = {record + sizeof(Record), akv_record_value_size(akv_record_at(record))};

	CHECK(position < space->count);
	CHECK(slice_equal(key, space->records[position]->key));
	CHECK(slice_equal(value, space->records[position]->value));
}

static void
a_skip_list_is_sorted_until_it_is_full(void)
{
	size_t position = 0;

	CHECK(akv_skip_seek(&arena, list, SLICE_EMPTY) == NULL);
	for (uint64_t n = 0; put(n / 100 % 2 ? NUMBER(n) : random_key(3, 9), 8 + n % 500); n++)
		continue;
	CHECK(space->count > 5000);
	for (SkipNode *node = akv_skip_seek(&arena, list, SLICE_EMPTY); node;
		 node = akv_skip_next(&arena, node))
		check_record(position++, akv_skip_key(node), akv_skip_record(&arena, node));
	CHECK_EQ(position, space->count);
	for (unsigned i = 0; i < 5000; i++)
	{
		AkvSlice key = random_key(3, 9);
		SkipNode *node = akv_skip_seek(&arena, list, key);

		position = model_position(space, key);
		CHECK_EQ(node != NULL, position < space->count);
		if (node)
			check_record(position, akv_skip_key(node), akv_skip_record(&arena, node));
	}
}

static void
merge_list(uint32_t helpers)
{
	Merge merge = {.pager = pager,
				   .tree = &tree,
				   .arena = &arena,
				   .helper_pins = &layers.cache.pins[1],
				   .helpers = helpers};
	uint32_t tag;

	CHECK_OK(akv_merge_list(&merge, akv_skip_take_list(&arena, &tag)));
	CHECK_EQ(tag, 42);
	CHECK(akv_skip_take_list(&arena, &tag) == NULL);
	akv_skip_reset(&arena);
	list = 0;
}

/* Walks the leaves by their bounds, as a scan does.  Returns how many there are. */
static uint32_t
check_tree(void)
{
	TreeBound upper = {.bounded = tree.root != 0};
	size_t position = 0;
	uint32_t leaves = 0;

	for (; upper.bounded; leaves++)
	{
		AkvKey from = upper.key;
		TreePlace place;

		CHECK_OK(akv_tree_find(pager, &tree, akv_key_slice(&from), &place, &upper));

		Node *leaf = akv_node_of(&place.leaf);

		CHECK(akv_node_is_sound(leaf) && place.rank == 0);
		for (unsigned rank = 0; rank < leaf->count; rank++)
			check_record(position++, akv_node_cell(leaf, rank).key, akv_node_cell(leaf, rank).body);
		akv_unpin(pager, &place.leaf);
	}
	CHECK_EQ(position, space->count);
	return leaves;
}

static unsigned
root_level(void)
{
	Page root;

	CHECK_OK(akv_pin(pager, tree.root, tree.kind, &root));

	unsigned level = akv_node_of(&root)->level;

	akv_unpin(pager, &root);
	return level;
}

static void
grow_deep_tree(uint32_t helpers)
{
	for (unsigned keys = 1; keys <= 4096; keys *= 4)
	{
		for (unsigned i = 0; i < keys; i++)
			CHECK(put(random_key(480, 30),
					  rng_percent(&rng, 2) ? MAX_INLINE_BYTES - 510 : 8 + i % 300));
		merge_list(helpers);
		check_tree();
	}
	CHECK(root_level() >= 2);
}

static void
merges_grow_a_tree_level_by_level(void)
{
	grow_deep_tree(0);
	layers_persist(&layers);
	layers_crash(&layers);
	check_tree();
}

static uint64_t
pins_of_helpers(void)
{
	const Pins *pins = layers.cache.pins;

	return pins[1].hits + pins[1].misses + pins[2].hits + pins[2].misses;
}

/* On a busy machine a merge may end before a helper starts, so it has several chances. */
static void
helpers_share_a_merge(void)
{
	unsigned merges = 0;

	grow_deep_tree(2);
	do
	{
		for (size_t i = 0; i < space->count; i += 3)
		{
			AkvKey key;

			akv_key_set(&key, space->records[i]->key);
			CHECK(put(akv_key_slice(&key), 500));
		}
		merge_list(2);
		check_tree();
	} while (pins_of_helpers() == 0 && ++merges < 50);
	CHECK(pins_of_helpers() > 0);
}

static uint64_t
purge(AkvStamp horizon)
{
	Merge merge = {.pager = pager, .tree = &tree, .arena = &arena, .horizon = horizon};

	for (TreeBound next = {.bounded = true}; next.bounded;)
	{
		AkvKey key = next.key;
		Survey survey = {0};

		while (!survey.done)
		{
			pager->stay.work = 0;
			CHECK_OK(akv_survey_purge(&merge, akv_key_slice(&key), &survey));
		}
		pager->stay.work = 0;
		if (survey.leaves > 0)
			CHECK_OK(akv_merge_purge(&merge, akv_key_slice(&key), survey.leaves));
		next = survey.next;
	}
	return merge.purged;
}

/* Deletes all but every nth record; 0 spares none. */
static void
delete_and_purge(size_t nth)
{
	size_t count = space->count;

	for (size_t i = 0; i < count; i++)
	{
		AkvKey key;

		akv_key_set(&key, space->records[i]->key);
		CHECK((nth && i % nth == 0) || put(akv_key_slice(&key), 0));
	}
	merge_list(0);
	CHECK_EQ(purge(TOMBSTONE_STAMP), 0);
	check_tree();
	for (size_t i = count; i-- > 0;)
		if (space->records[i]->value.size == 0)
			model_delete(space, space->records[i]->key);
	CHECK_EQ(purge(TOMBSTONE_STAMP + 1), count - space->count);
}

static void
purges_shrink_a_tree_to_nothing(void)
{
	grow_deep_tree(0);

	uint32_t leaves = check_tree();

	delete_and_purge(10);
	CHECK(check_tree() < leaves / 4);
	delete_and_purge(space->count);
	CHECK_EQ(check_tree(), 1);
	CHECK_EQ(root_level(), 0);
	delete_and_purge(0);
	CHECK_EQ(tree.root, 0);
	CHECK_EQ(layers.shadow.durable_pages, 0);
}

int
main(void)
{
	RUN_AFTER(start, nodes_search_as_a_sorted_array_does);
	RUN_AFTER(start, a_skip_list_is_sorted_until_it_is_full);
	RUN_AFTER(start, merges_grow_a_tree_level_by_level);
	RUN_AFTER(start, helpers_share_a_merge);
	RUN_AFTER(start, purges_shrink_a_tree_to_nothing);
	return tap_done();
}
