/* Creating, opening and describing a store, and attaching clients to it. */
#include <errno.h>
#include <stdlib.h>

#include "persist/persist.h"
#include "tree/merge.h"
#include "txn/seal.h"

#define KB ((size_t) 1024)
#define MB (1024 * KB)

#define MAX_CLIENTS (1U << 19)
#define MAX_KEYSPACES ((1U << KEYSPACE_PLACE_BITS) - 2 * KEYSPACES_PER_PAGE)
#define MAX_PAGES (1U << 31)
#define MIN_PAGES 64
#define MAX_SKIP_LIST_BYTES (1024 * MB)
#define SPARE_FRAMES 8

static AkvConfig
with_defaults(const AkvConfig *given)
{
	AkvConfig config = given != NULL ? *given : (AkvConfig){0};

	if (config.cache_bytes == 0)
		config.cache_bytes = 64 * MB;
	if (config.skip_list_bytes == 0)
		config.skip_list_bytes = AKV_MIN(AKV_MAX(config.cache_bytes / 16, 256 * KB), 2 * MB);
	if (config.max_store_bytes == 0)
		config.max_store_bytes = (uint64_t) 256 * 1024 * MB;
	if (config.max_clients == 0)
		config.max_clients = 16;
	if (config.max_keyspaces == 0)
		config.max_keyspaces = 65536;
	config.skip_list_bytes = AKV_MAX(config.skip_list_bytes, 32 * KB);
	return config;
}

static bool
is_in_range(const AkvConfig *config, uint32_t max_left_sets)
{
	uint64_t pages = config->max_store_bytes / AKV_PAGE_BYTES;

	return config->cache_bytes / AKV_PAGE_BYTES < MAX_PAGES && pages >= MIN_PAGES &&
		   pages <= MAX_PAGES && config->skip_list_bytes <= MAX_SKIP_LIST_BYTES &&
		   config->max_clients <= MAX_CLIENTS && max_left_sets <= MAX_CLIENTS &&
		   config->max_keyspaces <= MAX_KEYSPACES && config->merge_threads <= MAX_MERGE_THREADS;
}

static void
lay_out(AkvStore *store, Region *region, const AkvConfig *config, uint32_t max_left_sets)
{
	uint32_t seats = config->merge_threads + config->max_clients;
	uint32_t pages = (uint32_t) (config->max_store_bytes / AKV_PAGE_BYTES);
	uint32_t frames = AKV_MAX((uint32_t) (config->cache_bytes / AKV_PAGE_BYTES),
							  seats * FRAMES_PER_CLIENT + SPARE_FRAMES);

	region->used = sizeof(AkvStore);
	store->seat_count = seats;
	store->helpers = config->merge_threads;
	store->persister = akv_carve_array(region, Persister, 1);
	store->seats = akv_carve_array(region, Seat, seats);
	store->gate.passes = akv_carve_array(region, GatePass, seats);
	akv_sets_lay_out(&store->sets, region, config->max_clients + max_left_sets);
	akv_directory_lay_out(&store->directory, region, config->max_keyspaces);
	store->directory.filters = (Filters){akv_carve_array(region, Filter, frames), frames};
	akv_shadow_lay_out(&store->shadow, region, pages, OWNER_KEYSPACES + config->max_keyspaces);
	store->shadow.resident_pages = frames / 4;
	store->skip.capacity = (uint32_t) config->skip_list_bytes;
	store->skip.bytes = akv_carve(region, config->skip_list_bytes);
	akv_cache_lay_out(&store->cache, region, frames, pages, seats);
	store->region = *region;
}

AkvStatus
akv_create_hosted(const AkvConfig *given, uint32_t max_left_sets, AkvStore **created,
				  AkvError *error)
{
	AkvConfig config = with_defaults(given);
	AkvStore sizing = {0};
	Region region = {0};

	if (!is_in_range(&config, max_left_sets))
		return akv_fail(error, AKV_INVALID, "a setting of the store is out of range");
	lay_out(&sizing, &region, &config, max_left_sets);
	if (!akv_region_map(&region, config.processes))
	{
		akv_describe(error, AKV_NO_MEMORY, errno, "could not map %zu MB for the store",
					 region.used / MB);
		return AKV_NO_MEMORY;
	}

	AkvStore *store = (AkvStore *) region.base;

	lay_out(store, &region, &config, max_left_sets);
	akv_region_limit_dumps(&region, (size_t) ((char *) store->sets.sets - region.base));
	store->shape = 1;
	store->merger.durable_horizon = 1;
	*created = store;
	return AKV_OK;
}

AkvStatus
akv_create(const AkvConfig *config, AkvStore **store, AkvError *error)
{
	return akv_create_hosted(config, 0, store, error);
}

void
akv_destroy(AkvStore *store)
{
	if (store != NULL)
		akv_region_unmap(&store->region);
}

/* ---- Clients ---- */

static AkvStatus
take_seat(AkvStore *store, const AkvIo *io, AkvClient **attached, AkvError *error)
{
	uint32_t seat = store->helpers;

	if (io == NULL)
		return akv_fail(error, AKV_INVALID, "a client needs its I/O table");
	while (seat < store->seat_count && !akv_cas(&store->seats[seat].taken, 0, 1))
		seat++;
	if (seat == store->seat_count)
		return akv_fail(error, AKV_LIMIT, "the store has its limit of %u clients",
						store->seat_count - store->helpers);

	AkvClient *client = calloc(1, sizeof(AkvClient));

	if (client == NULL)
	{
		akv_set_shared(&store->seats[seat].taken, 0);
		return akv_fail_memory(error);
	}
	akv_raise_to(&store->gate.pass_end, seat + 1);
	akv_raise_to(&store->cache.pins_end, seat + 1);
	client->store = store;
	client->seat = &store->seats[seat];
	client->pager = (Pager){.cache = &store->cache,
							.shadow = &store->shadow,
							.pins = &store->cache.pins[seat],
							.stay = {.gate = &store->gate, .pass = &store->gate.passes[seat]},
							.vet_node = akv_tree_vet_node,
							.disk.io = *io};

	/* Clients come and go, and each must draw other heights for the skip list. */
	client->skip.random = (uint64_t) seat << 32 | akv_get_shared(&store->gate.passes[seat].count);
	*attached = client;
	return AKV_OK;
}

