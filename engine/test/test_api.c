/* What akv.h promises about bad arguments, limits, locks, savepoints and persists. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "support/rig.h"

static Rig rig;
static AkvClient *one;
static AkvClient *two;
static AkvKeyspace space;
static const char zeros[AKV_MAX_KEY_BYTES + 1];

/* A failure must say why. */
#define CHECK_REFUSED(call, want)                                                                  \
	(CHECK_STATUS(call, want), CHECK_STATUS(akv_error(one)->status, want),                         \
	 CHECK(akv_error(one)->message[0]))

static void
start(void)
{
	rig_start(&rig, rig_tiny_config());
	one = rig.client;
	two = rig_attach(&rig);
	space = rig.keyspace;
}

static void
start_transactions(void)
{
	start();
	rig_set(&rig, one, "b", "1");
	rig_set(&rig, one, "m", "2");
	CHECK_OK(akv_begin(one));
	CHECK_OK(akv_begin(two));
}

static void
crash(void)
{
	akv_detach(two);
	rig_crash(&rig);
	one = rig.client;
	two = rig_attach(&rig);
}

static AkvStatus
get(AkvClient *client, const char *key)
{
	AkvSlice value;

	return akv_get(client, space, TEXT(key), &value);
}

static AkvStatus
put(AkvClient *client, const char *key)
{
	return akv_put(client, space, TEXT(key), TEXT("new"));
}

static bool
visit_one(void *argument, AkvSlice key, AkvSlice value)
{
	++*(unsigned *) argument;
	return false;
}

static AkvStatus
range(AkvClient *client, const char *from, const char *to)
{
	unsigned visits = 0;
	AkvStatus status =
		akv_getrange(client, space, TEXT(from), to ? TEXT(to) : SLICE_NO_END, visit_one, &visits);

	CHECK(visits <= 1);
	return status;
}

static void
calls_out_of_order_are_refused(void)
{
	start();
	CHECK_REFUSED(get(one, "a"), AKV_INVALID);
	CHECK_REFUSED(put(one, "a"), AKV_INVALID);
	CHECK_REFUSED(range(one, "a", "b"), AKV_INVALID);
	CHECK_REFUSED(akv_delete(one, space, TEXT("a")), AKV_INVALID);
	CHECK_REFUSED(akv_rollback(one, 1000), AKV_INVALID);
	CHECK_REFUSED(akv_commit(one, AKV_COMMIT_WEAK), AKV_INVALID);
	akv_abort(one);
	CHECK_OK(akv_begin(one));
	CHECK_OK(put(one, "a"));
	CHECK_REFUSED(akv_begin(one), AKV_INVALID);
	CHECK_REFUSED(akv_rollback(one, akv_savepoint(one) + 1000), AKV_INVALID);
	CHECK_OK(akv_commit(one, AKV_COMMIT_WEAK));
	rig_expect(&rig, one, "a", "new");
}

static void
bad_arguments_are_refused(void)
{
	AkvSlice wild = {NULL, 3};
	AkvSlice value;

	start_transactions();
	CHECK_REFUSED(akv_put(one, space, wild, TEXT("v")), AKV_INVALID);
	CHECK_REFUSED(akv_put(one, space, TEXT("b"), wild), AKV_INVALID);
	CHECK_REFUSED(akv_get(one, space, wild, &value), AKV_INVALID);
	CHECK_REFUSED(akv_delete(one, space, wild), AKV_INVALID);
	CHECK_REFUSED(akv_getrange(one, space, TEXT("a"), TEXT("z"), NULL, NULL), AKV_INVALID);
	CHECK_OK(put(one, "b"));
	CHECK_REFUSED(akv_commit(one, (AkvCommitMode) 7), AKV_INVALID);
	rig_expect(&rig, one, "b", "1");
}

