/* The host's locks: modes, reports, guards, intervals and savepoints, in small and spilled sets. */
#include <stdio.h>

#include "support/hosted.h"

static Rig rig;
static AkvClient *one;
static AkvClient *two;
static AkvLockReport report;
static bool spilled;

/* Takes a set far past its budget, with keys below all that the tests use. */
static void
pad(AkvClient *client, uint64_t first)
{
	AkvWrite write = hosted_change(&rig, "", "");

	for (uint64_t n = first; spilled && n < first + 3000; n++)
	{
		write.key = NUMBER(n);
		write.value = rig_pattern(n, 200);
		CHECK_OK(hosted_try(client, write));
	}
}

/* Key "k" has stamp 5.  The two clients have sets 10 and 20. */
static void
start(void)
{
	rig_start(&rig, rig_tiny_config());
	hosted_commit(&rig, 5, "k", "old");
	one = rig_attach(&rig);
	two = rig_attach(&rig);
	CHECK_OK(akv_begin_stamped(one, 10));
	CHECK_OK(akv_begin_stamped(two, 20));
	pad(one, 0);
}

static AkvStatus
attempt(AkvClient *client, AkvWrite write)
{
	return akv_write(client, &write, &report);
}

static AkvStatus
lock(AkvClient *client, const char *key, AkvLockMode mode)
{
	return attempt(client, hosted_lock(&rig, key, mode));
}

static AkvStatus
probe(AkvClient *client, const char *key, AkvLockMode mode)
{
	AkvWrite write = hosted_lock(&rig, key, mode);

	write.action = AKV_PROBE;
	return attempt(client, write);
}

static AkvStatus
change(AkvClient *client, const char *key, const char *text)
{
	return attempt(client, hosted_change(&rig, key, text));
}

static AkvStatus
interval(AkvClient *client, const char *from, const char *to)
{
	return akv_lock_interval(client, rig.keyspace, TEXT(from), to ? TEXT(to) : SLICE_NO_END,
							 &(AkvNote){{77}}, &report);
}

static void
commit(AkvClient *client)
{
	CHECK_OK(akv_publish(client));
	CHECK_OK(akv_finish(client, true));
}

static void
modes_conflict_from_a_sum_of_five(void)
{
	for (AkvLockMode first = AKV_KEY_SHARE; first <= AKV_EXCLUSIVE; first++)
		for (AkvLockMode second = AKV_KEY_SHARE; second <= AKV_EXCLUSIVE; second++)
		{
			char key[] = {'k', (char) first, (char) second, '\0'};
			AkvStatus want = first + second >= 5 ? AKV_CONFLICT : AKV_OK;

			tap_context("modes %d and %d", first, second);
			CHECK_OK(lock(one, key, first));
			CHECK_STATUS(probe(rig.client, key, second), want);
			CHECK_STATUS(lock(two, key, second), want);
			CHECK(want == AKV_OK || (report.holder.stamp == 10 && report.holder_mode == first));
			CHECK_STATUS(probe(two, key, second), want);
			CHECK_EQ(report.held, want == AKV_OK ? second : AKV_UNLOCKED);
		}
}

static void
a_probe_takes_nothing(void)
{
	CHECK_OK(probe(one, "k", AKV_EXCLUSIVE));
	CHECK_OK(probe(rig.client, "k", AKV_EXCLUSIVE));
	CHECK_OK(lock(two, "k", AKV_EXCLUSIVE));
}

static void
a_lock_is_raised_and_never_lowered(void)
{
	CHECK_OK(lock(one, "k", AKV_SHARE));
	CHECK_EQ(report.held, AKV_UNLOCKED);

	AkvSavepoint savepoint = akv_savepoint(one);

	CHECK_OK(lock(one, "k", AKV_KEY_SHARE));
	CHECK_EQ(akv_savepoint(one), savepoint);
	CHECK_OK(lock(one, "k", AKV_EXCLUSIVE));
	CHECK_EQ(report.held, AKV_SHARE);

	AkvWrite weaker = hosted_change(&rig, "k", "new");

	weaker.mode = AKV_UPDATE;
	CHECK_OK(attempt(one, weaker));
	CHECK_EQ(report.held, AKV_EXCLUSIVE);
	CHECK_STATUS(lock(two, "k", AKV_KEY_SHARE), AKV_CONFLICT);
}

static void
every_holder_counts(void)
{
	CHECK_OK(akv_begin_stamped(rig.client, 30));
	CHECK_OK(lock(one, "k", AKV_SHARE));
	CHECK_OK(lock(two, "k", AKV_KEY_SHARE));
	CHECK_STATUS(lock(rig.client, "k", AKV_UPDATE), AKV_CONFLICT);
	CHECK_EQ(report.holder.stamp, 10);
	commit(one);
	CHECK_OK(lock(rig.client, "k", AKV_UPDATE));
	CHECK_STATUS(lock(rig.client, "k", AKV_EXCLUSIVE), AKV_CONFLICT);
	CHECK_EQ(report.holder.stamp, 20);
	CHECK_OK(akv_finish(two, false));
	CHECK_OK(lock(rig.client, "k", AKV_EXCLUSIVE));
}

