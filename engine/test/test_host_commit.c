/* The life of a host's set, across crashes too; horizons; loading; and the persist's hooks. */
#include <string.h>

#include "support/hosted.h"

#define BULK 4000

static Rig rig;
static AkvClient *writer;

static void
start(void)
{
	rig_start(&rig, rig_tiny_config());
	writer = rig_attach(&rig);
	hosted_commit(&rig, 5, "k", "old");
}

static void
crash(void)
{
	akv_detach(writer);
	rig_crash(&rig);
	writer = rig_attach(&rig);
}

static void
persist_and_crash(void)
{
	CHECK_OK(akv_persist(rig.client, NULL));
	crash();
	rig_verify(rig.client);
}

static void
prepare(void)
{
	CHECK_OK(akv_seal(writer));
	akv_leave(writer);
}

static AkvStatus
probe(AkvSlice key, AkvLockMode mode, AkvLockReport *report)
{
	AkvWrite write = {.keyspace = rig.keyspace, .key = key, .action = AKV_PROBE, .mode = mode};

	return akv_write(rig.client, &write, report);
}

static void
add_bulk(void)
{
	AkvWrite write = hosted_change(&rig, "", "");

	for (uint64_t n = 0; n < BULK; n++)
	{
		write.key = NUMBER(n);
		write.value = rig_pattern(n, n % 500 ? 150 : 30 * KB);
		write.fresh = n % 2;
		CHECK_OK(hosted_try(writer, write));
	}
}

static void
check_view(AkvView view, const char *want)
{
	AkvBatch batch = {0};

	view.judge = hosted_take_all;
	CHECK_OK(akv_read(rig.client, rig.keyspace, &view, TEXT("k"), &batch));
	if (strcmp(hosted_describe(&batch), want) != 0)
		FAIL("the view has '%s', not '%s'", hosted_describe(&batch), want);
	akv_batch_free(&batch);
}

static void
readers_see_each_stage_of_a_commit(void)
{
	CHECK_EQ(akv_savepoint(writer), 0);
	hosted_start(&rig, writer, 10, "k", "new");
	check_view((AkvView){0}, "5=old");
	check_view((AkvView){.own_stamp = 10}, "10po=new 5=old");
	check_view((AkvView){.all_pending = true}, "10p=new 5=old");
	CHECK(!akv_any_published(rig.store, true));
	CHECK_OK(akv_publish(writer));
	CHECK(akv_any_published(rig.store, false));
	check_view((AkvView){.settled_below = 6}, "10pu=new 5=old");
	CHECK_OK(akv_decide(rig.client, 10, true));
	check_view((AkvView){0}, "10puc=new 5=old");
	CHECK_OK(akv_finish(writer, true));
	CHECK(!akv_any_published(rig.store, true));
	check_view((AkvView){.settled_below = 10}, "10=new 5=old");
	check_view((AkvView){.settled_below = 11}, "10=new");
	CHECK_OK(akv_decide(rig.client, 10, false));
	CHECK_OK(akv_finish(writer, true));
	CHECK_VERSIONS(&rig, "k", "10=new 5=old");
}

static void
a_set_decided_against_is_hidden(void)
{
	hosted_start(&rig, writer, 10, "k", "new");
	CHECK_OK(akv_publish(writer));
	CHECK_OK(akv_decide(rig.client, 10, false));
	check_view((AkvView){0}, "5=old");
	CHECK_OK(akv_finish(writer, false));
	CHECK_VERSIONS(&rig, "k", "5=old");
}

static void
a_crash_discards_sets_that_are_not_sealed(void)
{
	hosted_start(&rig, writer, 10, "k", "new");
	add_bulk();
	CHECK_OK(akv_publish(writer));
	persist_and_crash();
	CHECK_EQ(akv_left_count(rig.store), 0);
	CHECK_VERSIONS(&rig, "k", "5=old");
	CHECK_EQ(rig_info(&rig).records, 1);
}

static void
a_seal_is_durable_only_after_a_persist(void)
{
	CHECK_OK(akv_persist(rig.client, NULL));
	hosted_start(&rig, writer, 10, "k", "new");
	CHECK(!akv_unpersisted(rig.store));
	prepare();
	CHECK(akv_unpersisted(rig.store));
	crash();
	CHECK_EQ(akv_left_count(rig.store), 0);
	CHECK_VERSIONS(&rig, "k", "5=old");
}