static void
sizes_past_the_limits_are_refused(void)
{
	AkvSlice longest = {zeros, AKV_MAX_KEY_BYTES};
	AkvSlice too_long = {zeros, AKV_MAX_KEY_BYTES + 1};
	AkvSlice value;
	unsigned visits = 0;

	start_transactions();
	CHECK_OK(akv_put(one, space, longest, TEXT("v")));
	CHECK_REFUSED(akv_put(one, space, too_long, TEXT("v")), AKV_LIMIT);
	CHECK_REFUSED(akv_get(one, space, too_long, &value), AKV_LIMIT);
	CHECK_REFUSED(akv_delete(one, space, too_long), AKV_LIMIT);
	CHECK_REFUSED(
		akv_getrange(one, space, (AkvSlice){zeros, 9999}, SLICE_NO_END, visit_one, &visits),
		AKV_LIMIT);
	CHECK_REFUSED(
		akv_getrange(one, space, SLICE_EMPTY, (AkvSlice){zeros, 9999}, visit_one, &visits),
		AKV_LIMIT);
	CHECK_REFUSED(akv_put(one, space, longest, (AkvSlice){zeros, AKV_MAX_VALUE_BYTES + 1}),
				  AKV_LIMIT);
	CHECK_REFUSED(akv_put(one, space, longest, (AkvSlice){zeros, ((size_t) 1 << 32) + 1}),
				  AKV_LIMIT);
	CHECK_OK(akv_commit(one, AKV_COMMIT_WEAK));
	CHECK_OK(akv_get(two, space, longest, &value));
	CHECK(slice_equal(value, TEXT("v")));
}

static void
empty_slices_need_no_pointer(void)
{
	AkvSlice nothing = {NULL, 0};
	AkvSlice value = TEXT("unset");
	unsigned visits = 0;

	start_transactions();
	CHECK_OK(akv_put(one, space, nothing, nothing));
	CHECK_OK(akv_commit(one, AKV_COMMIT_GROUP));
	CHECK_OK(akv_get(two, space, nothing, &value));
	CHECK_EQ(value.size, 0);
	CHECK_OK(akv_getrange(two, space, nothing, TEXT("a"), visit_one, &visits));
	CHECK_EQ(visits, 1);
}

static void
empty_ranges_visit_and_lock_nothing(void)
{
	unsigned visits = 0;

	start_transactions();
	CHECK_OK(akv_getrange(one, space, TEXT("b"), TEXT("b"), visit_one, &visits));
	CHECK_OK(akv_getrange(one, space, TEXT("z"), TEXT("a"), visit_one, &visits));
	CHECK_OK(akv_getrange(one, space, SLICE_EMPTY, SLICE_EMPTY, visit_one, &visits));
	CHECK_EQ(visits, 0);
	CHECK_OK(put(two, "b"));
}

static void
a_value_just_read_can_be_written(void)
{
	AkvSlice value;

	start_transactions();
	CHECK_OK(akv_put(one, space, TEXT("big"), rig_pattern(7, 30 * KB)));
	CHECK_OK(akv_get(one, space, TEXT("big"), &value));
	CHECK_OK(akv_put(one, space, TEXT("m"), value));
	CHECK_OK(akv_get(one, space, TEXT("m"), &value));
	CHECK_EQ(rig_pattern_number(value), 7);
}

static void
keyspaces_are_found_by_name(void)
{
	char name[AKV_MAX_NAME_BYTES + 2] = {0};
	AkvKeyspace longest;
	AkvKeyspace found;

	start();
	CHECK_STATUS(akv_keyspace_open(one, "mai", false, &found), AKV_NO_KEYSPACE);
	CHECK_REFUSED(akv_keyspace_open(one, NULL, true, &found), AKV_INVALID);
	memset(name, 'n', AKV_MAX_NAME_BYTES + 1);
	CHECK_REFUSED(akv_keyspace_open(one, name, true, &found), AKV_LIMIT);
	name[AKV_MAX_NAME_BYTES] = '\0';
	CHECK_OK(akv_keyspace_open(one, name, true, &longest));
	CHECK_OK(akv_persist(one, NULL));
	CHECK_OK(akv_keyspace_open(one, "lost", true, &found));
	crash();
	CHECK_STATUS(akv_keyspace_open(one, "lost", false, &found), AKV_NO_KEYSPACE);
	CHECK_OK(akv_keyspace_open(one, name, false, &found));
	CHECK_EQ(found, longest);
	CHECK_OK(akv_keyspace_open(one, "main", true, &found));
	CHECK_EQ(found, space);
}

