/* LevelDB for the benchmark. */
#include <leveldb/c.h>

#define LSM_NAME "leveldb"
#define LSM(name) leveldb_##name
#include "lsm.h"

static void *
open_store(const Setup *setup)
{
	static leveldb_filterpolicy_t *bloom; /* has to outlive every store */
	leveldb_options_t *options = leveldb_options_create();
	leveldb_cache_t *cache = leveldb_cache_create_lru(setup->cache_bytes);

	if (bloom == NULL)
		bloom = leveldb_filterpolicy_create_bloom(BLOOM_BITS_PER_KEY);
	leveldb_options_set_filter_policy(options, bloom);
	leveldb_options_set_cache(options, cache);
	return open_with(setup, options, cache);
}

const StoreType bench_leveldb = LSM_STORE_TYPE(open_store);
