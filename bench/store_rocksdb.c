/* RocksDB for the benchmark. */
#include <rocksdb/c.h>
#include <unistd.h>

#define LSM_NAME "rocksdb"
#define LSM(name) rocksdb_##name
#include "lsm.h"

static void *
open_store(const Setup *setup)
{
	rocksdb_options_t *options = rocksdb_options_create();
	rocksdb_block_based_table_options_t *table = rocksdb_block_based_options_create();
	rocksdb_cache_t *cache = rocksdb_cache_create_lru(setup->cache_bytes);

	rocksdb_block_based_options_set_block_cache(table, cache);
	rocksdb_block_based_options_set_filter_policy(
		table, rocksdb_filterpolicy_create_bloom_full(BLOOM_BITS_PER_KEY));
	rocksdb_options_set_block_based_table_factory(options, table);
	rocksdb_block_based_options_destroy(table);
	rocksdb_options_increase_parallelism(options, (int) sysconf(_SC_NPROCESSORS_ONLN));
	rocksdb_options_set_level_compaction_dynamic_level_bytes(options, 1);
	return open_with(setup, options, cache);
}

const StoreType bench_rocksdb = LSM_STORE_TYPE(open_store);
