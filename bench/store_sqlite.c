/*
 * SQLite for the benchmark: WAL mode, a clustered table, and a connection for each thread.  The
 * unix-excl layer keeps other processes out, which spares the file locks of each transaction.
 *
 * A large cache is given as the size of the memory map.  A connection's own cache stays small: only
 * writes fill it, and the fresh memory of a large one costs them more than its hits save.
 */
#include "store.h"

#include <sqlite3.h>

typedef enum Statement
{
	BEGIN,
	COMMIT,
	SELECT_ONE,
	SELECT_FROM,
	UPSERT,
	STATEMENT_COUNT
} Statement;

static const char *const statement_texts[] = {
	[BEGIN] = "BEGIN IMMEDIATE",
	[COMMIT] = "COMMIT",
	[SELECT_ONE] = "SELECT v FROM kv WHERE k = ?1",
	[SELECT_FROM] = "SELECT v FROM kv WHERE k >= ?1 ORDER BY k",
	[UPSERT] = "INSERT INTO kv VALUES (?1, ?2) ON CONFLICT DO UPDATE SET v = ?2",
};

typedef struct Session
{
	sqlite3 *db;
	sqlite3_stmt *statements[STATEMENT_COUNT];
} Session;

typedef struct Store
{
	Setup setup;
	Session *keeper; /* the last connection to close would checkpoint and delete the log */
} Store;

static void
expect(Session *session, int result, int expected)
{
	if (result != expected)
		fail("sqlite: %s", sqlite3_errmsg(session->db));
}

static void *
connect_session(void *store, bool sync, int threads)
{
	const Setup *setup = &((Store *) store)->setup;
	Session *session = allocate(sizeof *session);
	char *path = format_text("%s/store", setup->folder);
	char *settings = format_text(
		"PRAGMA busy_timeout = 60000; PRAGMA journal_mode = WAL; PRAGMA synchronous = %s;"
		"PRAGMA cache_size = -%zu; PRAGMA mmap_size = %zu;"
		"CREATE TABLE IF NOT EXISTS kv (k BLOB PRIMARY KEY, v BLOB) WITHOUT ROWID",
		sync ? "FULL" : "OFF", SMALL_CACHE_BYTES / 1024 / threads,
		setup->cache_bytes > SMALL_CACHE_BYTES ? setup->cache_bytes : 0);
	int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;

	expect(session, sqlite3_open_v2(path, &session->db, flags, "unix-excl"), SQLITE_OK);
	expect(session, sqlite3_exec(session->db, settings, NULL, NULL, NULL), SQLITE_OK);
	for (int i = 0; i < STATEMENT_COUNT; i++)
		expect(
			session,
			sqlite3_prepare_v2(session->db, statement_texts[i], -1, &session->statements[i], NULL),
			SQLITE_OK);
	free(settings);
	free(path);
	return session;
}

static void
disconnect_session(void *connected)
{
	Session *session = connected;

	for (int i = 0; i < STATEMENT_COUNT; i++)
		sqlite3_finalize(session->statements[i]);
	expect(session, sqlite3_close(session->db), SQLITE_OK);
	free(session);
}

static void *
open_store(const Setup *setup)
{
	Store *store = allocate(sizeof *store);

	/* Spares a global mutex in each allocation.  Only the first call counts. */
	sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
	store->setup = *setup;
	store->keeper = connect_session(store, false, 1);
	return store;
}

static void
close_store(void *store)
{
	disconnect_session(((Store *) store)->keeper);
	free(store);
}

static void
execute(Session *session, Statement which)
{
	expect(session, sqlite3_step(session->statements[which]), SQLITE_DONE);
	sqlite3_reset(session->statements[which]);
}

/* Returns the version of the last record. */
static uint32_t
query(Session *session, Statement which, const uint32_t *records, uint64_t count)
{
	sqlite3_stmt *statement = session->statements[which];
	Key key = make_key(records[0]);
	uint32_t version = 0;

	sqlite3_bind_blob(statement, 1, key.text, key.size, SQLITE_STATIC);
	for (uint64_t i = 0; i < count; i++)
	{
		expect(session, sqlite3_step(statement), SQLITE_ROW);

		const void *value = sqlite3_column_blob(statement, 0);

		version = check_value(records[i], value, sqlite3_column_bytes(statement, 0));
	}
	sqlite3_reset(statement);
	return version;
}

static void
read_record(void *session, uint64_t record)
{
	query(session, SELECT_ONE, &(uint32_t){record}, 1);
}

static void
read_range(void *session, const uint32_t *records, uint64_t count)
{
	query(session, SELECT_FROM, records, count);
}

static void
write_record(void *session, uint64_t record, uint32_t version)
{
	sqlite3_stmt *statement = ((Session *) session)->statements[UPSERT];
	Key key = make_key(record);
	Value value = make_value(record, version);

	sqlite3_bind_blob(statement, 1, key.text, key.size, SQLITE_STATIC);
	sqlite3_bind_blob(statement, 2, value.bytes, value.size, SQLITE_STATIC);
	execute(session, UPSERT);
}

static void
modify_record(void *session, uint64_t record)
{
	execute(session, BEGIN);
	write_record(session, record, query(session, SELECT_ONE, &(uint32_t){record}, 1) + 1);
	execute(session, COMMIT);
}

static void
load(void *session, uint64_t first, uint64_t count)
{
	sqlite3 *db = ((Session *) session)->db;

	/* Keeps the batch in memory.  The session ends with the load. */
	expect(session, sqlite3_exec(db, "PRAGMA cache_spill = OFF", NULL, NULL, NULL), SQLITE_OK);
	execute(session, BEGIN);
	while (count-- > 0)
		write_record(session, first++, 0);
	execute(session, COMMIT);
}

const StoreType bench_sqlite = {
	.name = "sqlite",
	.transactional = true,
	.load_batch = 250000,
	.open = open_store,
	.close = close_store,
	.connect = connect_session,
	.disconnect = disconnect_session,
	.load = load,
	.read = read_record,
	.range = read_range,
	.write = write_record,
	.modify = modify_record,
};
