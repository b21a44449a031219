/* akv_write_more(): its puts are as good as akv_write()'s, and it stops where it says. */
#include <string.h>

#include "support/hosted.h"

#define BULK 4000
#define RUN_PAIRS 100
#define VALUE_BYTES 150
#define STAMP 10

static Rig rig;
static AkvClient *writer;
static AkvLockReport report;

static void
start(void)
{
	rig_start(&rig, rig_tiny_config());
	writer = rig_attach(&rig);
	CHECK_OK(akv_begin_stamped(writer, STAMP));
}

static AkvWrite
fresh_put(AkvSlice key, AkvSlice value)
{
	AkvWrite write = hosted_change(&rig, "", "");

	write.key = key;
	write.value = value;
	write.note = (AkvNote){{1, 2, 3, 4}};
	write.fresh = true;
	return write;
}

/* Puts the keys from `first` to before `end`.  Returns how many akv_write_more() took. */
static size_t
put_in_runs(uint64_t first, uint64_t end)
{
	static uint64_t keys[RUN_PAIRS];
	static char values[RUN_PAIRS][VALUE_BYTES];
	AkvPair pairs[RUN_PAIRS];
	size_t taken = 0;

	while (first < end)
	{
		size_t count = end - first < RUN_PAIRS ? end - first : RUN_PAIRS;
		size_t done;

		for (size_t i = 0; i < count; i++)
		{
			keys[i] = htobe64(first + i);
			memcpy(values[i], rig_pattern(first + i, VALUE_BYTES).data, VALUE_BYTES);
			pairs[i] = (AkvPair){{&keys[i], sizeof keys[i]}, {values[i], VALUE_BYTES}};
		}

		AkvWrite write = fresh_put(pairs[0].key, pairs[0].value);

		CHECK_OK(hosted_try(writer, write));
		CHECK_OK(akv_write_more(writer, &write, pairs + 1, count - 1, &done));
		taken += done;
		first += 1 + done;
	}
	return taken;
}

static void
commit(void)
{
	CHECK_OK(akv_publish(writer));
	CHECK_OK(akv_finish(writer, true));
}

static void
expect_locked(uint64_t first, uint64_t end, bool locked)
{
	for (uint64_t n = first; n < end; n++)
	{
		AkvWrite probe = {
			.keyspace = rig.keyspace, .key = NUMBER(n), .action = AKV_PROBE, .mode = AKV_KEY_SHARE};

		CHECK_STATUS(akv_write(rig.client, &probe, &report), locked ? AKV_CONFLICT : AKV_OK);
		CHECK(!locked || report.holder.note.words[3] == 4);
	}
}

static void
runs_are_locked_until_they_commit(void)
{
	CHECK(put_in_runs(0, BULK) > BULK * 9 / 10);
	expect_locked(0, BULK, true);
	commit();
	expect_locked(0, BULK, false);
	rig_expect_filled(&rig, 0, BULK, 0);
}

static void
a_rollback_undoes_runs(void)
{
	put_in_runs(0, BULK / 2);

	AkvSavepoint savepoint = akv_savepoint(writer);

	CHECK(put_in_runs(BULK / 2, 2 * BULK) > 0);
	CHECK_OK(akv_rollback(writer, savepoint));
	expect_locked(BULK / 2, 2 * BULK, false);
	put_in_runs(BULK / 2, BULK);
	commit();
	rig_expect_filled(&rig, 0, BULK, 0);
}

static void
sealed_runs_survive_a_crash(void)
{
	put_in_runs(0, BULK / 2);
	CHECK_OK(akv_persist(rig.client, NULL));
	CHECK(put_in_runs(BULK / 2, BULK) > 0);
	CHECK_OK(akv_seal(writer));
	akv_leave(writer);
	CHECK_OK(akv_persist(rig.client, NULL));
	akv_detach(writer);
	rig_crash(&rig);
	writer = rig_attach(&rig);
	expect_locked(0, BULK, true);
	CHECK_OK(akv_settle(rig.client, STAMP, true));
	rig_expect_filled(&rig, 0, BULK, 0);
}

static void
a_run_does_not_enter_an_interval(void)
{
	AkvPair inside = {NUMBER(2 * BULK), TEXT("v")};
	AkvWrite last = fresh_put(NUMBER(BULK), TEXT("v"));
	size_t done;

	put_in_runs(0, BULK);
	CHECK_OK(akv_begin_stamped(rig.client, STAMP + 1));
	CHECK_OK(akv_lock_interval(rig.client, rig.keyspace, inside.key, SLICE_NO_END, &(AkvNote){{0}},
							   &report));
	CHECK_OK(hosted_try(writer, last));
	CHECK_OK(akv_write_more(writer, &last, &inside, 1, &done));
	CHECK_EQ(done, 0);
	CHECK_STATUS(hosted_try(writer, fresh_put(inside.key, inside.value)), AKV_CONFLICT);
	CHECK_OK(akv_finish(rig.client, false));
	CHECK_OK(akv_write_more(writer, &last, &inside, 1, &done));
	CHECK_EQ(done, 1);
	commit();
}

static void
a_run_stops_at_a_pair_that_is_out_of_order_or_large(void)
{
	static const char long_key[AKV_MAX_KEY_BYTES + 1] = "z";
	AkvWrite last = fresh_put(TEXT("a"), TEXT("v"));
	AkvPair unordered[] = {{TEXT("c"), TEXT("1")}, {TEXT("b"), TEXT("2")}, {TEXT("d"), TEXT("3")}};
	AkvPair large[] = {{TEXT("e"), TEXT("4")}, {TEXT("f"), rig_pattern(0, 30 * KB)}};
	AkvPair too_long = {{long_key, sizeof long_key}, TEXT("5")};
	size_t done;

	put_in_runs(0, BULK);
	CHECK_OK(hosted_try(writer, last));
	CHECK_OK(akv_write_more(writer, &last, unordered, 3, &done));
	CHECK_EQ(done, 1);
	CHECK_OK(akv_write_more(writer, &last, large, 2, &done));
	CHECK_EQ(done, 1);
	CHECK_OK(akv_write_more(writer, &last, &too_long, 1, &done));
	CHECK_EQ(done, 0);
	commit();
	CHECK_VERSIONS(&rig, "c", "10=1");
	CHECK_VERSIONS(&rig, "e", "10=4");
	CHECK_EQ(rig_info(&rig).records, BULK + 3);
}

static void
a_run_follows_a_fresh_put(void)
{
	AkvPair pair = {TEXT("b"), TEXT("v")};
	AkvWrite fresh = fresh_put(TEXT("a"), TEXT("v"));
	AkvWrite used = hosted_change(&rig, "a", "v");
	size_t done;

	CHECK_STATUS(akv_write_more(writer, &fresh, &pair, 1, &done), AKV_INVALID);
	CHECK_OK(hosted_try(writer, used));
	CHECK_STATUS(akv_write_more(writer, &used, &pair, 1, &done), AKV_INVALID);
	commit();
	CHECK_STATUS(akv_write_more(writer, &fresh, &pair, 1, &done), AKV_INVALID);
	CHECK_VERSIONS(&rig, "b", "");
}

int
main(void)
{
	RUN_AFTER(start, runs_are_locked_until_they_commit);
	RUN_AFTER(start, a_rollback_undoes_runs);
	RUN_AFTER(start, sealed_runs_survive_a_crash);
	RUN_AFTER(start, a_run_does_not_enter_an_interval);
	RUN_AFTER(start, a_run_stops_at_a_pair_that_is_out_of_order_or_large);
	RUN_AFTER(start, a_run_follows_a_fresh_put);
	return tap_done();
}
