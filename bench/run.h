/* One measurement: a workload on a store, with some threads, for some time. */
#ifndef BENCH_RUN_H
#define BENCH_RUN_H

#include "store.h"

typedef enum Operation
{
	READ_OR_WRITE,
	RANGE,
	MODIFY,
	RESIZE,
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
	void *store;		   /* NULL while closed */
	const uint32_t *order; /* its records by key, for ranges */
	bool resized;		   /* its values are no longer of one size */
} Instance;

typedef struct Run
{
	const Workload *workload;
	int threads;
	bool sync;
	double seconds;
	double persist_interval; /* seconds */
	uint64_t seed;
	double warm_up; /* seconds of the same work before the clock starts; not for inserts */
} Run;

typedef struct Result
{
	uint64_t operations;
	double seconds;
} Result;

/* The numbers of the first `records` records, by key.  The caller frees them. */
uint32_t *sort_records(uint64_t records);

/* Creates an empty store in a new folder under `parent`, and opens it. */
Instance instance_create(const StoreType *type, const char *parent, size_t cache_bytes,
						 uint64_t records);
void instance_close(Instance *instance);
void instance_remove(Instance *instance);

/* Adds the records from `first` up to setup.records. */
void instance_load(Instance *instance, uint64_t first);

/* Reads and checks every record, which also fills the cache. */
void instance_warm(Instance *instance);

/* An insert run needs an empty store, and ends early once it has inserted every record. */
Result instance_run(Instance *instance, const Run *run);

#endif
