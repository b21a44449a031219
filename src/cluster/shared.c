/*
 * Sets up shared memory: the adapter's in PostgreSQL's segment, and the engine's in a mapping of
 * its own, which backends inherit.  The postmaster never opens the store.
 */
#include "postgres.h"

#include <sys/mman.h>
#include <sys/statvfs.h>

#include "access/twophase.h"
#include "miscadmin.h"
#include "storage/ipc.h"
#include "storage/shmem.h"

#include "base/settings.h"
#include "base/wait_events.h"
#include "cluster/copiers.h"
#include "cluster/identity.h"
#include "cluster/shared.h"
#include "cluster/upgrade.h"
#include "wal/logging.h"

#define MAX_KEYSPACES (1 << 20)
#define MIN_STORE_LIMIT_BYTES ((uint64) 64 << 30)
#define MAX_STORE_LIMIT_BYTES ((uint64) 4 << 40)

AcikvShared *acikv_shared;

static shmem_request_hook_type next_request_hook;
static shmem_startup_hook_type next_startup_hook;

bool
acikv_is_preloaded(AcikvFailure *failure)
{
	return acikv_shared != NULL ||
		   acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
					  "Add the line shared_preload_libraries = 'acikv' to postgresql.conf and "
					  "restart the server.",
					  "acikv must be loaded via shared_preload_libraries");
}

void
acikv_require_preload(void)
{
	AcikvFailure failure;

	if (!acikv_is_preloaded(&failure))
		acikv_failure_raise(&failure);
}

void *
acikv_shared_array(const char *name, Size bytes)
{
	const uintptr_t huge_page = 2 << 20;
	bool found;
	char *array = ShmemInitStruct(name, bytes, &found);
	Size skipped = -(uintptr_t) array % huge_page;

	if (bytes > skipped)
		(void) madvise(array + skipped, TYPEALIGN_DOWN(huge_page, bytes - skipped), MADV_DONTDUMP);
	return array;
}

static Size
shared_size(void)
{
	return offsetof(AcikvShared, parallel) + MaxBackends * sizeof(AcikvParallelWork);
}

static void
request_memory(void)
{
	if (next_request_hook)
		next_request_hook();
	RequestAddinShmemSpace(shared_size());
	acikv_wait_events_request();
	acikv_logging_request_memory();
	acikv_copiers_request_memory();
	acikv_identity_request();
}

/* The postmaster runs this before it makes shared memory anew. */
static void
destroy_engine(int code, Datum store)
{
	akv_destroy((AkvStore *) DatumGetPointer(store));
}

/*
 * The limit costs address space, which counts as memory where overcommit is off.  So it follows the
 * size of the disk, with room for that to grow.
 */
static uint64
store_limit_bytes(void)
{
	struct statvfs disk;

	if (statvfs(ACIKV_DIRECTORY, &disk) != 0 && statvfs(".", &disk) != 0)
		return MAX_STORE_LIMIT_BYTES;

	uint64 bytes = 2 * (uint64) disk.f_blocks * disk.f_frsize;

	return Min(Max(bytes, MIN_STORE_LIMIT_BYTES), MAX_STORE_LIMIT_BYTES);
}

static AkvStore *
create_engine(void)
{
	AkvConfig config = {
		.cache_bytes = (size_t) acikv_cache_size_kb * 1024,
		.max_store_bytes = store_limit_bytes(),
		.max_clients = MaxBackends + 1, /* and the startup process */
		.max_keyspaces = MAX_KEYSPACES,
		.processes = true,
	};
	AkvStore *store;
	AkvError error;

	/* A crash leaves the sealed set of every prepared and every committing transaction. */
	if (akv_create_hosted(&config, max_prepared_xacts + MaxBackends, &store, &error) != AKV_OK)
		ereport(FATAL, errcode(ERRCODE_OUT_OF_MEMORY),
				errmsg("could not set up shared memory for acikv: %s", error.message),
				errhint("Reduce acikv.cache_size, or allow the server more virtual memory."));
	on_shmem_exit(destroy_engine, PointerGetDatum(store));
	return store;
}

static void
create_memory(void)
{
	bool found;

	if (next_startup_hook)
		next_startup_hook();

	AcikvShared *shared = ShmemInitStruct("acikv", shared_size(), &found);

	memset(shared, 0, shared_size());
	shared->store = create_engine();
	acikv_wait_events_create();
	shared->open_lock = acikv_wait_lock(ACIKV_WAIT_OPEN);
	shared->storage_lock = acikv_wait_lock(ACIKV_WAIT_STORAGE);
	shared->persist_lock = acikv_wait_lock(AKV_WAIT_PERSIST);
	pg_atomic_init_u64(&shared->prepared_storage_end, 0);
	pg_atomic_init_u32(&shared->worker_state,
					   IsPostmasterEnvironment ? ACIKV_WORKER_EXPECTED : ACIKV_WORKER_GONE);
	pg_atomic_init_u64(&shared->wal_wanted, 0);
	pg_atomic_init_u64(&shared->wal_wanted_by, 0);
	pg_atomic_init_u64(&shared->dead_fetches, 0);
	pg_atomic_init_u32(&shared->prompt_persist_wanted, false);
	pg_atomic_init_u32(&shared->persists_are_failing, false);
	pg_atomic_init_u64(&shared->mixed_commits, 0);
	acikv_shared = shared;

	acikv_logging_create_memory();
	acikv_copiers_create_memory();
	acikv_upgrade_startup();
	acikv_identity_startup();
}

void
acikv_shared_init(void)
{
	next_request_hook = shmem_request_hook;
	shmem_request_hook = request_memory;
	next_startup_hook = shmem_startup_hook;
	shmem_startup_hook = create_memory;
}
