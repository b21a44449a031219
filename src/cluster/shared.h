/* The adapter's shared memory, which the postmaster makes anew at each start and after a crash. */
#ifndef ACIKV_SHARED_H
#define ACIKV_SHARED_H

#include <sys/types.h>

#include "port/atomics.h"
#include "storage/latch.h"
#include "storage/lwlock.h"

#include "akv_host.h"
#include "base/failure.h"

typedef enum AcikvStoreState
{
	ACIKV_STORE_CLOSED,
	ACIKV_STORE_REFUSED,   /* until the next start */
	ACIKV_STORE_RECOVERED, /* and not yet in step with PostgreSQL's recovery */
	ACIKV_STORE_FOLLOWING, /* in step with a recovery that goes on */
	ACIKV_STORE_OPEN
} AcikvStoreState;

typedef enum AcikvWorkerState
{
	ACIKV_WORKER_EXPECTED,
	ACIKV_WORKER_ALIVE,
	ACIKV_WORKER_GONE
} AcikvWorkerState;

typedef enum AcikvPersistCause
{
	ACIKV_PERSIST_TIMER,
	ACIKV_PERSIST_REQUEST,
	ACIKV_PERSIST_COMMIT,
	ACIKV_PERSIST_MAINTENANCE,
	ACIKV_PERSIST_CAUSES
} AcikvPersistCause;

/* What a backend's parallel workers have done in its transaction. */
typedef struct AcikvParallelWork
{
	bool touched;			 /* they have read a permanent acikv table */
	pg_atomic_uint64 givers; /* see table/pointers.c */
} AcikvParallelWork;

typedef struct AcikvShared
{
	AkvStore *store;

	LWLock *open_lock; /* guards this group */
	AcikvStoreState state;
	AcikvFailure refusal;
	bool left_behind;	  /* redo has begun without the store */
	AkvStamp first_stamp; /* of this run, once the store is open */
	uint64 store_id;
	dev_t device;
	ino_t inode;

	/* Held from making a keyspace to writing its anchor, and while an orphan is dropped. */
	LWLock *storage_lock;

	/* Below this stamp, a prepared transaction may have made or dropped storage; 0 if none has. */
	pg_atomic_uint64 prepared_storage_end;

	pg_atomic_uint32 worker_state;
	Latch *worker_latch;			/* set before the worker is first alive */
	pg_atomic_uint64 wal_wanted;	/* a position for the worker to flush */
	pg_atomic_uint64 wal_wanted_by; /* the stamp of the commit that asked */
	pg_atomic_uint64 dead_fetches;
	pg_atomic_uint32 prompt_persist_wanted;
	pg_atomic_uint32 persists_are_failing;
	pg_atomic_uint64 mixed_commits;

	LWLock *persist_lock; /* guards this group */
	uint64 persists[ACIKV_PERSIST_CAUSES];
	uint64 persists_failed;
	AcikvFailure last_persist_failure;

	AcikvParallelWork parallel[FLEXIBLE_ARRAY_MEMBER]; /* by backend */
} AcikvShared;

/* NULL unless the library was preloaded. */
extern AcikvShared *acikv_shared;

bool acikv_is_preloaded(AcikvFailure *failure);
void acikv_require_preload(void);

/* ShmemInitStruct(), for an array that grows with the cache and is of no use in a core dump. */
void *acikv_shared_array(const char *name, Size bytes);

void acikv_shared_init(void);

#endif
