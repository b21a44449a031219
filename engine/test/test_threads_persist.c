/*
 * Clients beside a persist that is held in one of its writes or syncs, and group commit.  A client
 * that waited for the held persist would hang its test.
 */
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <unistd.h>

#include "support/crew.h"

#define RECORDS 1500
#define COMMITTERS 5

static Rig rig;
static sem_t held;
static sem_t released;
static atomic_bool ended;
static pthread_t persister;

/* The persister stops before its nth call of one kind. */
static RigCall hold_call;
static unsigned hold_at;
static _Thread_local unsigned calls_to_go;

static void
hold_persister(RigCall call)
{
	if (call != hold_call || calls_to_go == 0 || --calls_to_go > 0)
		return;
	sem_post(&held);
	sem_wait(&released);
}

static void *
persist(void *unused)
{
	AkvClient *client = rig_attach(&rig);

	calls_to_go = hold_at;
	CHECK_OK(akv_persist(client, NULL));
	akv_detach(client);
	ended = true;
	if (calls_to_go > 0)
		sem_post(&held);
	return NULL;
}

static void
release_persist(void)
{
	sem_post(&released);
	CHECK_EQ(pthread_join(persister, NULL), 0);
}

/* False if the persist ended without making that many calls. */
static bool
hold_persist(RigCall call, unsigned nth)
{
	sem_init(&held, 0, 0);
	sem_init(&released, 0, 0);
	ended = false;
	hold_call = call;
	hold_at = nth;
	rig.before_io = hold_persister;
	CHECK_EQ(pthread_create(&persister, NULL, persist, NULL), 0);
	sem_wait(&held);
	return !ended;
}

static void
expect_after_crash(uint64_t first, uint64_t end, uint64_t round)
{
	Rig copy;

	rig_start_copy(&copy, &rig);
	rig_expect_filled(&copy, first, end, round);
	rig_stop(&copy);
}

/* Rewrites every page of the cut, in place and then by merges, and deletes and inserts too. */
static bool
work_beside_persist(size_t cache_bytes, RigCall call, unsigned nth)
{
	AkvConfig config = rig_tiny_config();

	tap_context("cache of %zu, call %u", cache_bytes, nth);
	config.cache_bytes = cache_bytes;
	rig_start(&rig, config);
	rig_fill(&rig, 0, RECORDS, 1, 150);

	bool is_held = hold_persist(call, nth);

	rig_expect_filled(&rig, 0, RECORDS, 1);
	rig_fill(&rig, 0, RECORDS, 2, 150);
	rig_fill(&rig, 0, 300, 0, 0);
	rig_fill(&rig, 300, RECORDS + 300, 3, 400);
	rig_expect_filled(&rig, 300, RECORDS + 300, 3);
	release_persist();
	expect_after_crash(0, RECORDS, 1);
	CHECK_OK(akv_persist(rig.client, NULL));
	expect_after_crash(300, RECORDS + 300, 3);
	rig_stop(&rig);
	return is_held;
}

static void
work_beside_each(RigCall call)
{
	for (size_t cache_bytes = 256 * KB; cache_bytes <= 4 * MB; cache_bytes *= 16)
	{
		unsigned nth = 1;

		while (work_beside_persist(cache_bytes, call, nth))
			nth += 1 + nth / 3;
		CHECK(nth > 1);
	}
}

static void
clients_run_while_a_persist_writes(void)
{
	work_beside_each(RIG_WRITE);
}

static void
clients_run_while_a_persist_syncs(void)
{
	work_beside_each(RIG_SYNC);
}

static void
a_keyspace_is_dropped_while_a_persist_writes_it(void)
{
	rig_start(&rig, rig_tiny_config());
	rig_fill(&rig, 0, 500, 1, 150);
	CHECK(hold_persist(RIG_WRITE, 1));

	Rig other = {.client = rig.client};

	CHECK_OK(akv_keyspace_drop(rig.client, rig.keyspace));
	CHECK_OK(akv_keyspace_open(rig.client, "other", true, &other.keyspace));
	rig_fill(&other, 0, RECORDS, 2, 400);
	release_persist();
	expect_after_crash(0, 500, 1);
	rig_expect_filled(&other, 0, RECORDS, 2);
	rig_stop(&rig);
}