static void
a_report_describes_the_holder(void)
{
	AkvWrite write = hosted_lock(&rig, "k", AKV_SHARE);

	write.note = (AkvNote){{1, 2, 3, 4}};
	write.keep = true;
	CHECK_OK(attempt(one, write));
	CHECK_STATUS(change(two, "k", "x"), AKV_CONFLICT);
	CHECK(report.holder_keeps && !report.holder_wrote);
	CHECK_EQ(report.holder.flags, AKV_PENDING);
	CHECK_EQ(report.holder.note.words[3], 4);

	write = hosted_change(&rig, "gone", NULL);
	write.note = (AkvNote){{5}};
	CHECK_OK(attempt(one, write));
	CHECK_OK(akv_amend(one, rig.keyspace, TEXT("gone"), &(AkvNote){{6}}));
	CHECK_OK(akv_publish(one));
	CHECK_STATUS(lock(two, "gone", AKV_KEY_SHARE), AKV_CONFLICT);
	CHECK(report.holder_wrote && !report.holder_keeps);
	CHECK_EQ(report.holder.flags, AKV_PENDING | AKV_DELETED | AKV_PUBLISHED);
	CHECK_EQ(report.holder.note.words[0], 6);
}

static void
rollback_frees_all_but_kept_locks(void)
{
	AkvWrite kept = hosted_change(&rig, "kept", "x");

	CHECK_OK(lock(one, "k", AKV_SHARE));

	AkvSavepoint savepoint = akv_savepoint(one);
	uint64_t writes = akv_pending_writes(one);

	kept.keep = true;
	CHECK_OK(change(one, "k", "x"));
	CHECK_OK(change(one, "freed", "x"));
	CHECK_OK(attempt(one, kept));
	CHECK_OK(interval(one, "r", "s"));
	CHECK_EQ(akv_pending_writes(one), writes + 3);
	CHECK_OK(akv_rollback(one, savepoint));
	CHECK_EQ(akv_pending_writes(one), writes);
	CHECK_OK(lock(two, "freed", AKV_EXCLUSIVE));
	CHECK_OK(lock(two, "k", AKV_SHARE));
	CHECK_STATUS(lock(two, "k", AKV_UPDATE), AKV_CONFLICT);
	CHECK_STATUS(lock(two, "kept", AKV_KEY_SHARE), AKV_CONFLICT);
	CHECK(!report.holder_wrote);
	CHECK_STATUS(change(two, "r", "x"), AKV_CONFLICT);
	commit(one);
	CHECK_VERSIONS(&rig, "k", "5=old");
	CHECK_VERSIONS(&rig, "kept", "");
}

static void
a_lock_asked_to_be_kept_is_kept_even_if_held(void)
{
	AkvSavepoint savepoint = akv_savepoint(one);
	AkvWrite kept = hosted_lock(&rig, "k", AKV_SHARE);

	kept.keep = true;
	CHECK_OK(change(one, "k", "x"));
	CHECK_OK(attempt(one, kept));
	CHECK_OK(akv_rollback(one, savepoint));
	CHECK_STATUS(change(two, "k", "y"), AKV_CONFLICT);
	CHECK_OK(lock(two, "k", AKV_SHARE));
}

static void
a_savepoint_outlasts_a_spill(void)
{
	CHECK_OK(change(one, "k", "first"));

	AkvSavepoint savepoint = akv_savepoint(one);

	CHECK_OK(change(one, "k", "second"));
	spilled = true;
	pad(one, 5000);
	CHECK_OK(change(one, "k", NULL));
	CHECK_VERSIONS(&rig, "k", "10dp= 10p=second 10p=first 5=old");
	CHECK_OK(akv_rollback(one, savepoint));
	CHECK_VERSIONS(&rig, "k", "10p=first 5=old");
	pad(two, 5000);
	CHECK_OK(akv_rollback(one, 0));
	CHECK_EQ(akv_pending_writes(one), 0);
	CHECK_OK(change(two, "k", "theirs"));
	commit(one);
	CHECK_EQ(rig_info(&rig).records, 1);
}

static void
a_guard_is_checked_after_the_locks(void)
{
	AkvWrite write = hosted_lock(&rig, "k", AKV_EXCLUSIVE);

	write.guard_key = TEXT("k");
	write.guard_stamp = 5;
	CHECK_OK(change(one, "k", "new"));
	CHECK_STATUS(attempt(two, write), AKV_CONFLICT);
	commit(one);
	CHECK_STATUS(attempt(two, write), AKV_AGAIN);
	CHECK_OK(probe(rig.client, "k", AKV_EXCLUSIVE));
	write.guard_stamp = 10;
	CHECK_OK(attempt(two, write));
}

