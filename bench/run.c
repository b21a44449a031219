/*
 * Runs a workload on a store.  The workers share nothing that they write, and the calling thread
 * keeps the time and does the persists.
 */
#include "run.h"

#include <math.h>
#include <pthread.h>
#include <stdatomic.h>

#define BATCH_RECORDS 1000
#define MAX_RANGE_RECORDS 100
#define POLL_SECONDS 0.005

typedef struct Team
{
	const Instance *instance;
	const Run *run;
	pthread_barrier_t start;
	atomic_bool stop;
	atomic_int working;
} Team;

typedef struct Worker
{
	Team *team;
	pthread_t thread;
	void *session;
	int number;
	uint64_t operations;
} Worker;

static void *
connect_to(const Instance *instance, bool sync, int threads)
{
	const StoreType *type = instance->type;

	return type->connect != NULL ? type->connect(instance->store, sync, threads) : instance->store;
}

static void
disconnect_from(const Instance *instance, void *session)
{
	if (instance->type->disconnect != NULL)
		instance->type->disconnect(session);
}

/* A key is padded with zeros, so the shorter of two that start alike comes first. */
static int
compare_keys(const void *a, const void *b, void *argument)
{
	const Key *keys = argument;

	return memcmp(keys[*(const uint32_t *) a].text, keys[*(const uint32_t *) b].text,
				  MAX_KEY_BYTES);
}

uint32_t *
sort_records(uint64_t records)
{
	Key *keys = allocate(records * sizeof *keys);
	uint32_t *order = allocate(records * sizeof *order);

	for (uint32_t record = 0; record < records; record++)
	{
		keys[record] = make_key(record);
		order[record] = record;
	}
	qsort_r(order, records, sizeof *order, compare_keys, keys);
	free(keys);
	return order;
}

Instance
instance_create(const StoreType *type, const char *parent, size_t cache_bytes, uint64_t records)
{
	static int serial;
	Instance instance = {
		.type = type,
		.setup = {format_text("%s/%s-%d", parent, type->name, ++serial), cache_bytes, records},
	};

	make_folder(instance.setup.folder);
	instance.store = type->open(&instance.setup);
	return instance;
}

void
instance_close(Instance *instance)
{
	if (instance->store != NULL)
		instance->type->close(instance->store);
	instance->store = NULL;
}

void
instance_remove(Instance *instance)
{
	instance_close(instance);
	remove_folder(instance->setup.folder);
	free((char *) instance->setup.folder);
}

static uint64_t
at_most_the_rest(const Instance *instance, uint64_t first, uint64_t count)
{
	return count < instance->setup.records - first ? count : instance->setup.records - first;
}

void
instance_load(Instance *instance, uint64_t first)
{
	void *session = connect_to(instance, false, 1);
	uint64_t batch = instance->type->load_batch > 0 ? instance->type->load_batch : BATCH_RECORDS;

	for (; first < instance->setup.records; first += batch)
		instance->type->load(session, first, at_most_the_rest(instance, first, batch));
	disconnect_from(instance, session);
	if (instance->type->tidy != NULL)
		instance->type->tidy(instance->store);
}

void
instance_warm(Instance *instance)
{
	void *session = connect_to(instance, false, 1);

	for (uint64_t first = 0; first < instance->setup.records; first += BATCH_RECORDS)
		instance->type->range(session, instance->order + first,
							  at_most_the_rest(instance, first, BATCH_RECORDS));
	disconnect_from(instance, session);
}

/* SplitMix64, scaled to [0, limit). */
static uint64_t
random_below(uint64_t *state, uint64_t limit)
{
	uint64_t bits = *state += 0x9E3779B97F4A7C15;

	bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
	bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
	return (uint64_t) ((unsigned __int128) (bits ^ bits >> 31) * limit >> 64);
}