static void *
commit_in_group(void *argument)
{
	uint64_t key = *(const uint64_t *) argument;
	AkvClient *client = rig_attach(&rig);

	CHECK_OK(akv_begin(client));
	CHECK_OK(akv_put(client, rig.keyspace, NUMBER(key), rig_pattern(key, 20)));
	CHECK_OK(akv_commit(client, AKV_COMMIT_GROUP));
	akv_detach(client);
	return NULL;
}

static void
group_commits_share_one_persist(void)
{
	pthread_t threads[COMMITTERS];
	uint64_t keys[COMMITTERS];

	rig_start(&rig, rig_tiny_config());
	rig_fill(&rig, 0, 1, 0, 20);

	AkvStats before = rig_stats(&rig);

	CHECK(hold_persist(RIG_SYNC, 1));
	for (unsigned i = 0; i < COMMITTERS; i++)
	{
		keys[i] = i + 1;
		CHECK_EQ(pthread_create(&threads[i], NULL, commit_in_group, &keys[i]), 0);
	}
	while (rig_stats(&rig).commits < before.commits + COMMITTERS)
		usleep(1000);
	CHECK_EQ(rig_stats(&rig).commits_at_risk, 1 + COMMITTERS);
	release_persist();
	for (unsigned i = 0; i < COMMITTERS; i++)
		CHECK_EQ(pthread_join(threads[i], NULL), 0);
	CHECK_EQ(rig_stats(&rig).persists, before.persists + 2);
	expect_after_crash(0, 1 + COMMITTERS, 0);
	rig_stop(&rig);
}

static void
a_group_commit_that_only_read_makes_what_it_read_durable(void)
{
	AkvSlice value;

	rig_start(&rig, rig_tiny_config());
	rig_fill(&rig, 0, 1, 0, 20);
	CHECK_OK(akv_begin(rig.client));
	CHECK_OK(akv_get(rig.client, rig.keyspace, NUMBER(0), &value));
	CHECK_OK(akv_commit(rig.client, AKV_COMMIT_GROUP));
	expect_after_crash(0, 1, 0);
	rig_stop(&rig);
}

static bool
give_up_soon(void *argument)
{
	return ++*(unsigned *) argument > 1;
}

static void
waiting_for_a_persist_can_be_cancelled(void)
{
	unsigned polls = 0;
	AkvPersist waiter = {.cancelled = give_up_soon, .argument = &polls};

	rig_start(&rig, rig_tiny_config());
	rig_fill(&rig, 0, 1, 0, 20);
	CHECK(hold_persist(RIG_SYNC, 1));
	CHECK(akv_unpersisted(rig.store));
	CHECK_STATUS(akv_persist_hosted(rig.client, &waiter), AKV_CANCELLED);
	release_persist();
	CHECK(!akv_unpersisted(rig.store));
	rig_stop(&rig);
}

/* The epoch that holds a commit is later than any that was durable before it began. */
static bool
commit_and_see_a_new_epoch(CrewMember *member)
{
	uint64_t key = (uint64_t) member->step * COMMITTERS + member->index;
	uint64_t epoch = rig_stats(member->rig).durable_epoch;

	CHECK_OK(akv_begin(member->client));
	CHECK_OK(akv_put(member->client, member->keyspace, NUMBER(key), rig_pattern(key, 100)));
	CHECK_OK(akv_commit(member->client, AKV_COMMIT_GROUP));
	CHECK(rig_stats(member->rig).durable_epoch > epoch);
	return true;
}

static void
group_commits_survive_a_crash(AkvConfig config)
{
	rig_start(&rig, config);
	crew_run(&rig, (CrewJob[]){{commit_and_see_a_new_epoch, COMMITTERS, 150}, {0}});
	rig_crash(&rig);
	rig_expect_filled(&rig, 0, COMMITTERS * 150, 0);
	rig_stop(&rig);
}

int
main(void)
{
	RUN_BOTH_WAYS(group_commits_survive_a_crash);
	RUN(clients_run_while_a_persist_writes);
	RUN(clients_run_while_a_persist_syncs);
	RUN(a_keyspace_is_dropped_while_a_persist_writes_it);
	RUN(group_commits_share_one_persist);
	RUN(a_group_commit_that_only_read_makes_what_it_read_durable);
	RUN(waiting_for_a_persist_can_be_cancelled);
	return tap_done();
}
