/* A very large commit lets persists pass, and each of them has all of it. */
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "core/state.h"
#include "support/hosted.h"

#define OLD_KEYS 6000
#define DELETED_KEYS 500
#define ALL_KEYS 12000
#define STAMP 5
#define WANTED_SPLITS 3
#define IOS_PER_SPLIT 400 /* the commit takes about 1500 */

static Rig rig;
static AkvClient *writer;
static atomic_uint splits;
static atomic_bool persisting;
static atomic_bool finished;
static atomic_uint ios;
static _Thread_local bool is_writer;

static bool
split_is_due(void)
{
	return splits < WANTED_SPLITS && ios > splits * IOS_PER_SPLIT;
}

/* When a split is due, the writer goes on only during a persist, and slowly. */
static void
dawdle(RigCall call)
{
	ios += is_writer;
	while (is_writer && split_is_due())
	{
		usleep(2000);
		if (persisting)
			break;
	}
}

static void *
finish(void *unused)
{
	is_writer = true;
	CHECK_OK(akv_finish(writer, true));
	finished = true;
	return NULL;
}

static void
count_split(void *argument)
{
	splits += akv_get_shared(&writer->set->state) == SET_COMMITTED;
}

static size_t
new_size(uint64_t n)
{
	if (n % 20 == 1)
		return 10 * KB;
	return n % 3 ? 100 : 300;
}

/* Deletes, updates in place, updates that outgrow a cell, and inserts.  Some values are large. */
static void
write_much(void)
{
	AkvWrite write = hosted_change(&rig, "", "");

	CHECK_OK(akv_begin_stamped(writer, STAMP));
	for (uint64_t n = 0; n < ALL_KEYS; n++)
	{
		write.key = NUMBER(n);
		write.action = n < DELETED_KEYS ? AKV_DELETE : AKV_PUT;
		write.value =
			n < DELETED_KEYS ? SLICE_EMPTY : rig_pattern((uint64_t) 1 << 32 | n, new_size(n));
		write.fresh = n >= OLD_KEYS;
		CHECK_OK(hosted_try(writer, write));
	}
}

static void
check_crash_now(void)
{
	const AkvView all = {.judge = hosted_take_all};
	AkvBatch batch = {0};
	Rig copy;

	rig_start_copy(&copy, &rig);
	rig_verify(copy.client);
	CHECK_OK(akv_settle(copy.client, STAMP, true));
	rig_expect_filled(&copy, DELETED_KEYS, ALL_KEYS, 1);

	/* What the image had already is not applied again, which would save it as an old version. */
	CHECK_OK(akv_read(copy.client, copy.keyspace, &all, NUMBER(DELETED_KEYS), &batch));
	CHECK(batch.count == 1 || batch.rows[1].version.stamp != STAMP);
	akv_batch_free(&batch);
	CHECK_EQ(rig_info(&copy).records, ALL_KEYS - DELETED_KEYS);
	rig_stop(&copy);
}

static void
commit_beside_persists(AkvStatus (*prepare)(AkvClient *client))
{
	pthread_t thread;

	rig_start(&rig, rig_tiny_config());
	rig_fill(&rig, 0, OLD_KEYS, 0, 100);
	rig_fill(&rig, 1000, 1040, 0, 20 * KB);
	CHECK_OK(akv_persist(rig.client, NULL));
	writer = rig_attach(&rig);
	write_much();
	CHECK_OK(prepare(writer));
	CHECK_OK(akv_decide(rig.client, STAMP, true));

	ios = splits = 0;
	finished = false;
	rig.before_io = dawdle;
	CHECK_EQ(pthread_create(&thread, NULL, finish, NULL), 0);
	for (bool last = false; !last;)
	{
		while (splits < WANTED_SPLITS && !split_is_due() && !finished)
			usleep(1000);
		last = finished;
		persisting = true;
		CHECK_OK(
			akv_persist_hosted(rig.client, &(AkvPersist){.horizon = 1, .at_cut = count_split}));
		persisting = false;
		check_crash_now();
		if (splits >= WANTED_SPLITS)
			rig_verify(rig.client);
	}
	CHECK_EQ(pthread_join(thread, NULL), 0);
	CHECK(splits >= WANTED_SPLITS);
	akv_detach(writer);
	rig_crash(&rig);
	CHECK_EQ(akv_left_count(rig.store), 0);
	rig_expect_filled(&rig, DELETED_KEYS, ALL_KEYS, 1);
	rig_stop(&rig);
}

static void
a_weak_commit_is_sealed_for_the_cut(void)
{
	commit_beside_persists(akv_publish);
}

static void
a_sealed_one_just_makes_way(void)
{
	commit_beside_persists(akv_seal);
}

int
main(void)
{
	RUN(a_weak_commit_is_sealed_for_the_cut);
	RUN(a_sealed_one_just_makes_way);
	return tap_done();
}
