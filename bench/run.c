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

static void
in_batches(const Instance *instance, void (*act)(void *, uint64_t, uint64_t), uint64_t first)
{
	void *session = connect_to(instance, false, 1);

	for (; first < instance->setup.records; first += BATCH_RECORDS)
	{
		uint64_t left = instance->setup.records - first;

		act(session, first, left < BATCH_RECORDS ? left : BATCH_RECORDS);
	}
	disconnect_from(instance, session);
}

void
instance_load(Instance *instance, uint64_t first)
{
	in_batches(instance, instance->type->load, first);
	if (instance->type->tidy != NULL)
		instance->type->tidy(instance->store);
}

void
instance_warm(Instance *instance)
{
	in_batches(instance, instance->type->range, 0);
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

/*
 * A permutation of [0, limit) that looks random.  Each step permutes the next power of two, and
 * repeating it until the result is in range keeps that property.
 */
static uint64_t
shuffled(uint64_t number, uint64_t limit)
{
	int bits = 64 - __builtin_clzll(limit);
	uint64_t mask = ((uint64_t) 1 << bits) - 1;

	do
	{
		for (int i = 0; i < 3; i++)
		{
			number = (number * 0xBF58476D1CE4E5B9 + 0x9E3779B9) & mask;
			number ^= number >> (bits / 2 + 1);
		}
	} while (number >= limit);
	return number;
}

static void
operate(const Instance *instance, const Workload *workload, void *session, uint64_t *random)
{
	const StoreType *type = instance->type;
	uint64_t records = instance->setup.records;
	uint64_t record = random_below(random, records);

	if (workload->operation == RANGE)
	{
		uint64_t count = 1 + random_below(random, MAX_RANGE_RECORDS);

		type->range(session, record, count < records - record ? count : records - record);
	}
	else if (workload->operation == MODIFY)
		type->modify(session, record);
	else if ((int) random_below(random, 100) < workload->read_percent)
		type->read(session, record);
	else
		type->write(session, record, (uint32_t) *random);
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

	pthread_barrier_wait(&team->start);
	for (; !atomic_load_explicit(&team->stop, memory_order_relaxed); done++)
	{
		uint64_t turn = done * run->threads + worker->number;

		if (run->workload->operation != INSERT)
			operate(instance, run->workload, worker->session, &random);
		else if (turn < instance->setup.records)
			instance->type->write(worker->session, shuffled(turn, instance->setup.records), 0);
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

		instance->type->read(worker->session, shuffled(turn, instance->setup.records));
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
	return result;
}