static void
a_dropped_keyspace_is_gone(void)
{
	const AkvKeyspace strangers[] = {0, 12345, UINT64_MAX};
	AkvKeyspace successor;

	start_transactions();
	CHECK_OK(put(two, "b"));
	CHECK_OK(akv_keyspace_drop(one, space));
	CHECK_OK(akv_keyspace_open(one, "main", true, &successor));
	CHECK(successor != space);
	CHECK_REFUSED(akv_keyspace_drop(one, space), AKV_NO_KEYSPACE);
	CHECK_REFUSED(get(one, "m"), AKV_NO_KEYSPACE);
	CHECK_REFUSED(put(one, "m"), AKV_NO_KEYSPACE);
	CHECK_REFUSED(range(one, "m", NULL), AKV_NO_KEYSPACE);
	for (size_t i = 0; i < LENGTH(strangers); i++)
		CHECK_REFUSED(akv_put(one, strangers[i], TEXT("k"), TEXT("v")), AKV_NO_KEYSPACE);
	akv_abort(one);

	/* The pending write goes with its keyspace, and not into the one that took its place. */
	CHECK_OK(akv_commit(two, AKV_COMMIT_GROUP));
	rig.keyspace = successor;
	rig_expect_filled(&rig, 0, 0, 0);
	rig_verify(one);
}

static void
keyspaces_are_limited(void)
{
	AkvKeyspace last = 0;
	AkvKeyspace extra;
	char name[20];

	start();
	for (uint32_t i = 1; i < rig.config.max_keyspaces; i++)
	{
		snprintf(name, sizeof name, "%u", i);
		CHECK_OK(akv_keyspace_open(one, name, true, &last));
	}
	CHECK_REFUSED(akv_keyspace_open(one, "extra", true, &extra), AKV_LIMIT);
	rig_set(&rig, one, "k", "v");
	CHECK_OK(akv_keyspace_drop(one, last));
	CHECK_OK(akv_keyspace_open(one, "extra", true, &extra));
	CHECK_OK(akv_persist(one, NULL));

	AkvStore *store;
	AkvError error;

	CHECK_OK(akv_create(&(AkvConfig){.max_keyspaces = 4}, &store, &error));
	CHECK_STATUS(akv_open(store, &rig.io, &error), AKV_LIMIT);
	akv_destroy(store);
}

/* Several pages of the directory, with holes, and more drops than may wait for a persist. */
static void
thousands_of_keyspaces_come_and_go(void)
{
	static AkvKeyspace ids[5000];
	const uint8_t label[AKV_MAX_NAME_BYTES] = {0};
	AkvKeyspaceInfo info;

	rig_start(&rig, (AkvConfig){.cache_bytes = 1 * MB});
	for (uint64_t i = 0; i < LENGTH(ids); i++)
	{
		CHECK_OK(akv_keyspace_create(rig.client, label, &ids[i]));
		rig.keyspace = ids[i];
		if (i % 10 < 2)
			rig_fill(&rig, i, i + 1, 0, 20);
	}
	for (size_t i = 0; i < LENGTH(ids); i++)
		if (i % 10 != 0)
			CHECK_OK(akv_keyspace_drop(rig.client, ids[i]));
	CHECK_OK(akv_keyspace_create(rig.client, label, &rig.keyspace));
	CHECK_OK(akv_persist(rig.client, NULL));
	rig_crash(&rig);
	rig_expect_filled(&rig, 0, 0, 0);
	for (uint64_t i = 0; i < LENGTH(ids); i++)
	{
		rig.keyspace = ids[i];
		CHECK_EQ(akv_keyspace_info(rig.store, ids[i], &info), i % 10 == 0);
		if (i % 10 == 0)
			rig_expect_filled(&rig, i, i + 1, 0);
	}
	rig_stop(&rig);
}

/* More than one word of the lock table's bitmaps. */
static void
each_of_many_readers_holds_its_lock(void)
{
	AkvClient *readers[200];

	rig_start(&rig, (AkvConfig){.cache_bytes = 1, .max_clients = LENGTH(readers) + 1});
	space = rig.keyspace;
	for (size_t i = 0; i < LENGTH(readers); i++)
	{
		readers[i] = rig_attach(&rig);
		CHECK_OK(akv_begin(readers[i]));
		CHECK_STATUS(get(readers[i], "k"), AKV_NOT_FOUND);
		CHECK_OK(akv_put(readers[i], space, NUMBER(i), rig_pattern(i, 3000)));
	}
	CHECK_OK(akv_begin(rig.client));
	for (size_t i = 0; i < LENGTH(readers); i++)
	{
		CHECK_STATUS(put(rig.client, "k"), AKV_CONFLICT);
		CHECK_OK(akv_commit(readers[i], AKV_COMMIT_WEAK));
		akv_detach(readers[i]);
	}
	CHECK_OK(put(rig.client, "k"));
	akv_abort(rig.client);
	rig_expect_filled(&rig, 0, LENGTH(readers), 0);
	rig_stop(&rig);
}

