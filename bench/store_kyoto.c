/* Kyoto Cabinet for the benchmark: its B+ tree file, with no transactions. */
#include "store.h"

#include <kclangc.h>

typedef struct Session
{
	KCDB *db;
	KCCUR *cursor;
} Session;

static void
must(KCDB *db, bool succeeded)
{
	if (!succeeded)
		fail("kyoto: %s", kcdbemsg(db));
}

static void *
open_store(const Setup *setup)
{
	KCDB *db = kcdbnew();
	char *name =
		format_text("%s/store.kct#opts=l#bnum=%zu#pccap=%zu#msiz=%zu", setup->folder,
					(size_t) setup->records / 10 + 1, setup->cache_bytes, setup->cache_bytes);

	must(db, kcdbopen(db, name, KCOWRITER | KCOCREATE));
	free(name);
	return db;
}

static void
close_store(void *db)
{
	must(db, kcdbclose(db));
	kcdbdel(db);
}

static void *
connect_session(void *db, bool sync, int threads)
{
	Session *session = allocate(sizeof *session);

	session->db = db;
	return session;
}

static void
disconnect_session(void *connected)
{
	Session *session = connected;

	if (session->cursor != NULL)
		kccurdel(session->cursor);
	free(session);
}

static uint32_t
get(KCDB *db, uint64_t record)
{
	Key key = make_key(record);
	char value[MAX_VALUE_BYTES];
	int32_t size = kcdbgetbuf(db, key.text, key.size, value, sizeof value);

	must(db, size >= 0 && size <= MAX_VALUE_BYTES);
	return check_value(record, value, size);
}

static void
read_record(void *session, uint64_t record)
{
	get(((Session *) session)->db, record);
}

static const char *
visit(const char *key, size_t key_size, const char *value, size_t size, size_t *new_size,
	  void *record)
{
	check_value(*(const uint32_t *) record, value, size);
	return KCVISNOP;
}

static void
read_range(void *connected, const uint32_t *records, uint64_t count)
{
	Session *session = connected;
	Key from = make_key(records[0]);

	/* Made only when needed, since writes have to keep every open cursor right. */
	if (session->cursor == NULL)
		session->cursor = kcdbcursor(session->db);
	must(session->db, kccurjumpkey(session->cursor, from.text, from.size));
	for (uint64_t i = 0; i < count; i++)
		must(session->db, kccuraccept(session->cursor, visit, (void *) &records[i], false, true));
}

static void
write_record(void *session, uint64_t record, uint32_t version)
{
	KCDB *db = ((Session *) session)->db;
	Key key = make_key(record);
	Value value = make_value(record, version);

	must(db, kcdbset(db, key.text, key.size, value.bytes, value.size));
}

static void
modify_record(void *session, uint64_t record)
{
	write_record(session, record, get(((Session *) session)->db, record) + 1);
}

static void
load(void *session, uint64_t first, uint64_t count)
{
	while (count-- > 0)
		write_record(session, first++, 0);
}

const StoreType bench_kyoto = {
	.name = "kyoto",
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
