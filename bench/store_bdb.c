/* Berkeley DB for the benchmark: a B-tree in a private transactional environment. */
#include "store.h"

#include <db.h>

#define GIGABYTE ((size_t) 1 << 30)

/* The handles are free-threaded, so a session is a copy of the store with its own commit flags. */
typedef struct Handles
{
	DB_ENV *env;
	DB *db;
	uint32_t commit_flags;
} Handles;

static void
must(int result)
{
	if (result != 0)
		fail("bdb: %s", db_strerror(result));
}

static DBT
buffer(void *data, uint32_t size)
{
	return (DBT){.data = data, .size = size, .ulen = size, .flags = DB_DBT_USERMEM};
}

static void *
open_store(const Setup *setup)
{
	DB_ENV *env;
	DB *db;

	must(db_env_create(&env, 0));
	must(env->set_cachesize(env, setup->cache_bytes / GIGABYTE, setup->cache_bytes % GIGABYTE, 1));
	must(env->set_lg_bsize(env, 8 << 20));
	must(env->set_lg_max(env, 256 << 20));
	must(env->log_set_config(env, DB_LOG_AUTO_REMOVE, 1));
	must(env->set_lk_detect(env, DB_LOCK_MINWRITE));
	must(env->open(env, setup->folder,
				   DB_CREATE | DB_PRIVATE | DB_THREAD | DB_INIT_MPOOL | DB_INIT_LOCK | DB_INIT_LOG |
					   DB_INIT_TXN,
				   0600));
	must(db_create(&db, env, 0));
	must(db->open(db, NULL, "store", NULL, DB_BTREE, DB_CREATE | DB_THREAD | DB_AUTO_COMMIT, 0600));

	Handles *store = allocate(sizeof *store);

	*store = (Handles){.env = env, .db = db};
	return store;
}

static void
checkpoint(void *store)
{
	DB_ENV *env = ((Handles *) store)->env;

	must(env->txn_checkpoint(env, 0, 0, 0));
}

static void
close_store(void *opened)
{
	Handles *store = opened;

	must(store->db->close(store->db, 0));
	must(store->env->close(store->env, 0));
	free(store);
}

static void *
connect_session(void *store, bool sync, int threads)
{
	Handles *session = allocate(sizeof *session);

	*session = *(Handles *) store;
	session->commit_flags = sync ? DB_TXN_SYNC : DB_TXN_NOSYNC;
	return session;
}

static DB_TXN *
begin(Handles *session)
{
	DB_TXN *txn;

	must(session->env->txn_begin(session->env, NULL, &txn, 0));
	return txn;
}

/* Ends the transaction whose last step gave `result`.  False if it has to be run again. */
static bool
finish(Handles *session, DB_TXN *txn, int result)
{
	if (result == DB_LOCK_DEADLOCK)
	{
		must(txn->abort(txn));
		return false;
	}
	must(result);
	must(txn->commit(txn, session->commit_flags));
	return true;
}

static int
get(Handles *session, DB_TXN *txn, uint64_t record, uint32_t *version)
{
	Key key = make_key(record);
	Value value;
	DBT in = buffer(key.text, key.size);
	DBT out = buffer(value.bytes, MAX_VALUE_BYTES);
	int result = session->db->get(session->db, txn, &in, &out, txn != NULL ? DB_RMW : 0);

	if (result == 0)
		*version = check_value(record, out.data, out.size);
	return result;
}

static int
put(Handles *session, DB_TXN *txn, uint64_t record, uint32_t version)
{
	Key key = make_key(record);
	Value value = make_value(record, version);
	DBT pair[] = {buffer(key.text, key.size), buffer(value.bytes, value.size)};

	return session->db->put(session->db, txn, &pair[0], &pair[1], 0);
}

static void
load(void *session, uint64_t first, uint64_t count)
{
	DB_TXN *txn = begin(session);

	while (count-- > 0)
		must(put(session, txn, first++, 0));
	finish(session, txn, 0);
}

/* Reads need no transaction handle: they lock their pages all the same, and are faster without. */
static void
read_record(void *session, uint64_t record)
{
	uint32_t version;
	int result;

	do
		result = get(session, NULL, record, &version);
	while (result == DB_LOCK_DEADLOCK);
	must(result);
}

static void
read_range(void *session, const uint32_t *records, uint64_t count)
{
	DB *db = ((Handles *) session)->db;
	Key from = make_key(records[0]);
	Value value;
	DBT key = buffer(from.text, from.size);
	DBT out = buffer(value.bytes, MAX_VALUE_BYTES);
	DBC *cursor;

	key.ulen = MAX_KEY_BYTES; /* the cursor puts each key that it meets here */
	must(db->cursor(db, NULL, &cursor, 0));
	for (uint64_t i = 0; i < count; i++)
	{
		must(cursor->get(cursor, &key, &out, i == 0 ? DB_SET_RANGE : DB_NEXT));
		check_value(records[i], out.data, out.size);
	}
	must(cursor->close(cursor));
}

static void
write_record(void *session, uint64_t record, uint32_t version)
{
	DB_TXN *txn;

	do
		txn = begin(session);
	while (!finish(session, txn, put(session, txn, record, version)));
}

static void
modify_record(void *session, uint64_t record)
{
	for (;;)
	{
		DB_TXN *txn = begin(session);
		uint32_t version;
		int result = get(session, txn, record, &version);

		if (finish(session, txn, result != 0 ? result : put(session, txn, record, version + 1)))
			return;
	}
}

const StoreType bench_bdb = {
	.name = "bdb",
	.transactional = true,
	.open = open_store,
	.close = close_store,
	.connect = connect_session,
	.disconnect = free,
	.load = load,
	.read = read_record,
	.range = read_range,
	.write = write_record,
	.modify = modify_record,
	.tidy = checkpoint,
};