static void
a_sealed_set_is_recovered_with_its_locks(void)
{
	AkvWrite shared = hosted_lock(&rig, "shared", AKV_SHARE);
	AkvLockReport report;
	uint32_t position = 0;
	AkvStamp stamp;

	hosted_start(&rig, writer, 10, "k", "new");

	AkvSavepoint savepoint = akv_savepoint(writer);

	CHECK_OK(hosted_try(writer, hosted_change(&rig, "k", "undone")));
	CHECK_OK(akv_rollback(writer, savepoint));
	shared.note = (AkvNote){{1, 2, 3, 4}};
	CHECK_OK(hosted_try(writer, shared));
	CHECK_OK(akv_lock_interval(writer, rig.keyspace, TEXT("x"), TEXT("y"), &shared.note, &report));
	prepare();
	persist_and_crash();
	persist_and_crash();
	CHECK(akv_next_left(rig.store, &position, &stamp) && stamp == 10);
	CHECK(!akv_next_left(rig.store, &position, &stamp));
	CHECK(akv_any_published(rig.store, true) && !akv_any_published(rig.store, false));
	CHECK_VERSIONS(&rig, "k", "10pul=new 5=old");
	CHECK_OK(probe(TEXT("shared"), AKV_SHARE, &report));
	CHECK_STATUS(probe(TEXT("shared"), AKV_UPDATE, &report), AKV_CONFLICT);
	CHECK(report.holder.flags & AKV_LEFT && report.holder.note.words[3] == 4);
	CHECK_STATUS(probe(TEXT("xx"), AKV_UPDATE, &report), AKV_CONFLICT);
	CHECK_OK(probe(TEXT("y"), AKV_UPDATE, &report));
	CHECK_OK(akv_settle(rig.client, 10, true));
	CHECK_VERSIONS(&rig, "k", "10=new 5=old");
	CHECK_OK(probe(TEXT("xx"), AKV_UPDATE, &report));
}

static void
a_crash_brings_back_a_set_until_its_end_is_persisted(void)
{
	hosted_start(&rig, writer, 10, "k", "new");
	CHECK_OK(akv_seal(writer));
	CHECK_OK(akv_persist(writer, NULL));
	CHECK_STATUS(akv_settle(rig.client, 10, true), AKV_AGAIN);
	CHECK_OK(akv_finish(writer, true));
	crash();
	CHECK_VERSIONS(&rig, "k", "10pul=new 5=old");
	CHECK_OK(akv_settle(rig.client, 10, false));
	CHECK_OK(akv_settle(rig.client, 10, true));
	CHECK_VERSIONS(&rig, "k", "5=old");
	crash();
	CHECK_EQ(akv_left_count(rig.store), 1);
	CHECK_OK(akv_settle(rig.client, 10, false));
	persist_and_crash();
	CHECK_EQ(akv_left_count(rig.store), 0);
	CHECK_VERSIONS(&rig, "k", "5=old");
}

static void
a_large_sealed_set_is_recovered_and_applied(void)
{
	AkvLockReport report;

	hosted_start(&rig, writer, 10, "k", NULL);
	add_bulk();
	prepare();
	persist_and_crash();
	for (uint64_t n = 0; n < BULK; n += 37)
		CHECK_STATUS(probe(NUMBER(n), AKV_KEY_SHARE, &report), AKV_CONFLICT);
	CHECK_OK(akv_settle(rig.client, 10, true));
	rig_expect_filled(&rig, 0, BULK, 0);
	persist_and_crash();
	CHECK_EQ(akv_left_count(rig.store), 0);
	rig_expect_filled(&rig, 0, BULK, 0);
}

static void
a_client_with_a_set_settles_others(void)
{
	const char *keys[RIG_LEFT_SETS] = {"a", "b", "c", "d", "e", "f", "g", "h"};

	for (size_t i = 0; i < RIG_LEFT_SETS; i++)
	{
		hosted_start(&rig, writer, 10 + i, keys[i], "x");
		prepare();
	}
	persist_and_crash();
	CHECK_EQ(akv_left_count(rig.store), RIG_LEFT_SETS);
	hosted_start(&rig, writer, 50, "k", "mine");
	for (size_t i = 0; i < RIG_LEFT_SETS; i++)
		CHECK_OK(akv_settle(writer, 10 + i, i % 2));
	CHECK_VERSIONS(&rig, "a", "");
	CHECK_VERSIONS(&rig, "b", "11=x");
	CHECK_VERSIONS(&rig, "k", "50p=mine 5=old");
	CHECK_EQ(akv_pending_writes(writer), 1);
	CHECK_EQ(rig_info(&rig).records, 1 + RIG_LEFT_SETS / 2);
}

static void
a_sealed_set_outlives_its_keyspace(void)
{
	hosted_start(&rig, writer, 10, "k", "new");
	prepare();
	CHECK_OK(akv_keyspace_drop(rig.client, rig.keyspace));
	persist_and_crash();
	CHECK_OK(akv_keyspace_open(rig.client, "next", true, &rig.keyspace));
	CHECK_VERSIONS(&rig, "k", "");
	CHECK_OK(akv_settle(rig.client, 10, true));
	CHECK_VERSIONS(&rig, "k", "");
	persist_and_crash();
}

