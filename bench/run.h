/* One measurement: a workload on a store, with some threads, for some time. */
#ifndef BENCH_RUN_H
#define BENCH_RUN_H

#include "store.h"

typedef enum Operation
{
	READ_OR_WRITE,
	RANGE,
	MODIFY,
	INSERT
} Operation;

typedef struct Workload
{
	const char *name;
	Operation operation;
	int read_percent;
} Workload;

/* A store in a folder of its own. */
typedef struct Instance
{
	const StoreType *type;
	Setup setup;
	void *store; /* NULL while closed */
} Instance;

typedef struct Run
{
	const Workload *workload;
	int threads;
	bool sync;
	double seconds;
	double persist_interval; /* seconds */
	uint64_t seed;
} Run;

typedef struct Result
{
	uint64_t operations;
	double seconds;
} Result;

/* Creates an empty store in a new folder under `parent`, and opens it. */
Instance instance_create(const StoreType *type, const char *parent, size_t cache_bytes,
						 uint64_t records);
void instance_close(Instance *instance);
void instance_remove(Instance *instance);

/* Appends the records from `first` up to setup.records. */
void instance_load(Instance *instance, uint64_t first);

/* Reads and checks every record, which also fills the cache. */
void instance_warm(Instance *instance);

/* An insert run needs an empty store, and ends early once it has inserted every record. */
Result instance_run(Instance *instance, const Run *run);

#endif