AkvStatus
akv_attach(AkvStore *store, const AkvIo *io, AkvClient **client, AkvError *error)
{
	if (!akv_get_shared(&store->opened))
		return akv_fail(error, AKV_INVALID, "the store is not open");
	return take_seat(store, io, client, error);
}

void
akv_detach(AkvClient *client)
{
	if (client == NULL)
		return;
	akv_abort(client);
	if (client->set != NULL)
	{
		akv_lock_release(&client->store->sets, client->set, SET_IDLE);
		akv_set_shared(&client->set->keeper, KEEPER_NONE);
	}
	akv_unpin_all(&client->pager);
	akv_set_shared(&client->seat->taken, 0);
	akv_batch_free(&client->batch);
	free(client->pager.stream.bytes);
	free(client);
}

/* ---- Opening ---- */

/* Every transaction touches these, and a process that has just woken up has nothing in its TLB. */
static void
make_hot_memory_huge(AkvStore *store)
{
	if (store->skip.capacity < HUGE_PAGE_BYTES)
		return;
	akv_region_make_huge(store);
	akv_region_make_huge(store->directory.keyspaces);
	for (size_t at = 0; at + HUGE_PAGE_BYTES <= store->skip.capacity; at += HUGE_PAGE_BYTES)
		akv_region_make_huge(store->skip.bytes + at);
}

void
akv_warm_cache(AkvStore *store)
{
	akv_cache_warm(&store->cache);
}

/* No data is read, apart from the logs of sealed sets. */
static AkvStatus
recover(AkvClient *client, uint32_t *lost_sets)
{
	AkvStore *store = client->store;

	make_hot_memory_huge(store);
	AKV_TRY(akv_table_open(&store->shadow, &client->pager.disk));
	AKV_TRY(akv_enter_gate(client));

	AkvStatus status = akv_directory_load(&store->directory, &client->pager);

	return akv_leave_gate(client, status == AKV_OK ? akv_recover_sets(client, lost_sets) : status);
}

AkvStatus
akv_open_hosted(AkvStore *store, const AkvIo *io, uint32_t *lost_sets, AkvError *error)
{
	AkvClient *client;

	if (store->gate.pass_end != 0)
		return akv_fail(error, AKV_INVALID, "the store has been opened before");
	AKV_TRY(take_seat(store, io, &client, error));

	AkvStatus status = recover(client, lost_sets);

	if (status != AKV_OK && error != NULL)
		*error = *akv_error(client);
	akv_detach(client);
	akv_set_shared(&store->opened, status == AKV_OK);
	return status;
}

AkvStatus
akv_open(AkvStore *store, const AkvIo *io, AkvError *error)
{
	return akv_open_hosted(store, io, NULL, error);
}

/* ---- Describing ---- */

void
akv_stats(AkvStore *store, AkvStats *stats)
{
	Persister *persister = store->persister;
	Shadow *shadow = &store->shadow;
	uint64_t durable_commits = akv_get_shared(&persister->durable_weak_commits);
	int64_t uncut_since_us = akv_get_shared(&store->risk_since_us);
	int64_t cut_since_us = akv_get_shared(&persister->flushing_since_us);

	*stats = (AkvStats){.oldest_at_risk_us = cut_since_us != 0 ? cut_since_us : uncut_since_us,
						.persists = akv_get_shared(&persister->persists),
						.last_persist_end_us = akv_get_shared(&persister->last_end_us),
						.last_persist_duration_us = akv_get_shared(&persister->last_duration_us),
						.merges = akv_get_shared(&store->merger.merges),
						.longest_gate_closed_us = akv_get_shared(&store->gate.longest_closed_us),
						.bytes_written = akv_get_shared(&shadow->bytes_written)};
	for (uint32_t seat = 0; seat < akv_get_shared(&store->gate.pass_end); seat++)
	{
		stats->commits += akv_get_shared(&store->seats[seat].commits);
		stats->commits_at_risk += akv_get_shared(&store->seats[seat].weak_commits);
		stats->cache_hits += akv_get_shared(&store->cache.pins[seat].hits);
		stats->cache_misses += akv_get_shared(&store->cache.pins[seat].misses);
	}
	stats->commits_at_risk -= durable_commits;

	akv_latch(&shadow->latch);
	stats->durable_epoch = shadow->stable.identity.epoch;
	stats->used_bytes = (uint64_t) shadow->busy_slots * AKV_PAGE_BYTES;
	stats->free_bytes =
		(uint64_t) akv_get_shared(&shadow->slot_end) * AKV_PAGE_BYTES - stats->used_bytes;
	stats->page_table_bytes = shadow->page_end * (sizeof(PageEntry) + sizeof(uint32_t)) +
							  BITMAP_WORDS(shadow->page_end) * 2 * sizeof(uint64_t) +
							  BITMAP_WORDS(akv_get_shared(&shadow->slot_end)) * sizeof(SlotUse);
	akv_unlatch(&shadow->latch);
}