static void
a_guard_may_name_another_key(void)
{
	AkvWrite write = hosted_lock(&rig, "origin", AKV_SHARE);

	write.guard_key = TEXT("k");
	write.guard_stamp = 5;
	CHECK_OK(change(two, "k", NULL));
	CHECK_OK(attempt(one, write));
	commit(two);
	CHECK_STATUS(attempt(one, write), AKV_AGAIN);
	write.guard_stamp = 20;
	CHECK_OK(attempt(one, write));
	write.guard_key = TEXT("missing");
	CHECK_STATUS(attempt(one, write), AKV_AGAIN);
}

static void
an_interval_is_a_shared_lock_on_every_key_in_it(void)
{
	CHECK_OK(lock(one, "d", AKV_SHARE));
	CHECK_OK(lock(one, "m", AKV_UPDATE));
	CHECK_OK(interval(two, "c", "m"));
	CHECK_STATUS(interval(two, "m", "n"), AKV_CONFLICT);
	CHECK_EQ(report.holder.stamp, 10);
	CHECK_OK(change(one, "mm", "x"));
	CHECK_OK(lock(one, "e", AKV_SHARE));
	CHECK_STATUS(lock(one, "d", AKV_UPDATE), AKV_CONFLICT);
	CHECK(report.holder_keeps && !report.holder_wrote);
	CHECK_EQ(report.holder.stamp, 20);
	CHECK_EQ(report.holder.note.words[0], 77);
	CHECK_EQ(report.holder_mode, AKV_SHARE);

	AkvWrite insert = hosted_change(&rig, "f", "x");

	insert.fresh = true;
	CHECK_STATUS(attempt(one, insert), AKV_CONFLICT);
	commit(two);
	CHECK_OK(attempt(one, insert));
	CHECK_OK(akv_begin_stamped(two, 21));
	CHECK_STATUS(interval(two, "f", "g"), AKV_CONFLICT);
	CHECK_STATUS(lock(two, "f", AKV_KEY_SHARE), AKV_CONFLICT);
}

static void
many_intervals_stay_locked(void)
{
	char keys[200][2][8];

	for (size_t i = 0; i < LENGTH(keys); i++)
	{
		snprintf(keys[i][0], sizeof keys[i][0], "i%zu.", i);
		snprintf(keys[i][1], sizeof keys[i][1], "i%zu/", i);
		CHECK_OK(interval(one, keys[i][0], keys[i][1]));
	}
	for (size_t i = 0; i < LENGTH(keys); i++)
		CHECK_STATUS(change(two, keys[i][0], "x"), AKV_CONFLICT);
	CHECK_OK(akv_finish(one, false));
	CHECK_OK(change(two, keys[0][0], "x"));
}

static void
bad_writes_are_refused(void)
{
	AkvWrite write = hosted_change(&rig, "k", "x");

	CHECK_STATUS(attempt(rig.client, write), AKV_INVALID);
	CHECK_STATUS(interval(rig.client, "a", "b"), AKV_INVALID);
	CHECK_STATUS(akv_begin_stamped(one, 11), AKV_INVALID);
	CHECK(akv_amend(one, rig.keyspace, TEXT("k"), &write.note) != AKV_OK);
	write.mode = AKV_SHARE;
	CHECK_STATUS(attempt(one, write), AKV_INVALID);
	CHECK_OK(akv_publish(one));
	CHECK_STATUS(change(one, "k", "x"), AKV_INVALID);
	CHECK_OK(akv_finish(one, true));
	CHECK_VERSIONS(&rig, "k", "5=old");
}

typedef struct Case
{
	const char *name;
	void (*test)(void);
} Case;

static void
run_case(const void *argument)
{
	start();
	((const Case *) argument)->test();
	akv_detach(one);
	akv_detach(two);
	CHECK_OK(akv_finish(rig.client, false));
	rig_stop(&rig);
}

static void
run_small_and_spilled(Case test)
{
	char title[100];

	spilled = false;
	tap_run_with(test.name, run_case, &test);
	spilled = true;
	snprintf(title, sizeof title, "%s, spilled", test.name);
	tap_run_with(title, run_case, &test);
}

#define RUN_CASE(test) run_small_and_spilled((Case){#test, test})

int
main(void)
{
	RUN_CASE(modes_conflict_from_a_sum_of_five);
	RUN_CASE(a_probe_takes_nothing);
	RUN_CASE(a_lock_is_raised_and_never_lowered);
	RUN_CASE(every_holder_counts);
	RUN_CASE(a_report_describes_the_holder);
	RUN_CASE(rollback_frees_all_but_kept_locks);
	RUN_CASE(a_lock_asked_to_be_kept_is_kept_even_if_held);
	RUN_CASE(a_savepoint_outlasts_a_spill);
	RUN_CASE(a_guard_is_checked_after_the_locks);
	RUN_CASE(a_guard_may_name_another_key);
	RUN_CASE(an_interval_is_a_shared_lock_on_every_key_in_it);
	RUN_CASE(many_intervals_stay_locked);
	RUN_CASE(bad_writes_are_refused);
	return tap_done();
}
