/* Leaves that have hardly changed are persisted as patches, and read back as if they were whole. */
#include <errno.h>
#include <stdlib.h>

#include "persist/patcher.h"
#include "support/crew.h"
#include "support/hosted.h"

#define RECORDS 12000
#define VALUE_BYTES 100
#define RECORDS_PER_LEAF 58
#define LEAVES (RECORDS / RECORDS_PER_LEAF)
#define WRITERS 2

static Rig rig;
static uint64_t *rounds; /* what each key should hold */

static void
start_with(AkvConfig config)
{
	rounds = crew_shared(RECORDS * sizeof(uint64_t));
	rig_start(&rig, config);
	rig_fill(&rig, 0, RECORDS, 0, VALUE_BYTES);
	CHECK_OK(akv_persist(rig.client, NULL));
}

static void
start(void)
{
	AkvConfig config = rig_tiny_config();

	config.cache_bytes = 4 * MB;
	start_with(config);
}

static uint32_t
patch_pages(void)
{
	return akv_get_shared(&rig.store->shadow.owned[OWNER_PATCHES]);
}

/* False if there is no space. */
static bool
try_update(AkvClient *client, uint64_t key)
{
	CHECK_OK(akv_begin(client));

	AkvStatus status = akv_put(client, rig.keyspace, NUMBER(key),
							   rig_pattern((rounds[key] + 1) << 32 | key, VALUE_BYTES));

	if (status == AKV_OK)
		status = akv_commit(client, AKV_COMMIT_WEAK);
	else
		akv_abort(client);
	if (status == AKV_NO_SPACE)
		return false;
	CHECK_OK(status);
	rounds[key]++;
	return true;
}

static void
update(AkvClient *client, uint64_t key)
{
	CHECK(try_update(client, key));
}

static void
update_each_leaf(uint64_t first)
{
	for (uint64_t key = first; key < RECORDS; key += RECORDS_PER_LEAF)
		update(rig.client, key);
}

static uint64_t
pages_persisted(void)
{
	uint64_t before = rig_stats(&rig).bytes_written;

	CHECK_OK(akv_persist(rig.client, NULL));
	return (rig_stats(&rig).bytes_written - before) / AKV_PAGE_BYTES;
}

static void
expect_key(AkvClient *client, uint64_t key)
{
	AkvSlice value;

	CHECK_OK(akv_begin(client));
	CHECK_OK(akv_get(client, rig.keyspace, NUMBER(key), &value));
	CHECK_EQ(rig_pattern_number(value), rounds[key] << 32 | key);
	akv_abort(client);
}

static void
crash_and_expect_all(void)
{
	rig_crash(&rig);
	for (uint64_t key = 0; key < RECORDS; key++)
		expect_key(rig.client, key);
	rig_verify(rig.client);
}

static void
sparse_updates_write_a_fraction_of_their_leaves(void)
{
	update_each_leaf(0);
	CHECK(pages_persisted() < LEAVES / 10);
	crash_and_expect_all();
}

/* Each crash makes the next patch build on one from the file. */
static void
patches_add_up_until_the_leaf_is_written_whole(void)
{
	uint64_t whole = 0;
	uint64_t written = 0;

	for (uint64_t first = 0; first < RECORDS_PER_LEAF; first += 3, whole += LEAVES)
	{
		update_each_leaf(first);
		written += pages_persisted();
		CHECK(patch_pages() <= rig.store->shadow.durable_pages / 4);
		if (first % 2 == 0)
			crash_and_expect_all();
	}
	CHECK(written < whole / 3);
	crash_and_expect_all();
}

/* Their patches have no lines, so many more would fit in a page than otherwise. */
static void
leaves_may_be_rewritten_as_they_were(void)
{
	rig_fill(&rig, 0, RECORDS, 0, VALUE_BYTES);
	CHECK(pages_persisted() < LEAVES / 10);
	crash_and_expect_all();
}

static void
patch_pages_are_freed_when_no_leaf_needs_them(void)
{
	update_each_leaf(0);
	CHECK_OK(akv_persist(rig.client, NULL));
	CHECK(patch_pages() > 0);
	rig_fill(&rig, 0, RECORDS, 9, VALUE_BYTES);
	CHECK_OK(akv_persist(rig.client, NULL));
	CHECK_EQ(patch_pages(), 0);

	for (int crash = false; crash <= true; crash++)
	{
		update_each_leaf(0);
		CHECK_OK(akv_persist(rig.client, NULL));
		CHECK(patch_pages() > 0);
		CHECK_OK(akv_keyspace_drop(rig.client, rig.keyspace));
		CHECK_OK(akv_persist(rig.client, NULL));
		if (crash)
			rig_crash(&rig);
		CHECK_OK(akv_keyspace_open(rig.client, "next", true, &rig.keyspace));
		rig_fill(&rig, 0, RECORDS, 0, VALUE_BYTES);
		CHECK_OK(akv_persist(rig.client, NULL));
		CHECK_EQ(patch_pages(), 0);
	}
	rig_stop(&rig);
}