static void
clients_are_limited(void)
{
	AkvConfig config = rig_tiny_config();
	AkvClient *extra;
	AkvError error;

	config.max_clients = 2;
	rig_start(&rig, config);
	space = rig.keyspace;
	two = rig_attach(&rig);
	CHECK_STATUS(akv_attach(rig.store, &rig.io, &extra, &error), AKV_LIMIT);
	CHECK_OK(akv_begin(two));
	CHECK_OK(put(two, "b"));
	akv_detach(two);
	rig_expect(&rig, rig.client, "b", NULL);
	two = rig_attach(&rig);
	rig_set(&rig, two, "b", "1");
}

static void
a_store_opens_once_and_before_use(void)
{
	AkvError error;

	rig_start_file(&rig);
	CHECK_OK(akv_create(&(AkvConfig){0}, &rig.store, &error));
	CHECK_STATUS(akv_attach(rig.store, &rig.io, &one, &error), AKV_INVALID);
	CHECK_OK(akv_open(rig.store, &rig.io, &error));
	CHECK_STATUS(akv_open(rig.store, &rig.io, &error), AKV_INVALID);
	rig.client = rig_attach(&rig);
	rig_stop(&rig);
}

static void
absurd_configurations_are_refused(void)
{
	const AkvConfig configs[] = {{.cache_bytes = SIZE_MAX},		  {.skip_list_bytes = SIZE_MAX},
								 {.max_store_bytes = UINT64_MAX}, {.max_clients = UINT32_MAX},
								 {.max_keyspaces = UINT32_MAX},	  {.merge_threads = UINT32_MAX}};

	for (size_t i = 0; i < LENGTH(configs); i++)
	{
		AkvStore *store;
		AkvError error = {0};

		tap_context("configuration %zu", i);
		CHECK(akv_create(&configs[i], &store, &error) != AKV_OK);
		CHECK(error.message[0]);
	}
}

static void
a_full_store_still_deletes(void)
{
	AkvConfig config = rig_tiny_config();
	AkvStatus status = AKV_OK;
	uint64_t stored = 0;

	config.max_store_bytes = 16 * MB;
	rig_start(&rig, config);
	for (one = rig.client; status == AKV_OK; stored += status == AKV_OK)
	{
		CHECK_OK(akv_begin(one));
		status = akv_put(one, rig.keyspace, NUMBER(stored), rig_pattern(stored, 1000));
		if (status == AKV_OK)
			status = akv_commit(one, AKV_COMMIT_WEAK);
		akv_abort(one);
	}
	CHECK(status == AKV_LIMIT || status == AKV_NO_SPACE);
	CHECK(stored > 2000);
	CHECK_OK(akv_persist(one, NULL));
	CHECK(rig_file_bytes(&rig) <= config.max_store_bytes);
	rig_expect_filled(&rig, 0, stored, 0);
	for (uint64_t first = 0; first < 2000; first += 50)
	{
		rig_fill(&rig, first, first + 50, 0, 0);
		CHECK_OK(akv_persist(one, NULL));
	}
	rig_fill(&rig, stored, stored + 500, 0, 1000);
	rig_expect_filled(&rig, 2000, stored + 500, 0);
	rig_stop(&rig);
}

static void
a_file_has_one_user(void)
{
	char path[] = "/tmp/akv_test_XXXXXX";
	AkvIo first;
	AkvIo second;
	AkvError error;

	close(mkstemp(path));
	CHECK_OK(akv_file_open(path, &first, &error));

	AkvStatus while_open = akv_file_open(path, &second, &error);

	akv_file_close(&first);

	AkvStatus once_closed = akv_file_open(path, &second, &error);

	unlink(path);
	CHECK_STATUS(while_open, AKV_AGAIN);
	CHECK_OK(once_closed);
	akv_file_close(&second);
	CHECK_STATUS(akv_file_open("no/such/folder/store", &first, &error), AKV_IO);
	CHECK_EQ(error.os_error, ENOENT);
}