static void
a_fresh_key_that_is_deleted_leaves_a_trace_only_with_a_value(void)
{
	AkvWrite insert = hosted_change(&rig, "vanishes", "x");
	AkvWrite forward = hosted_change(&rig, "moved", NULL);

	insert.fresh = true;
	forward.value = TEXT("there");
	CHECK_OK(akv_begin_stamped(writer, 10));
	CHECK_OK(hosted_try(writer, insert));
	CHECK_OK(hosted_try(writer, hosted_change(&rig, "vanishes", NULL)));
	insert.key = forward.key;
	CHECK_OK(hosted_try(writer, insert));
	CHECK_OK(hosted_try(writer, forward));
	CHECK_OK(akv_publish(writer));
	CHECK_OK(akv_finish(writer, true));
	CHECK_VERSIONS(&rig, "vanishes", "");
	CHECK_VERSIONS(&rig, "moved", "10d=there");
	CHECK_EQ(rig_info(&rig).records, 1);
	CHECK_EQ(rig_info(&rig).tombstones, 1);
}

static void
versions_go_once_their_successor_is_below_the_horizon(void)
{
	hosted_commit(&rig, 10, "k", "newer");
	hosted_commit(&rig, 20, "k", "newest");
	CHECK_OK(akv_trim(rig.client, 10));
	CHECK_VERSIONS(&rig, "k", "20=newest 10=newer 5=old");
	CHECK_OK(akv_trim(rig.client, 20));
	CHECK_VERSIONS(&rig, "k", "20=newest 10=newer");
	CHECK_OK(akv_trim(rig.client, 21));
	CHECK_VERSIONS(&rig, "k", "20=newest");
}

static void
a_restart_keeps_only_the_newest_version(void)
{
	hosted_commit(&rig, 10, "k", "new");
	persist_and_crash();
	for (AkvStamp stamp = 20; stamp < 30; stamp++)
		hosted_commit(&rig, stamp, "other", "fills the version log anew");
	CHECK_VERSIONS(&rig, "k", "10=new");
}

static void
tombstones_are_purged_below_the_durable_horizon(void)
{
	hosted_persist(rig.client, 6);
	hosted_commit(&rig, 10, "k", NULL);
	hosted_persist(rig.client, 10);
	CHECK_VERSIONS(&rig, "k", "10d= 5=old");
	CHECK_OK(akv_trim(rig.client, 11));
	CHECK_OK(akv_merge(rig.client));
	CHECK_VERSIONS(&rig, "k", "10d=");
	CHECK_EQ(akv_durable_horizon(rig.store), 10);
	hosted_persist(rig.client, 11);
	CHECK_EQ(akv_durable_horizon(rig.store), 11);
	CHECK_OK(akv_merge(rig.client));
	CHECK_VERSIONS(&rig, "k", "");
	CHECK_EQ(rig_info(&rig).tombstones, 0);
	hosted_persist(rig.client, 3);
	CHECK_EQ(akv_durable_horizon(rig.store), 11);
}

static void
tombstones_from_before_a_restart_are_purged(void)
{
	hosted_commit(&rig, 10, "k", NULL);
	persist_and_crash();
	CHECK_EQ(akv_durable_horizon(rig.store), 1);
	CHECK_EQ(rig_info(&rig).tombstones, 1);
	hosted_persist(rig.client, 11);
	CHECK_OK(akv_merge(rig.client));
	CHECK_EQ(rig_info(&rig).tombstones, 0);
	CHECK_VERSIONS(&rig, "k", "");
}

static void
loading_keeps_a_history(void)
{
	hosted_start(&rig, writer, 50, "k", "pending");
	CHECK_OK(akv_load(writer, rig.keyspace, TEXT("l"), TEXT("first"), 7, false));
	CHECK_OK(akv_load(writer, rig.keyspace, TEXT("l"), TEXT("second"), 6, false));
	CHECK_OK(akv_load(writer, rig.keyspace, TEXT("l"), TEXT("there"), 9, true));
	for (uint64_t n = 0; n < BULK; n++)
		CHECK_OK(akv_load(writer, rig.keyspace, NUMBER(n), rig_pattern(n, n % 500 ? 150 : 30 * KB),
						  8, false));
	CHECK_OK(akv_finish(writer, false));
	CHECK_VERSIONS(&rig, "l", "9d=there 6=second 7=first");
	hosted_commit(&rig, 60, "k", NULL);
	persist_and_crash();
	rig_expect_filled(&rig, 0, BULK, 0);
	CHECK_EQ(rig_info(&rig).records, BULK);
}

static bool
sign_and_go_on(void *argument, AkvIdentity *identity)
{
	memset(identity->host, 'h', sizeof identity->host);
	return *(bool *) argument;
}