static bool
give_up(void *argument, AkvIdentity *identity)
{
	update_each_leaf(20);
	return false;
}

static void
update_all(void)
{
	for (uint64_t key = 0; key < RECORDS; key++)
		update(rig.client, key);
}

/* Its slots are free again, so the leaves that were changed meanwhile have no base. */
static void
a_persist_that_fails_is_no_base_for_a_patch(void)
{
	AkvClient *persister = rig_attach(&rig);

	update_all();
	CHECK_STATUS(akv_persist_hosted(persister, &(AkvPersist){.before_flush = give_up}),
				 AKV_CANCELLED);
	akv_detach(persister);
	CHECK(pages_persisted() >= LEAVES);
	crash_and_expect_all();
}

static int64_t
refuse_write(void *context, const void *buffer, size_t bytes, uint64_t offset)
{
	return -EIO;
}

static void
leaves_that_could_not_be_written_stay_whole(void)
{
	AkvIo io = rig.io;
	AkvClient *persister;

	io.write = refuse_write;
	CHECK_OK(akv_attach(rig.store, &io, &persister, NULL));
	update_all();
	CHECK_STATUS(akv_persist(persister, NULL), AKV_IO);
	akv_detach(persister);
	update_each_leaf(RECORDS / 2);
	CHECK(pages_persisted() >= LEAVES);
	crash_and_expect_all();
}

/* Until the cut merges, the leaves say that their records have moved, which no stored leaf may. */
static void
a_leaf_may_be_evicted_between_its_patch_and_the_cut(void)
{
	const uint64_t end = (uint64_t) 20 * RECORDS_PER_LEAF;
	AkvClient *holder = rig_attach(&rig);
	PageNo patch_page = 0;
	Rig other = rig;
	Page held;

	CHECK_OK(akv_keyspace_open(rig.client, "other", true, &other.keyspace));
	rig_fill(&other, 0, 10000, 0, 1000);
	CHECK_OK(akv_persist(rig.client, NULL));
	for (uint64_t key = 0; key < end; key += RECORDS_PER_LEAF)
		rig_fill(&rig, key, key + 1, ++rounds[key], (size_t) 2 * VALUE_BYTES);
	CHECK_OK(akv_patch_leaves(rig.client));
	CHECK_EQ(patch_pages(), 1);
	for (PageNo page = 1; patch_page == 0; page++)
		patch_page = akv_page_patch(&rig.store->shadow, page);

	CHECK_OK(akv_enter_gate(holder));
	CHECK_OK(akv_pin(&holder->pager, patch_page, PLAIN_PAGE, &held));
	CHECK_OK(akv_begin(rig.client));
	for (uint64_t key = 0; key < 10000; key++)
		CHECK_OK(akv_get(rig.client, other.keyspace, NUMBER(key), &(AkvSlice){0}));
	akv_abort(rig.client);

	uint64_t misses = rig_stats(&rig).cache_misses;

	for (uint64_t key = 0; key < end; key += RECORDS_PER_LEAF)
		expect_key(rig.client, key);
	CHECK(rig_stats(&rig).cache_misses - misses >= end / RECORDS_PER_LEAF);
	CHECK_OK(akv_leave_gate(holder, AKV_OK));
	akv_detach(holder);
	CHECK_OK(akv_persist(rig.client, NULL));
	crash_and_expect_all();
}

static void
commit_in_each_leaf(AkvStamp stamp, const char *text)
{
	AkvWrite write = hosted_change(&rig, "", text);

	CHECK_OK(akv_begin_stamped(rig.client, stamp));
	for (uint64_t key = 0; key < RECORDS; key += RECORDS_PER_LEAF)
	{
		write.key = NUMBER(key);
		CHECK_OK(hosted_try(rig.client, write));
	}
	CHECK_OK(akv_publish(rig.client));
	CHECK_OK(akv_finish(rig.client, true));
	hosted_persist(rig.client, 1);
}

static void
expect_versions_in_each_leaf(uint32_t count)
{
	AkvBatch batch = {0};

	for (uint64_t key = 0; key < RECORDS; key += RECORDS_PER_LEAF)
	{
		CHECK_OK(akv_read(rig.client, rig.keyspace, &(AkvView){.judge = hosted_take_all},
						  NUMBER(key), &batch));
		CHECK_EQ(batch.count, count);
	}
	akv_batch_free(&batch);
}