static void
reads_share_and_writes_exclude(void)
{
	start_transactions();
	CHECK_OK(get(one, "b"));
	CHECK_OK(get(two, "b"));
	CHECK_STATUS(put(one, "b"), AKV_CONFLICT);
	CHECK_STATUS(akv_delete(two, space, TEXT("b")), AKV_CONFLICT);
	CHECK_OK(put(one, "m"));
	CHECK_STATUS(get(two, "m"), AKV_CONFLICT);
	CHECK_STATUS(put(two, "m"), AKV_CONFLICT);
	CHECK_OK(akv_error(two)->status);
	akv_abort(two);
	CHECK_OK(put(one, "b"));
	CHECK_OK(akv_commit(one, AKV_COMMIT_WEAK));
	rig_expect(&rig, two, "b", "new");
}

static void
a_missing_key_is_locked_too(void)
{
	start_transactions();
	CHECK_STATUS(get(one, "c"), AKV_NOT_FOUND);
	CHECK_STATUS(put(two, "c"), AKV_CONFLICT);
	CHECK_OK(akv_delete(one, space, TEXT("d")));
	CHECK_STATUS(put(two, "d"), AKV_CONFLICT);
	CHECK_OK(put(one, "e"));
	CHECK_OK(put(two, "f"));
}

static void
a_range_locks_exactly_its_interval(void)
{
	AkvKeyspace other;

	start_transactions();
	CHECK_OK(range(one, "c", "k"));
	CHECK_OK(range(two, "a", "d"));
	CHECK_STATUS(put(two, "c"), AKV_CONFLICT);
	CHECK_STATUS(put(two, "jzz"), AKV_CONFLICT);
	CHECK_OK(put(two, "bzz"));
	CHECK_OK(put(two, "k"));
	CHECK_OK(put(one, "e"));
	CHECK_STATUS(range(one, "k", "l"), AKV_CONFLICT);
	CHECK_OK(range(one, "ka", NULL));
	CHECK_STATUS(put(two, "\xff\xff"), AKV_CONFLICT);
	CHECK_OK(akv_keyspace_open(two, "other", true, &other));
	CHECK_OK(akv_put(two, other, TEXT("e"), TEXT("v")));
	CHECK_OK(akv_commit(one, AKV_COMMIT_WEAK));
	CHECK_OK(put(two, "c"));
}

static void
rollback_keeps_locks(void)
{
	start_transactions();

	AkvSavepoint savepoint = akv_savepoint(one);

	CHECK_OK(put(one, "a"));
	CHECK_OK(get(one, "b"));
	CHECK_OK(range(one, "x", "y"));
	CHECK_OK(akv_rollback(one, savepoint));
	CHECK_STATUS(get(two, "a"), AKV_CONFLICT);
	CHECK_STATUS(put(two, "b"), AKV_CONFLICT);
	CHECK_STATUS(put(two, "x"), AKV_CONFLICT);
	CHECK_STATUS(get(one, "a"), AKV_NOT_FOUND);
	CHECK_OK(akv_commit(one, AKV_COMMIT_WEAK));
	CHECK_STATUS(get(two, "a"), AKV_NOT_FOUND);
}

static void
a_huge_transaction_keeps_every_lock(void)
{
	const uint64_t keys = 20000;
	AkvSlice value;

	start_transactions();
	for (uint64_t n = 0; n < keys; n++)
	{
		if (n % 2)
			CHECK_OK(akv_put(one, space, NUMBER(n * 2), rig_pattern(n, 100)));
		else
			CHECK_STATUS(akv_get(one, space, NUMBER(n * 2), &value), AKV_NOT_FOUND);
	}
	for (uint64_t n = 0; n < keys; n += 7)
	{
		CHECK_STATUS(akv_delete(two, space, NUMBER(n * 2)), AKV_CONFLICT);
		CHECK_STATUS(akv_get(two, space, NUMBER(n * 2), &value),
					 n % 2 ? AKV_CONFLICT : AKV_NOT_FOUND);
		CHECK_OK(akv_delete(two, space, NUMBER(n * 2 + 1)));
	}
	akv_abort(one);
	CHECK_OK(akv_delete(two, space, NUMBER(2)));
}

