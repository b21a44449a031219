/*
 * What LevelDB and RocksDB have in common for the benchmark.  Their C interfaces differ only in the
 * prefix, so each one's file defines LSM(name) to add its own, and then includes this.
 *
 * Neither is used with transactions: a read-modify-write is a read and then a write.  The store
 * serves as every thread's session.
 */
#ifndef BENCH_LSM_H
#define BENCH_LSM_H

#include "store.h"

#define BLOOM_BITS_PER_KEY 10

typedef struct Store
{
	LSM(t) * db;
	LSM(cache_t) * cache;
	LSM(readoptions_t) * reading;
	LSM(writeoptions_t) * writing;
} Store;

static void
check(const char *error)
{
	if (error != NULL)
		fail("%s: %s", LSM_NAME, error);
}

/* Adds the common settings to `options`, and frees them. */
static Store *
open_with(const Setup *setup, LSM(options_t) * options, LSM(cache_t) * cache)
{
	Store *store = allocate(sizeof *store);
	char *error = NULL;

	LSM(options_set_create_if_missing)(options, 1);
	LSM(options_set_write_buffer_size)(options, WRITE_BUFFER_BYTES);
	LSM(options_set_compression)(options, LSM(no_compression));
	store->db = LSM(open)(options, setup->folder, &error);
	check(error);
	LSM(options_destroy)(options);
	store->cache = cache;
	store->reading = LSM(readoptions_create)();
	store->writing = LSM(writeoptions_create)();
	return store;
}

static void
close_store(void *opened)
{
	Store *store = opened;

	LSM(close)(store->db);
	LSM(cache_destroy)(store->cache);
	LSM(readoptions_destroy)(store->reading);
	LSM(writeoptions_destroy)(store->writing);
	free(store);
}

static void
compact(void *store)
{
	LSM(compact_range)(((Store *) store)->db, NULL, 0, NULL, 0);
}

static void
load(void *session, uint64_t first, uint64_t count)
{
	Store *store = session;
	LSM(writebatch_t) *batch = LSM(writebatch_create)();
	char *error = NULL;

	for (uint64_t record = first; record < first + count; record++)
	{
		Key key = make_key(record);
		Value value = make_value(record, 0);

		LSM(writebatch_put)(batch, key.text, key.size, value.bytes, value.size);
	}
	LSM(write)(store->db, store->writing, batch, &error);
	check(error);
	LSM(writebatch_destroy)(batch);
}

static uint32_t
get(Store *store, uint64_t record)
{
	Key key = make_key(record);
	char *error = NULL;
	size_t size;
	char *value = LSM(get)(store->db, store->reading, key.text, key.size, &size, &error);

	check(error);

	uint32_t version = check_value(record, value, size);

	LSM(free)(value);
	return version;
}

static void
read_record(void *session, uint64_t record)
{
	get(session, record);
}

/* An iterator sees the store as it was when it was made, so each range needs a new one. */
static void
read_range(void *session, const uint32_t *records, uint64_t count)
{
	Store *store = session;
	LSM(iterator_t) *iterator = LSM(create_iterator)(store->db, store->reading);
	Key from = make_key(records[0]);

	LSM(iter_seek)(iterator, from.text, from.size);
	for (uint64_t i = 0; i < count; i++)
	{
		size_t size = 0;

		if (i > 0)
			LSM(iter_next)(iterator);

		const char *value = LSM(iter_valid)(iterator) ? LSM(iter_value)(iterator, &size) : NULL;

		check_value(records[i], value, size);
	}
	LSM(iter_destroy)(iterator);
}

static void
write_record(void *session, uint64_t record, uint32_t version)
{
	Store *store = session;
	Key key = make_key(record);
	Value value = make_value(record, version);
	char *error = NULL;

	LSM(put)
	(store->db, store->writing, key.text, key.size, value.bytes, value.size, &error);
	check(error);
}

static void
modify_record(void *session, uint64_t record)
{
	write_record(session, record, get(session, record) + 1);
}

#define LSM_STORE_TYPE(open_store)                                                                 \
	{                                                                                              \
		.name = LSM_NAME, .open = (open_store), .close = close_store, .load = load,                \
		.read = read_record, .range = read_range, .write = write_record, .modify = modify_record,  \
		.tidy = compact                                                                            \
	}

#endif
