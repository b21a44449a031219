/* acikv for the benchmark, through its public header only. */
#include "store.h"

#include <fcntl.h>
#include <sched.h>
#include <unistd.h>

#include "akv.h"

#define MAX_MERGE_THREADS 3

typedef struct Session
{
	AkvClient *client;
	AkvKeyspace keyspace;
	AkvCommitMode mode;
} Session;

/* The records that a range has yet to meet. */
typedef struct Expected
{
	const uint32_t *records;
	uint64_t count;
} Expected;

typedef struct Store
{
	AkvStore *engine;
	AkvIo io;
	Session *persister;
} Store;

static void
must(AkvStatus status, const AkvError *error)
{
	if (status != AKV_OK)
		fail("acikv: status %d: %s", status, error->message);
}

static void *
connect_session(void *opened, bool sync, int threads)
{
	Store *store = opened;
	Session *session = allocate(sizeof *session);
	AkvError error;

	must(akv_attach(store->engine, &store->io, &session->client, &error), &error);
	must(akv_keyspace_open(session->client, "bench", true, &session->keyspace),
		 akv_error(session->client));
	session->mode = sync ? AKV_COMMIT_GROUP : AKV_COMMIT_WEAK;
	return session;
}

static void
disconnect_session(void *session)
{
	akv_detach(((Session *) session)->client);
	free(session);
}

static char *
file_name(const Setup *setup)
{
	return format_text("%s/store", setup->folder);
}

static void *
open_store(const Setup *setup)
{
	long spare_cores = sysconf(_SC_NPROCESSORS_ONLN) - 1;
	AkvConfig config = {
		.cache_bytes = setup->cache_bytes,
		.max_clients = MAX_THREADS + 1,
		.merge_threads = spare_cores < MAX_MERGE_THREADS ? spare_cores : MAX_MERGE_THREADS,
	};
	Store *store = allocate(sizeof *store);
	char *path = file_name(setup);
	AkvError error;

	must(akv_file_open(path, &store->io, &error), &error);
	must(akv_create(&config, &store->engine, &error), &error);
	must(akv_open(store->engine, &store->io, &error), &error);
	store->persister = connect_session(store, false, 1);
	free(path);
	return store;
}

static void
persist(void *store)
{
	AkvClient *client = ((Store *) store)->persister->client;

	must(akv_persist(client, NULL), akv_error(client));
}

static void
close_store(void *opened)
{
	Store *store = opened;

	persist(store);
	disconnect_session(store->persister);
	akv_destroy(store->engine);
	akv_file_close(&store->io);
	free(store);
}

static void
begin(Session *session)
{
	if (akv_begin(session->client) != AKV_OK)
		fail("acikv: %s", akv_error(session->client)->message);
}

/* Ends the transaction whose last step gave `status`.  False if it has to be run again. */
static bool
finish(Session *session, AkvStatus status)
{
	if (status == AKV_CONFLICT)
	{
		akv_abort(session->client);
		sched_yield();
		return false;
	}
	if (status == AKV_OK)
		status = akv_commit(session->client, session->mode);
	if (status != AKV_OK)
		must(status, akv_error(session->client));
	return true;
}

static AkvStatus
get(Session *session, uint64_t record, uint32_t *version)
{
	Key key = make_key(record);
	AkvSlice value;
	AkvStatus status =
		akv_get(session->client, session->keyspace, (AkvSlice){key.text, key.size}, &value);

	if (status == AKV_OK)
		*version = check_value(record, value.data, value.size);
	return status;
}

static AkvStatus
put(Session *session, uint64_t record, uint32_t version)
{
	Key key = make_key(record);
	Value value = make_value(record, version);

	return akv_put(session->client, session->keyspace, (AkvSlice){key.text, key.size},
				   (AkvSlice){value.bytes, value.size});
}

static void
load(void *connected, uint64_t first, uint64_t count)
{
	Session *session = connected;

	begin(session);
	for (uint64_t record = first; record < first + count; record++)
		must(put(session, record, 0), akv_error(session->client));
	finish(session, AKV_OK);
}

static void
read_record(void *session, uint64_t record)
{
	uint32_t version;

	do
		begin(session);
	while (!finish(session, get(session, record, &version)));
}

static bool
visit(void *argument, AkvSlice key, AkvSlice value)
{
	Expected *expected = argument;

	if (expected->count-- == 0)
		fail("acikv: a range is too long");
	check_value(*expected->records++, value.data, value.size);
	return true;
}

/* The range ends at its last key with a zero added, so that it locks no more than it reads. */
static void
read_range(void *connected, const uint32_t *records, uint64_t count)
{
	Session *session = connected;
	Key from = make_key(records[0]);
	Key last = make_key(records[count - 1]);
	Expected expected;
	AkvStatus status;

	do
	{
		begin(session);
		expected = (Expected){records, count};
		status = akv_getrange(session->client, session->keyspace, (AkvSlice){from.text, from.size},
							  (AkvSlice){last.text, last.size + 1}, visit, &expected);
	} while (!finish(session, status));
	if (expected.count != 0)
		fail("acikv: a range is too short");
}

static void
write_record(void *session, uint64_t record, uint32_t version)
{
	do
		begin(session);
	while (!finish(session, put(session, record, version)));
}

static void
modify_record(void *session, uint64_t record)
{
	AkvStatus status;

	do
	{
		uint32_t version;

		begin(session);
		status = get(session, record, &version);
		if (status == AKV_OK)
			status = put(session, record, version + 1);
	} while (!finish(session, status));
}

Recovery
bench_acikv_recover(const Setup *setup)
{
	char *path = file_name(setup);
	int descriptor = open(path, O_RDONLY);

	if (descriptor < 0 || posix_fadvise(descriptor, 0, 0, POSIX_FADV_DONTNEED) != 0)
		fail("cannot drop %s from the kernel's cache", path);
	close(descriptor);
	free(path);

	double began = now_seconds();
	Store *store = open_store(setup);
	double seconds = now_seconds() - began;
	AkvStats stats;

	akv_stats(store->engine, &stats);
	read_record(store->persister, setup->records - 1);
	close_store(store);
	return (Recovery){seconds, stats.used_bytes, stats.page_table_bytes};
}

const StoreType bench_acikv = {
	.name = "acikv",
	.transactional = true,
	.open = open_store,
	.close = close_store,
	.connect = connect_session,
	.disconnect = disconnect_session,
	.load = load,
	.read = read_record,
	.range = read_range,
	.write = write_record,
	.modify = modify_record,
	.tidy = persist,
	.persist = persist,
};
