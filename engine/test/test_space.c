/* Space is reused: updates, deletes, drops and aborts bloat neither a keyspace nor the file. */
#include <inttypes.h>

#include "support/hosted.h"

#define RECORDS 10000
#define VALUE_BYTES 100

static Rig rig;

static void
start(void)
{
	AkvConfig config = rig_tiny_config();

	config.cache_bytes = 1 * MB;
	rig_start(&rig, config);
}

/* The second persist frees what the first purged. */
static uint64_t
settled_bytes(void)
{
	CHECK_OK(akv_persist(rig.client, NULL));
	CHECK_OK(akv_persist(rig.client, NULL));
	return rig_info(&rig).bytes;
}

#define CHECK_AT_MOST(got, most)                                                                   \
	((got) <= (most)                                                                               \
		 ? (void) 0                                                                                \
		 : FAIL("%s is %" PRIu64 ", over %" PRIu64, #got, (uint64_t) (got), (uint64_t) (most)))

static void
ascending_inserts_fill_their_leaves(void)
{
	start();
	rig_fill(&rig, 0, RECORDS, 0, VALUE_BYTES);
	CHECK_AT_MOST(settled_bytes(), RECORDS * (VALUE_BYTES + 8) * 3 / 2);
	rig_stop(&rig);
}

static void
values_that_shrink_give_their_room_back(void)
{
	start();
	rig_fill(&rig, 0, RECORDS, 0, 1000);
	(void) settled_bytes();
	rig_fill(&rig, 0, RECORDS, 1, VALUE_BYTES);
	CHECK_AT_MOST(settled_bytes(), RECORDS * (VALUE_BYTES + 8) * 7 / 4);
	rig_expect_filled(&rig, 0, RECORDS, 1);
	rig_stop(&rig);
}

/* Once each cell has been outgrown, merges that rebuild its leaf leave it its room. */
static void
values_that_change_size_come_to_rest(void)
{
	AkvStats before;
	AkvStats after;

	start();
	rig_fill(&rig, 0, RECORDS, 0, VALUE_BYTES);
	(void) settled_bytes();
	rig_fill(&rig, 0, RECORDS, 1, VALUE_BYTES + 10);
	(void) settled_bytes();
	rig_fill(&rig, 0, RECORDS, 2, VALUE_BYTES - 10);
	for (uint64_t key = 0; key < RECORDS; key += 20)
		rig_fill(&rig, key, key + 1, 2, 2 * VALUE_BYTES);
	CHECK_AT_MOST(settled_bytes(), RECORDS * (VALUE_BYTES + 8) * 3);
	akv_stats(rig.store, &before);
	rig_fill(&rig, 0, RECORDS, 3, VALUE_BYTES + 20);
	(void) settled_bytes();
	akv_stats(rig.store, &after);
	CHECK_EQ(after.merges, before.merges);
	rig_expect_filled(&rig, 0, RECORDS, 3);
	rig_stop(&rig);
}

static void
put_many(uint64_t count, size_t value_bytes)
{
	for (uint64_t key = 0; key < count; key++)
		CHECK_OK(akv_put(rig.client, rig.keyspace, (AkvSlice){&key, sizeof(key)},
						 rig_pattern(key, value_bytes)));
}

static void
undone_writes_reserve_no_space(void)
{
	AkvConfig config = rig_tiny_config();

	config.cache_bytes = 64 * MB;
	rig_start(&rig, config);
	CHECK_OK(akv_begin(rig.client));
	put_many(1, VALUE_BYTES);

	AkvSavepoint savepoint = akv_savepoint(rig.client);

	put_many(5000, 1000);
	CHECK_OK(akv_rollback(rig.client, savepoint));
	CHECK_OK(akv_commit(rig.client, AKV_COMMIT_GROUP));
	CHECK_AT_MOST(rig_file_bytes(&rig), 1 * MB);
	rig_stop(&rig);
}

static void
the_file_shrinks_after_a_large_abort(void)
{
	start();
	CHECK_OK(akv_begin(rig.client));
	put_many(100 * MB / RIG_MAX_PATTERN_BYTES + 1, RIG_MAX_PATTERN_BYTES);
	akv_abort(rig.client);
	CHECK_AT_MOST(100 * MB, rig_file_bytes(&rig));
	rig_fill(&rig, 0, 1, 0, VALUE_BYTES);
	(void) settled_bytes();
	CHECK_AT_MOST(rig_file_bytes(&rig), 66 * MB);
	rig_stop(&rig);
}

static void
a_store_far_larger_than_the_cache(void)
{
	rig_start(&rig, rig_tiny_config());
	rig_fill(&rig, 0, 40000, 0, 1000);
	CHECK_AT_MOST(100 * 32 * KB * rig.config.max_clients, settled_bytes());
	rig_crash(&rig);
	rig_expect_filled(&rig, 0, 40000, 0);
	CHECK(rig_stats(&rig).cache_misses > 4000);
	rig_stop(&rig);
}

static void
check_rewrites(uint64_t records, size_t value_bytes)
{
	uint64_t file_bytes = 0;

	start();
	rig_fill(&rig, 0, records, 0, value_bytes);

	uint64_t first_bytes = settled_bytes();

	for (uint64_t round = 1; round <= 10; round++)
	{
		rig_fill(&rig, 0, records, round, value_bytes);
		CHECK_AT_MOST(settled_bytes(), first_bytes * 6 / 5);
		if (round == 3)
			file_bytes = rig_file_bytes(&rig);
	}
	CHECK_AT_MOST(rig_file_bytes(&rig), file_bytes);
	rig_expect_filled(&rig, 0, records, 10);
	rig_stop(&rig);
}

static void
updates_do_not_bloat(void)
{
	check_rewrites(RECORDS, VALUE_BYTES);
}

static void
updates_of_large_values_do_not_bloat(void)
{
	check_rewrites(100, 30 * KB);
}

static void
values_that_shrink_and_grow_again_reuse_their_space(void)
{
	start();
	rig_fill(&rig, 0, RECORDS, 0, VALUE_BYTES);

	uint64_t first_bytes = settled_bytes();

	rig_fill(&rig, 0, RECORDS, 1, (size_t) 10 * VALUE_BYTES);

	uint64_t grown_bytes = settled_bytes();

	CHECK_AT_MOST(grown_bytes, first_bytes * 10);
	rig_fill(&rig, 0, RECORDS, 2, VALUE_BYTES);
	rig_fill(&rig, 0, RECORDS, 3, (size_t) 10 * VALUE_BYTES);
	CHECK_AT_MOST(settled_bytes(), grown_bytes * 101 / 100); /* leaves now end elsewhere */
	rig_stop(&rig);
}

static void
a_queue_does_not_bloat(void)
{
	const uint64_t step = RECORDS / 4;
	uint64_t file_bytes = 0;

	start();
	rig_fill(&rig, 0, RECORDS, 0, VALUE_BYTES);

	uint64_t first_bytes = settled_bytes();

	for (uint64_t head = 0; head < 30 * step; head += step)
	{
		rig_fill(&rig, head, head + step, 0, 0);
		rig_fill(&rig, head + RECORDS, head + RECORDS + step, 0, VALUE_BYTES);
		CHECK_AT_MOST(settled_bytes(), first_bytes * 6 / 5);
		if (head == 8 * step)
			file_bytes = rig_file_bytes(&rig);
	}
	CHECK_AT_MOST(rig_file_bytes(&rig), file_bytes);
	rig_stop(&rig);
}

static void
sparse_leaves_are_joined(void)
{
	start();
	rig_fill(&rig, 0, RECORDS, 0, VALUE_BYTES);

	uint64_t first_bytes = settled_bytes();

	for (uint64_t n = 0; n < RECORDS; n += 20)
		rig_fill(&rig, n + 1, n + 20, 0, 0);
	CHECK_AT_MOST(settled_bytes(), first_bytes / 5);
	rig_fill(&rig, 0, RECORDS, 0, 0);
	CHECK_AT_MOST(settled_bytes(), AKV_PAGE_BYTES);
	CHECK_EQ(rig_info(&rig).tombstones, 0);
	rig_stop(&rig);
}

/* Random deletes and inserts at the end, as when a table's indexed columns change. */
static void
scattered_churn_does_not_bloat(void)
{
	static uint64_t keys[RECORDS];
	Rng rng = {tap_seed(1)};
	uint64_t next = RECORDS;

	start();
	rig_fill(&rig, 0, RECORDS, 0, VALUE_BYTES);
	for (uint64_t n = 0; n < RECORDS; n++)
		keys[n] = n;

	uint64_t first_bytes = settled_bytes();

	for (; next < 6 * RECORDS; next++)
	{
		uint64_t *key = &keys[rng_below(&rng, RECORDS)];

		rig_fill(&rig, *key, *key + 1, 0, 0);
		rig_fill(&rig, next, next + 1, 0, VALUE_BYTES);
		*key = next;
		if (next % 2000 == 0)
			CHECK_OK(akv_persist(rig.client, NULL));
	}
	CHECK_AT_MOST(settled_bytes(), first_bytes * 3 / 2);
	rig_stop(&rig);
}

static void
a_drop_gives_space_back(void)
{
	start();

	uint64_t empty_bytes = rig_stats(&rig).used_bytes;

	rig_fill(&rig, 0, RECORDS, 0, VALUE_BYTES);
	rig_fill(&rig, RECORDS, RECORDS + 100, 0, 30 * KB);
	settled_bytes();
	CHECK_OK(akv_keyspace_drop(rig.client, rig.keyspace));
	CHECK_OK(akv_keyspace_open(rig.client, "next", true, &rig.keyspace));
	settled_bytes();
	CHECK_AT_MOST(rig_stats(&rig).used_bytes, empty_bytes + 128 * KB);
	rig_stop(&rig);
}

static void
aborts_give_space_back(void)
{
	uint64_t file_bytes = 0;

	start();
	for (unsigned round = 0; round < 8; round++)
	{
		CHECK_OK(akv_begin(rig.client));
		for (uint64_t n = 0; n < 3000; n++)
			CHECK_OK(akv_put(rig.client, rig.keyspace, NUMBER(n),
							 rig_pattern(n, n % 50 ? 1000 : 30 * KB)));
		akv_abort(rig.client);
		if (round == 1)
			file_bytes = rig_file_bytes(&rig);
	}
	CHECK_AT_MOST(rig_file_bytes(&rig), file_bytes);
	rig_stop(&rig);
}

static void
rewrite_stamped(AkvStamp stamp)
{
	AkvWrite write = hosted_change(&rig, "", "");

	CHECK_OK(akv_begin_stamped(rig.client, stamp));
	for (uint64_t n = 0; n < 3000; n++)
	{
		write.key = NUMBER(n);
		write.value = rig_pattern(stamp << 32 | n, n % 100 ? 300 : 20 * KB);
		CHECK_OK(hosted_try(rig.client, write));
	}
	CHECK_OK(akv_publish(rig.client));
	CHECK_OK(akv_finish(rig.client, true));
}

static void
trimmed_versions_give_space_back(void)
{
	uint64_t file_bytes = 0;

	start();
	for (AkvStamp stamp = 1; stamp <= 16; stamp++)
	{
		rewrite_stamped(stamp);
		CHECK_OK(akv_trim(rig.client, stamp));
		if (stamp % 2 == 0)
			hosted_persist(rig.client, stamp);
		if (stamp == 6)
			file_bytes = rig_file_bytes(&rig);
	}
	CHECK_AT_MOST(rig_file_bytes(&rig), file_bytes * 5 / 4);
	CHECK(akv_has_garbage(rig.store));
	CHECK_OK(akv_trim(rig.client, 17));
	CHECK(!akv_has_garbage(rig.store));
	rig_expect_filled(&rig, 0, 3000, 16);
	rig_stop(&rig);
}

/* The purge comes after the flush, so it asks for another: no commit may ever come to bring one. */
static void
a_host_that_deletes_everything_gets_its_space_back(void)
{
	start();

	uint64_t empty_bytes = rig_stats(&rig).used_bytes;
	AkvWrite write = hosted_change(&rig, "", NULL);

	rig_fill(&rig, 0, RECORDS, 0, 300);
	CHECK_OK(akv_begin_stamped(rig.client, 1));
	for (uint64_t n = 0; n < RECORDS; n++)
	{
		write.key = NUMBER(n);
		CHECK_OK(hosted_try(rig.client, write));
	}
	CHECK_OK(akv_publish(rig.client));
	CHECK_OK(akv_finish(rig.client, true));
	while (akv_unpersisted(rig.store))
		hosted_persist(rig.client, 2);
	CHECK_AT_MOST(rig_stats(&rig).used_bytes, empty_bytes + 128 * KB);
	rig_stop(&rig);
}

static void
many_small_persists_do_not_grow_the_file(void)
{
	uint64_t file_bytes = 0;

	start();
	rig_fill(&rig, 0, 1000, 0, VALUE_BYTES);
	for (uint64_t round = 0; round < 2000; round++)
	{
		rig_fill(&rig, round % 1000, round % 1000 + 1, round / 1000, VALUE_BYTES);
		CHECK_OK(akv_persist(rig.client, NULL));
		if (round == 500)
			file_bytes = rig_file_bytes(&rig);
	}
	CHECK_AT_MOST(rig_file_bytes(&rig), file_bytes);
	rig_crash(&rig);
	rig_expect_filled(&rig, 0, 1000, 1);
	rig_stop(&rig);
}

int
main(void)
{
	RUN(ascending_inserts_fill_their_leaves);
	RUN(values_that_shrink_give_their_room_back);
	RUN(values_that_change_size_come_to_rest);
	RUN(undone_writes_reserve_no_space);
	RUN(the_file_shrinks_after_a_large_abort);
	RUN(a_store_far_larger_than_the_cache);
	RUN(updates_do_not_bloat);
	RUN(updates_of_large_values_do_not_bloat);
	RUN(values_that_shrink_and_grow_again_reuse_their_space);
	RUN(a_queue_does_not_bloat);
	RUN(sparse_leaves_are_joined);
	RUN(scattered_churn_does_not_bloat);
	RUN(a_drop_gives_space_back);
	RUN(aborts_give_space_back);
	RUN(trimmed_versions_give_space_back);
	RUN(a_host_that_deletes_everything_gets_its_space_back);
	RUN(many_small_persists_do_not_grow_the_file);
	return tap_done();
}
