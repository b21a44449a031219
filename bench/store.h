/*
 * What the benchmark asks of a store.  docs/benchmarking.md gives each one's set-up.
 *
 * Each operation is one transaction, where the store has them.  It retries by itself after a
 * conflict, checks every value that it reads, and ends the program on any error.
 */
#ifndef BENCH_STORE_H
#define BENCH_STORE_H

#include <stdbool.h>
#include <stdlib.h>

#include "record.h"

#define MAX_THREADS 64
#define SMALL_CACHE_BYTES ((size_t) 4 << 20)

/* The size that the paper gives the write buffers of LevelDB and RocksDB. */
#define WRITE_BUFFER_BYTES ((size_t) 120 << 20)

typedef struct Setup
{
	const char *folder; /* exists, and outlives the store */
	size_t cache_bytes;
	uint64_t records; /* the most that it will hold */
} Setup;

typedef struct StoreType
{
	const char *name;
	bool transactional;
	uint64_t
		load_batch; /* records in each transaction of a load, if the usual number suits it ill */

	void *(*open)(const Setup *setup);
	void (*close)(void *store);

	/*
	 * A session is for one thread, one of `threads`.  With `sync`, each commit waits for the disk.
	 * Without these two calls, the store itself is every thread's session.
	 */
	void *(*connect)(void *store, bool sync, int threads);
	void (*disconnect)(void *session);

	/* Adds records at version 0, in one transaction. */
	void (*load)(void *session, uint64_t first, uint64_t count);

	void (*read)(void *session, uint64_t record);

	/* Seeks the first of `records`, and expects the others to follow it. */
	void (*range)(void *session, const uint32_t *records, uint64_t count);

	void (*write)(void *session, uint64_t record, uint32_t version);

	/* Reads a record and writes its next version. */
	void (*modify)(void *session, uint64_t record);

	/* Optional: puts the store in its best shape after loading. */
	void (*tidy)(void *store);

	/* Optional: called on a timer during a run and at its end, within the measured time. */
	void (*persist)(void *store);
} StoreType;

extern const StoreType bench_acikv;
extern const StoreType bench_bdb;
extern const StoreType bench_kyoto;
extern const StoreType bench_leveldb;
extern const StoreType bench_lmdb;
extern const StoreType bench_rocksdb;
extern const StoreType bench_sqlite;

typedef struct Recovery
{
	double seconds;
	uint64_t store_bytes;
	uint64_t page_table_bytes;
} Recovery;

/* Opens a closed acikv store with its file out of the kernel's cache, and closes it again. */
Recovery bench_acikv_recover(const Setup *setup);

#endif
