/* LMDB for the benchmark.  It has no cache of its own, so it ignores the cache size. */
#include "store.h"

#include <lmdb.h>

typedef struct Session
{
	MDB_env *env;
	MDB_dbi table;
	MDB_txn *reader; /* reset between operations, which is cheaper than a new one */
	MDB_cursor *cursor;
} Session;

static void
must(int result)
{
	if (result != 0)
		fail("lmdb: %s", mdb_strerror(result));
}

static void *
open_store(const Setup *setup)
{
	MDB_env *env;

	must(mdb_env_create(&env));
	must(mdb_env_set_mapsize(env, (setup->records / 1024 + 64) << 20));
	must(mdb_env_open(env, setup->folder, MDB_WRITEMAP | MDB_NOTLS, 0600));
	return env;
}

static void
close_store(void *env)
{
	mdb_env_close(env);
}

static void *
connect_session(void *env, bool sync, int threads)
{
	Session *session = allocate(sizeof *session);

	session->env = env;
	must(mdb_env_set_flags(env, MDB_NOSYNC, !sync));
	must(mdb_txn_begin(env, NULL, MDB_RDONLY, &session->reader));
	must(mdb_dbi_open(session->reader, NULL, 0, &session->table));
	must(mdb_cursor_open(session->reader, session->table, &session->cursor));
	mdb_txn_reset(session->reader);
	return session;
}

static void
disconnect_session(void *connected)
{
	Session *session = connected;

	mdb_cursor_close(session->cursor);
	mdb_txn_abort(session->reader);
	free(session);
}

static MDB_txn *
begin_writing(Session *session)
{
	MDB_txn *txn;

	must(mdb_txn_begin(session->env, NULL, 0, &txn));
	return txn;
}

static uint32_t
get(Session *session, MDB_txn *txn, uint64_t record)
{
	Key key = make_key(record);
	MDB_val value;

	must(mdb_get(txn, session->table, &(MDB_val){key.size, key.text}, &value));
	return check_value(record, value.mv_data, value.mv_size);
}

static void
put(Session *session, MDB_txn *txn, uint64_t record, uint32_t version)
{
	Key key = make_key(record);
	Value value = make_value(record, version);

	must(mdb_put(txn, session->table, &(MDB_val){key.size, key.text},
				 &(MDB_val){value.size, value.bytes}, 0));
}

static void
load(void *session, uint64_t first, uint64_t count)
{
	MDB_txn *txn = begin_writing(session);

	for (uint64_t i = 0; i < count; i++)
		put(session, txn, first + i, 0);
	must(mdb_txn_commit(txn));
}

static void
read_record(void *connected, uint64_t record)
{
	Session *session = connected;

	must(mdb_txn_renew(session->reader));
	get(session, session->reader, record);
	mdb_txn_reset(session->reader);
}

static void
read_range(void *connected, const uint32_t *records, uint64_t count)
{
	Session *session = connected;
	Key from = make_key(records[0]);
	MDB_val key = {from.size, from.text};
	MDB_val value;

	must(mdb_txn_renew(session->reader));
	must(mdb_cursor_renew(session->reader, session->cursor));
	for (uint64_t i = 0; i < count; i++)
	{
		must(mdb_cursor_get(session->cursor, &key, &value, i == 0 ? MDB_SET_RANGE : MDB_NEXT));
		check_value(records[i], value.mv_data, value.mv_size);
	}
	mdb_txn_reset(session->reader);
}

static void
write_record(void *session, uint64_t record, uint32_t version)
{
	MDB_txn *txn = begin_writing(session);

	put(session, txn, record, version);
	must(mdb_txn_commit(txn));
}

static void
modify_record(void *session, uint64_t record)
{
	MDB_txn *txn = begin_writing(session);

	put(session, txn, record, get(session, txn, record) + 1);
	must(mdb_txn_commit(txn));
}

const StoreType bench_lmdb = {
	.name = "lmdb",
	.transactional = true,
	.load_batch = 1, /* large ones leave a long list of free pages, which each commit rewrites */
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