/* A link to an older version is good in a patch from this run, and not in one from the last. */
static void
old_versions_outlast_eviction_but_not_a_restart(void)
{
	static const char text[] = "a value that is long enough to stay in its cell";
	Rig other;

	rig_crash(&rig);
	commit_in_each_leaf(5, text);
	CHECK(patch_pages() > 0);
	other = rig;
	CHECK_OK(akv_keyspace_open(rig.client, "other", true, &other.keyspace));
	rig_fill(&other, 0, 10000, 0, 1000);

	uint64_t misses = rig_stats(&rig).cache_misses;

	expect_versions_in_each_leaf(2);
	CHECK(rig_stats(&rig).cache_misses - misses >= LEAVES);
	rig_crash(&rig);
	expect_versions_in_each_leaf(1);
}

static void
a_damaged_patch_page_is_an_error_that_names_it(void)
{
	Shadow *shadow = &rig.store->shadow;
	PageNo page = 1;
	unsigned lost = 0;
	AkvSlice value;

	update_each_leaf(0);
	CHECK_OK(akv_persist(rig.client, NULL));
	while (akv_page_patch(shadow, page) == 0)
		page++;
	page = akv_page_patch(shadow, page);
	CHECK_EQ(rig.file.write(rig.file.context, "noise", 5,
							(uint64_t) shadow->entries[page].slot * AKV_PAGE_BYTES + 100),
			 5);
	rig_crash(&rig);
	CHECK_OK(akv_begin(rig.client));
	for (uint64_t key = 0; key < RECORDS; key++)
	{
		AkvStatus status = akv_get(rig.client, rig.keyspace, NUMBER(key), &value);

		if (status == AKV_OK)
		{
			CHECK_EQ(rig_pattern_number(value), rounds[key] << 32 | key);
			continue;
		}
		CHECK_STATUS(status, AKV_CORRUPT);
		CHECK_EQ(strtoul(akv_error(rig.client)->message + strlen("page "), NULL, 10), page);
		lost++;
	}
	CHECK(lost > 0 && lost < RECORDS / 2);
}

/* ---- Space ---- */

#define WINDOW_LEAVES 60

/* Moved on by one leaf, the window leaves behind a patch that keeps its page.  Counts successes. */
static unsigned
update_window(uint64_t first_leaf)
{
	unsigned done = 0;

	while (done < WINDOW_LEAVES && try_update(rig.client, (first_leaf + done) * RECORDS_PER_LEAF))
		done++;
	CHECK_OK(akv_persist(rig.client, NULL));
	return done;
}

static void
patch_pages_stop_at_a_quarter_of_the_store(void)
{
	for (uint64_t leaf = 0; leaf < LEAVES - WINDOW_LEAVES; leaf++)
		CHECK_EQ(update_window(leaf), WINDOW_LEAVES);
	CHECK(patch_pages() > LEAVES / 4 && patch_pages() <= rig.store->shadow.durable_pages / 4);
	crash_and_expect_all();
}

static void
start_with_spare_pages(size_t spare)
{
	AkvConfig config = rig_tiny_config();

	config.cache_bytes = 4 * MB;
	config.max_store_bytes = (LEAVES + spare) * AKV_PAGE_BYTES;
	rounds = crew_shared(RECORDS * sizeof(uint64_t));
	rig_start(&rig, config);
	for (uint64_t key = 0; key < RECORDS; key += RECORDS / 20)
	{
		rig_fill(&rig, key, key + RECORDS / 20, 0, VALUE_BYTES);
		CHECK_OK(akv_persist(rig.client, NULL));
	}
}

/* There is room to change a little more than one window. */
static void
start_nearly_full(void)
{
	start_with_spare_pages(160);
}

static void
start_with_room_for_half(void)
{
	start_with_spare_pages(195);
}

static void
patches_leave_a_full_disk_its_room_for_updates_and_deletes(void)
{
	unsigned fewest = WINDOW_LEAVES;

	for (uint64_t leaf = 0; leaf < LEAVES - WINDOW_LEAVES; leaf++)
	{
		unsigned done = update_window(leaf);

		fewest = AKV_MIN(fewest, done);
	}
	CHECK(patch_pages() > 0 && fewest < WINDOW_LEAVES);
	CHECK(fewest > WINDOW_LEAVES * 3 / 4);
	crash_and_expect_all();

	for (uint64_t key = 0; key < RECORDS; key += RECORDS / 20)
	{
		rig_fill(&rig, key, key + RECORDS / 20, 0, 0);
		CHECK_OK(akv_persist(rig.client, NULL));
	}
	rig_fill(&rig, 0, 1, 0, VALUE_BYTES);
	CHECK_OK(akv_persist(rig.client, NULL));
	CHECK_EQ(patch_pages(), 0);
	rig_stop(&rig);
}

