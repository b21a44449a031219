/* Jobs side by side: see crew.h. */
#include "crew.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define MAX_MEMBERS 32

typedef struct Worker
{
	CrewMember member;
	const CrewJob *job;
	atomic_uint *busy; /* members that have steps left */
	pthread_t thread;
} Worker;

void *
crew_shared(size_t bytes)
{
	void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	CHECK(memory != MAP_FAILED);
	return memory;
}

void
crew_dawdle(CrewMember *member)
{
	if (rng_percent(&member->rng, 5))
		usleep(1);
}

static void *
work(void *argument)
{
	Worker *worker = argument;
	CrewMember *member = &worker->member;
	unsigned steps = worker->job->steps;

	member->client = rig_attach(member->rig);
	while (steps ? member->step < steps : atomic_load(worker->busy) > 0)
	{
		if (worker->job->step(member))
			member->step++;
		else
			usleep((unsigned) rng_below(&member->rng, 200));
		if (steps == 0)
			usleep(500);
	}
	akv_detach(member->client);
	if (steps)
		atomic_fetch_sub(worker->busy, 1);
	return NULL;
}

static void
run_threads(Worker *workers, size_t count)
{
	for (size_t i = 0; i < count; i++)
		CHECK_EQ(pthread_create(&workers[i].thread, NULL, work, &workers[i]), 0);
	for (size_t i = 0; i < count; i++)
		CHECK_EQ(pthread_join(workers[i].thread, NULL), 0);
}

static void
run_processes(Worker *workers, size_t count)
{
	for (size_t i = 0; i < count; i++)
	{
		pid_t child = fork();

		CHECK(child >= 0);
		if (child == 0)
		{
			/* When one fails, the others may wait for it for good. */
			prctl(PR_SET_PDEATHSIG, SIGKILL);
			work(&workers[i]);
			_exit(0);
		}
	}
	for (size_t i = 0; i < count; i++)
	{
		int status;

		CHECK(wait(&status) > 0);
		CHECK_EQ(status, 0);
	}
}

void
crew_run(Rig *rig, const CrewJob *jobs)
{
	Worker workers[MAX_MEMBERS];
	atomic_uint *busy = crew_shared(sizeof *busy);
	Rng seeds = {tap_seed(1)};
	size_t count = 0;

	for (const CrewJob *job = jobs; job->step; job++)
		for (unsigned i = 0; i < job->members; i++)
		{
			CHECK(count < MAX_MEMBERS);
			workers[count++] = (Worker){.member = {.rig = rig,
												   .keyspace = rig->keyspace,
												   .rng = {rng_next(&seeds)},
												   .index = i},
										.job = job,
										.busy = busy};
			*busy += job->steps > 0;
		}
	if (rig->config.processes)
		run_processes(workers, count);
	else
		run_threads(workers, count);
}

typedef struct Way
{
	void (*test)(AkvConfig config);
	bool processes;
} Way;

static void
run_way(const void *argument)
{
	const Way *way = argument;
	AkvConfig config = rig_tiny_config();

	config.max_clients = 12;
	config.processes = way->processes;
	config.merge_threads = way->processes ? 0 : 2;
	way->test(config);
}

void
crew_run_both_ways(const char *name, void (*test)(AkvConfig config))
{
	char title[100];

	snprintf(title, sizeof title, "%s, threads", name);
	tap_run_with(title, run_way, &(Way){test, false});
	snprintf(title, sizeof title, "%s, processes", name);
	tap_run_with(title, run_way, &(Way){test, true});
}
