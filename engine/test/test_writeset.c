/* A write set's index and log alone, in a cache far smaller than they are. */
#include "support/layers.h"
#include "lock/writeset.h"

static Layers layers;
static Pager *const pager = layers.pagers;
static WriteSet set;
static Rng rng;
static Model model;
static ModelSpace *const space = model.spaces; /* from a SetKey to its last write */

static void
start(void)
{
	rng.state = tap_seed(1);
	layers_start(&layers, 12);
	model_create(&model, 1);
}

static void
make_key(SetKey *key, uint64_t number)
{
	uint8_t bytes[AKV_MAX_KEY_BYTES] = {0};

	akv_copy(bytes, NUMBER(number));
	akv_set_key(key, 1 + number % 2,
				(AkvSlice){bytes, number % 3 ? sizeof bytes : 8 + number % 99});
}

static void
write_key(const SetKey *key)
{
	AkvSlice value = rig_pattern(rng_next(&rng), rng_between(&rng, 8, 100));
	LogEntry entry = {.keyspace = akv_set_key_keyspace(key), .action = AKV_PUT, .mode = AKV_UPDATE};

	CHECK_OK(akv_set_add(pager, &set, &entry, key, value));
	model_put(space, (AkvSlice){key->bytes, key->size}, value);
}

static void
add_write(uint64_t number)
{
	SetKey key;

	make_key(&key, number);
	write_key(&key);
}

static void
check_last_write(LogPosition position, const ModelRecord *want)
{
	LogEntry *entry;
	Page page;

	CHECK_OK(akv_log_find_write(pager, &position, &page, &entry));
	CHECK(slice_equal(akv_entry_value(entry), want->value));
	akv_unpin(pager, &page);
}

static void
check_set(void)
{
	size_t position = 0;
	SetCursor cursor;
	KeyState state;
	KeyState found;
	SetKey key;

	CHECK_OK(akv_set_index_seek(pager, &set.index, NULL, &cursor));
	while (akv_set_index_next(pager, &cursor, &key, &state) == AKV_OK)
	{
		CHECK_OK(akv_set_index_get(pager, &set.index, &key, &found));
		CHECK_EQ(found.newest, state.newest);
		CHECK_EQ(akv_key_mode(state), state.newest ? AKV_UPDATE : AKV_UNLOCKED);
		if (state.newest == 0)
			continue;
		CHECK(position < space->count);
		CHECK(slice_equal((AkvSlice){key.bytes, key.size}, space->records[position]->key));
		check_last_write(state.newest, space->records[position++]);
	}
	CHECK_EQ(position, space->count);
	CHECK_EQ(pager->pinned, 0);
}

static void
keys_come_back_in_order_however_they_were_added(void)
{
	for (uint64_t n = 0; n < 1500; n++)
		add_write(10000 + 2 * n);
	for (uint64_t n = 0; n < 1500; n++)
		add_write(10000 - n);
	for (uint64_t n = 0; n < 3000; n++)
		add_write(rng_below(&rng, 20000));
	check_set();
	CHECK_EQ(set.contents.writes, 6000);
}

static void
keyspaces_that_grow_by_turns_fill_their_leaves(void)
{
	const unsigned keyspaces = 10;
	const unsigned keys = 20000;
	unsigned leaves = 0;
	SetKey key;

	for (uint64_t n = 0; n < keys; n++)
	{
		akv_set_key(&key, 1 + n % keyspaces, NUMBER(n));
		write_key(&key);
	}
	check_set();
	for (PageNo leaf = set.index.first_leaf; leaf != 0; leaf = akv_page_next(&layers.shadow, leaf))
		leaves++;

	/* Halving each full leaf would take twice this. */
	size_t least = keys * akv_cell_bytes(key.size, sizeof(KeyState)) / AKV_PAGE_BYTES;

	CHECK(leaves < least * 3 / 2);
}

static void
write_long_key(uint64_t number)
{
	uint8_t bytes[AKV_MAX_KEY_BYTES] = {0};
	SetKey key;

	akv_copy(bytes, NUMBER(number));
	akv_set_key(&key, 1, (AkvSlice){bytes, sizeof bytes});
	write_key(&key);
}

/* Each key of the way back comes at the end of a full node, which must not dwindle to nothing. */
static void
gaps_are_filled_backwards(void)
{
	const uint64_t keys = 6000;

	for (uint64_t n = 2; n <= keys; n += 2)
		write_long_key(n);
	for (uint64_t n = keys; n > 0; n -= 2)
		write_long_key(n - 1);
	write_long_key(0);
	check_set();
	CHECK_EQ(set.contents.writes, keys + 1);
}

static void
undoing_returns_to_each_savepoint(void)
{
	Model saved = {0};

	for (unsigned round = 0; round < 10; round++)
	{
		for (unsigned i = 0; i < 100; i++)
			add_write(rng_below(&rng, 500));

		AkvSavepoint savepoint = set.contents.entries;
		AkvStatus status;

		model_copy(&saved, &model);
		for (unsigned i = 0; i < 300; i++)
			add_write(rng_below(&rng, 1000));
		while ((status = akv_set_undo(pager, &set, savepoint, &(PageNo){0})) == AKV_OK)
			continue;
		CHECK_STATUS(status, AKV_NOT_FOUND);
		model_copy(&model, &saved);
		check_set();
	}
	CHECK_EQ(set.contents.writes, 1000);
	model_clear(&saved);
}

static bool
has_key_from(uint64_t number)
{
	SetCursor cursor;
	KeyState state;
	SetKey key;

	make_key(&key, number);
	CHECK_OK(akv_set_index_seek(pager, &set.index, &key, &cursor));
	return akv_set_index_next(pager, &cursor, &key, &state) == AKV_OK;
}

static void
one_key_needs_no_index_page(void)
{
	add_write(20);
	add_write(20);
	check_set();
	CHECK(has_key_from(18) && has_key_from(20) && !has_key_from(22));
	CHECK_EQ(layers.shadow.owned[OWNER_SET], 1);
	add_write(10);
	check_set();
	CHECK_EQ(layers.shadow.owned[OWNER_SET], 2);
}

static void
a_set_shrinks_to_two_pages(void)
{
	for (uint64_t n = 0; n < 2000; n++)
		add_write(rng_next(&rng));
	CHECK(akv_set_has_grown(&set));
	set.index.filled = false;
	akv_set_shrink(pager, &set);
	CHECK_EQ(layers.shadow.owned[OWNER_SET], 2);
}

int
main(void)
{
	RUN_AFTER(start, keys_come_back_in_order_however_they_were_added);
	RUN_AFTER(start, keyspaces_that_grow_by_turns_fill_their_leaves);
	RUN_AFTER(start, gaps_are_filled_backwards);
	RUN_AFTER(start, undoing_returns_to_each_savepoint);
	RUN_AFTER(start, one_key_needs_no_index_page);
	RUN_AFTER(start, a_set_shrinks_to_two_pages);
	return tap_done();
}