static bool
fill_up_and_give_up(void *argument, AkvIdentity *identity)
{
	uint64_t *key = argument;

	while (*key < RECORDS && try_update(rig.client, *key))
		++*key;
	return false;
}

static void
persists_that_fail_do_not_overdraw_a_full_disk(void)
{
	AkvClient *persister = rig_attach(&rig);
	uint64_t key = 0;
	AkvPersist request = {.before_flush = fill_up_and_give_up, .argument = &key, .force = true};

	for (int round = 0; round < 5; round++)
		CHECK_STATUS(akv_persist_hosted(persister, &request), AKV_CANCELLED);
	akv_detach(persister);
	CHECK(key > 0);
	CHECK_OK(akv_persist(rig.client, NULL));
	crash_and_expect_all();
}

static bool
rewrite_the_rest_and_give_up(void *argument, AkvIdentity *identity)
{
	uint64_t key = RECORDS / 2;

	(void) fill_up_and_give_up(&key, identity);
	CHECK(key > RECORDS / 2 && key < RECORDS);
	return false;
}

/* The first half's old slots are more than the headroom, and a failed flush does not free them. */
static void
what_is_committed_during_a_flush_has_room_if_that_fails(void)
{
	AkvClient *persister = rig_attach(&rig);
	AkvPersist request = {.before_flush = rewrite_the_rest_and_give_up};

	for (uint64_t key = 0; key < RECORDS / 2; key++)
		update(rig.client, key);
	CHECK_STATUS(akv_persist_hosted(persister, &request), AKV_CANCELLED);
	akv_detach(persister);
	CHECK(akv_shadow_slots_due(&rig.store->shadow) < akv_free_slots(&rig.store->shadow));
	CHECK_OK(akv_persist(rig.client, NULL));
	crash_and_expect_all();
}

/* ---- Side by side ---- */

static bool
check_and_update(CrewMember *member)
{
	uint64_t key = rng_below(&member->rng, RECORDS / WRITERS) * WRITERS + member->index;

	expect_key(member->client, key);
	update(member->client, key);
	crew_dawdle(member);
	return true;
}

static bool
persist(CrewMember *member)
{
	CHECK_OK(akv_persist(member->client, NULL));
	return true;
}

/* The cache holds half the leaves, so patched ones are evicted and loaded all the time. */
static void
writers_lose_nothing_to_a_persister_that_patches(AkvConfig config)
{
	config.cache_bytes = LEAVES / 2 * AKV_PAGE_BYTES;
	start_with(config);
	crew_run(&rig, (CrewJob[]){{check_and_update, WRITERS, 5000}, {persist, 1, 0}, {0}});
	for (uint64_t key = 0; key < RECORDS / 4; key += RECORDS_PER_LEAF)
		update(rig.client, key);
	CHECK_OK(akv_persist(rig.client, NULL));
	CHECK(patch_pages() > 0);
	crash_and_expect_all();
}

int
main(void)
{
	RUN_AFTER(start, sparse_updates_write_a_fraction_of_their_leaves);
	RUN_AFTER(start, patches_add_up_until_the_leaf_is_written_whole);
	RUN_AFTER(start, leaves_may_be_rewritten_as_they_were);
	RUN_AFTER(start, patch_pages_are_freed_when_no_leaf_needs_them);
	RUN_AFTER(start, a_persist_that_fails_is_no_base_for_a_patch);
	RUN_AFTER(start, leaves_that_could_not_be_written_stay_whole);
	RUN_AFTER(start, a_leaf_may_be_evicted_between_its_patch_and_the_cut);
	RUN_AFTER(start, old_versions_outlast_eviction_but_not_a_restart);
	RUN_AFTER(start, a_damaged_patch_page_is_an_error_that_names_it);
	RUN_AFTER(start, patch_pages_stop_at_a_quarter_of_the_store);
	RUN_AFTER(start_nearly_full, patches_leave_a_full_disk_its_room_for_updates_and_deletes);
	RUN_AFTER(start_nearly_full, persists_that_fail_do_not_overdraw_a_full_disk);
	RUN_AFTER(start_with_room_for_half, what_is_committed_during_a_flush_has_room_if_that_fails);
	RUN_BOTH_WAYS(writers_lose_nothing_to_a_persister_that_patches);
	return tap_done();
}