static void
note_flush(void *argument, const AkvIdentity *identity)
{
	CHECK_EQ(identity->epoch, rig_stats(&rig).durable_epoch);
	*(bool *) argument = false;
}

static void
hooks_sign_or_cancel_a_persist(void)
{
	bool go_on = false;
	AkvPersist persist = {.horizon = 9,
						  .before_flush = sign_and_go_on,
						  .after_flush = note_flush,
						  .argument = &go_on};
	AkvIdentity before;
	AkvIdentity after;

	akv_identity(rig.store, &before);
	CHECK_STATUS(akv_persist_hosted(rig.client, &persist), AKV_CANCELLED);
	akv_identity(rig.store, &after);
	CHECK(after.store_id != 0 && after.epoch == before.epoch && after.host[0] == 0);
	CHECK(akv_unpersisted(rig.store) && akv_durable_horizon(rig.store) < 9);
	CHECK_EQ(rig_stats(&rig).commits_at_risk, 1);

	go_on = true;
	CHECK_OK(akv_persist_hosted(rig.client, &persist));
	CHECK(persist.flushed && !go_on);
	CHECK_OK(akv_persist_hosted(rig.client, &persist));
	CHECK(!persist.flushed);

	uint64_t epoch = persist.epoch;

	go_on = persist.force = true;
	CHECK_OK(akv_persist_hosted(rig.client, &persist));
	CHECK(persist.flushed && persist.epoch == epoch + 1);
	crash();
	akv_identity(rig.store, &after);
	CHECK(after.store_id == before.store_id && after.epoch == persist.epoch);
	CHECK_EQ(after.host[AKV_HOST_BYTES - 1], 'h');
	CHECK_VERSIONS(&rig, "k", "5=old");
}

static void
keyspaces_have_labels_and_words(void)
{
	const uint8_t label[AKV_MAX_NAME_BYTES] = {0, 1, [AKV_MAX_NAME_BYTES - 1] = 2};
	AkvKeyspace dropped;
	AkvKeyspace twin;

	CHECK_OK(akv_keyspace_create(rig.client, label, &rig.keyspace));
	CHECK_OK(akv_keyspace_create(rig.client, label, &dropped));
	akv_keyspace_words(rig.store, dropped)[AKV_KEYSPACE_WORDS - 1] = 7;
	akv_keyspace_words(rig.store, rig.keyspace)[0] = 8;
	CHECK_OK(akv_keyspace_drop(rig.client, dropped));
	CHECK(akv_keyspace_words(rig.store, dropped) == NULL);
	CHECK_OK(akv_persist(rig.client, NULL));
	CHECK_OK(akv_keyspace_create(rig.client, label, &twin));
	CHECK_EQ(akv_keyspace_words(rig.store, twin)[AKV_KEYSPACE_WORDS - 1], 0);
	CHECK_OK(akv_keyspace_drop(rig.client, twin));
	persist_and_crash();
	CHECK_EQ(akv_keyspace_words(rig.store, rig.keyspace)[0], 0);
	CHECK(memcmp(rig_info(&rig).label, label, sizeof label) == 0);
	CHECK_OK(akv_keyspace_create(rig.client, label, &rig.keyspace));
	CHECK(rig.keyspace != dropped && rig.keyspace != twin);
}

int
main(void)
{
	RUN_AFTER(start, readers_see_each_stage_of_a_commit);
	RUN_AFTER(start, a_set_decided_against_is_hidden);
	RUN_AFTER(start, a_crash_discards_sets_that_are_not_sealed);
	RUN_AFTER(start, a_seal_is_durable_only_after_a_persist);
	RUN_AFTER(start, a_sealed_set_is_recovered_with_its_locks);
	RUN_AFTER(start, a_crash_brings_back_a_set_until_its_end_is_persisted);
	RUN_AFTER(start, a_large_sealed_set_is_recovered_and_applied);
	RUN_AFTER(start, a_client_with_a_set_settles_others);
	RUN_AFTER(start, a_sealed_set_outlives_its_keyspace);
	RUN_AFTER(start, a_fresh_key_that_is_deleted_leaves_a_trace_only_with_a_value);
	RUN_AFTER(start, versions_go_once_their_successor_is_below_the_horizon);
	RUN_AFTER(start, a_restart_keeps_only_the_newest_version);
	RUN_AFTER(start, tombstones_are_purged_below_the_durable_horizon);
	RUN_AFTER(start, tombstones_from_before_a_restart_are_purged);
	RUN_AFTER(start, loading_keeps_a_history);
	RUN_AFTER(start, hooks_sign_or_cancel_a_persist);
	RUN_AFTER(start, keyspaces_have_labels_and_words);
	return tap_done();
}