static void
operate(const Instance *instance, const Workload *workload, void *session, uint64_t *random)
{
	const StoreType *type = instance->type;
	uint64_t record = random_below(random, instance->setup.records);

	if (workload->operation == RANGE)
	{
		uint64_t count = 1 + random_below(random, MAX_RANGE_RECORDS);

		type->range(session, instance->order + record, at_most_the_rest(instance, record, count));
	}
	else if (workload->operation == RESIZE)
	{
		int size = MAX_VALUE_BYTES - (int) random_below(random, 2 * VALUE_SPREAD + 1);

		type->write(session, record, make_version(*random, size));
	}
	else if (workload->operation == MODIFY)
		type->modify(session, record);
	else if ((int) random_below(random, 100) < workload->read_percent)
		type->read(session, record);
	else
		type->write(session, record, make_version(*random, VALUE_BYTES));
}

static void *
work(void *argument)
{
	Worker *worker = argument;
	Team *team = worker->team;
	const Instance *instance = team->instance;
	const Run *run = team->run;
	uint64_t random = run->seed * MAX_THREADS + worker->number;
	uint64_t done = 0;

	for (double end = now_seconds() + run->warm_up; now_seconds() < end;)
		operate(instance, run->workload, worker->session, &random);
	pthread_barrier_wait(&team->start); /* all are warm */
	pthread_barrier_wait(&team->start); /* the clock runs */
	for (; !atomic_load_explicit(&team->stop, memory_order_relaxed); done++)
	{
		uint64_t turn = done * run->threads + worker->number;

		if (run->workload->operation != INSERT)
			operate(instance, run->workload, worker->session, &random);
		else if (turn < instance->setup.records)
			instance->type->write(worker->session, turn, 0);
		else
			break;
	}
	worker->operations = done;
	team->working--;
	return NULL;
}

/* Returns when the time is up or the workers have run out of work. */
static void
keep_time(Team *team, double began)
{
	const Instance *instance = team->instance;
	double end = began + team->run->seconds;
	double due = instance->type->persist != NULL ? began + team->run->persist_interval : INFINITY;

	while (team->working > 0)
	{
		double now = now_seconds();

		if (now >= end)
			break;
		if (now < due || instance->type->persist == NULL)
			sleep_seconds(fmin(POLL_SECONDS, fmin(due, end) - now));
		else
		{
			due = now + team->run->persist_interval;
			instance->type->persist(instance->store);
		}
	}
	team->stop = true;
}

/* Reads back some of the records that a worker inserted. */
static void
check_inserts(const Worker *worker)
{
	const Instance *instance = worker->team->instance;

	for (uint64_t done = 0; done < worker->operations; done += worker->operations / 1000 + 1)
	{
		uint64_t turn = done * worker->team->run->threads + worker->number;

		instance->type->read(worker->session, turn);
	}
}

Result
instance_run(Instance *instance, const Run *run)
{
	Team team = {.instance = instance, .run = run, .working = run->threads};
	Worker workers[MAX_THREADS];
	int threads = run->threads;
	Result result = {0};

	/* No side pays for the background work or the dirty pages of the one before. */
	wait_until_idle();
	if (run->sync || (instance->type->persist != NULL && run->workload->read_percent < 100))
		flush_file_system(instance->setup.folder);

	pthread_barrier_init(&team.start, NULL, threads + 1);
	for (int i = 0; i < threads; i++)
	{
		workers[i] = (Worker){.team = &team, .number = i};
		workers[i].session = connect_to(instance, run->sync, threads);
		if (pthread_create(&workers[i].thread, NULL, work, &workers[i]) != 0)
			fail("cannot start a thread");
	}

	pthread_barrier_wait(&team.start);

	double began = now_seconds();

	pthread_barrier_wait(&team.start);
	keep_time(&team, began);
	for (int i = 0; i < threads; i++)
		pthread_join(workers[i].thread, NULL);
	if (instance->type->persist != NULL)
		instance->type->persist(instance->store);
	result.seconds = now_seconds() - began;

	for (int i = 0; i < threads; i++)
	{
		result.operations += workers[i].operations;
		if (run->workload->operation == INSERT)
			check_inserts(&workers[i]);
		disconnect_from(instance, workers[i].session);
	}
	pthread_barrier_destroy(&team.start);
	instance->resized |= run->workload->operation == RESIZE;
	return result;
}