/* After an insert a client expects another, and trusts the leaf's filter if it lacks the key. */
static void
overwrites_between_inserts_find_their_keys(void)
{
	const uint64_t keys = 5003;
	Rig own;

	rig_start(&own, (AkvConfig){.skip_list_bytes = 32 * KB});
	for (uint64_t n = 0; n < keys; n++)
	{
		uint64_t key = n * 1999 % keys;
		uint64_t older = n / 2 * 1999 % keys;

		rig_fill(&own, key, key + 1, 1, 100);
		rig_fill(&own, older, older + 1, 1, 100);
	}
	CHECK_EQ(rig_info(&own).records, keys);
	rig_expect_filled(&own, 0, keys, 1);
	rig_stop(&own);
}

static void
a_persist_leaves_out_the_open_transaction(void)
{
	start_transactions();
	for (uint64_t n = 0; n < 5000; n++)
		CHECK_OK(akv_put(one, space, NUMBER(n), rig_pattern(n, 200)));
	CHECK_OK(akv_persist(one, NULL));
	CHECK_OK(akv_commit(one, AKV_COMMIT_WEAK));
	CHECK_EQ(rig_info(&rig).records, 5002);
	crash();
	CHECK_EQ(rig_info(&rig).records, 2);
	rig_verify(one);
}

static void
a_needless_persist_writes_nothing(void)
{
	uint64_t first;
	uint64_t second;

	start();
	rig_set(&rig, one, "k", "v");
	CHECK_OK(akv_persist(one, &first));

	uint64_t written = rig_stats(&rig).bytes_written;

	rig_expect(&rig, one, "k", "v");
	CHECK_OK(akv_begin(one));
	CHECK_OK(put(one, "k"));
	akv_abort(one);
	CHECK_OK(akv_begin(one));
	CHECK_OK(get(one, "k"));
	CHECK_OK(akv_commit(one, AKV_COMMIT_GROUP));
	CHECK_OK(akv_persist(one, &second));
	CHECK_EQ(second, first);
	CHECK_EQ(rig_stats(&rig).bytes_written, written);
	crash();
	CHECK_OK(akv_persist(one, &second));
	CHECK_EQ(second, first);
}

static void
statistics_count_what_is_at_risk(void)
{
	start();

	AkvStats before = rig_stats(&rig);

	rig_set(&rig, one, "a", "1");
	rig_set(&rig, two, "b", "2");
	rig_expect(&rig, one, "a", "1");

	AkvStats during = rig_stats(&rig);

	CHECK_EQ(during.commits, 2);
	CHECK_EQ(during.commits_at_risk, 2);
	CHECK(during.oldest_at_risk_us > 0);
	CHECK_EQ(during.bytes_written, before.bytes_written);
	CHECK_OK(akv_persist(one, NULL));

	AkvStats after = rig_stats(&rig);

	CHECK_EQ(after.commits_at_risk, 0);
	CHECK_EQ(after.oldest_at_risk_us, 0);
	CHECK_EQ(after.persists, before.persists + 1);
	CHECK_EQ(after.durable_epoch, before.durable_epoch + 1);
	CHECK(after.last_persist_end_us > 0 && after.bytes_written > before.bytes_written);
	CHECK_EQ(after.used_bytes + after.free_bytes, rig_file_bytes(&rig));
}

int
main(void)
{
	RUN(calls_out_of_order_are_refused);
	RUN(bad_arguments_are_refused);
	RUN(sizes_past_the_limits_are_refused);
	RUN(empty_slices_need_no_pointer);
	RUN(empty_ranges_visit_and_lock_nothing);
	RUN(a_value_just_read_can_be_written);
	RUN(keyspaces_are_found_by_name);
	RUN(a_dropped_keyspace_is_gone);
	RUN(keyspaces_are_limited);
	RUN(thousands_of_keyspaces_come_and_go);
	RUN(each_of_many_readers_holds_its_lock);
	RUN(clients_are_limited);
	RUN(a_store_opens_once_and_before_use);
	RUN(absurd_configurations_are_refused);
	RUN(a_full_store_still_deletes);
	RUN(a_file_has_one_user);
	RUN(reads_share_and_writes_exclude);
	RUN(a_missing_key_is_locked_too);
	RUN(a_range_locks_exactly_its_interval);
	RUN(rollback_keeps_locks);
	RUN(a_huge_transaction_keeps_every_lock);
	RUN(overwrites_between_inserts_find_their_keys);
	RUN(a_persist_leaves_out_the_open_transaction);
	RUN(a_needless_persist_writes_nothing);
	RUN(statistics_count_what_is_at_risk);
	return tap_done();
}
