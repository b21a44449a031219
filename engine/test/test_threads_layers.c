/* The lower layers under threads: latches, the gate, the skip list, the cache and old versions. */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>

#include "core/state.h"
#include "tree/skiplist.h"
#include "support/layers.h"
#include "tree/version_log.h"

#define THREADS LAYERS_CLIENTS
#define SKIP_KEYS 20000
#define PAGES 60

static Layers layers;
static GatePass passes[THREADS];
static Gate gate = {.pass_end = THREADS, .passes = passes};
static const Waiter waiter = {.holds = 1};
static atomic_uint running;
static void (*job)(unsigned index);

static void *
run_job(void *index)
{
	job(*(const unsigned *) index);
	running--;
	return NULL;
}

/* Thread 0 is the odd one out in most tests: it goes on for as long as another runs. */
static void
run_threads(void (*each)(unsigned index))
{
	pthread_t threads[THREADS];
	unsigned indexes[THREADS];

	job = each;
	running = THREADS;
	for (unsigned i = 0; i < THREADS; i++)
	{
		indexes[i] = i;
		CHECK_EQ(pthread_create(&threads[i], NULL, run_job, &indexes[i]), 0);
	}
	for (unsigned i = 0; i < THREADS; i++)
		CHECK_EQ(pthread_join(threads[i], NULL), 0);
}

/* ---- Latches and the gate ---- */

static Latch latch;
static unsigned counted;
static atomic_uint inside;

static void
count_under_latch(unsigned index)
{
	for (unsigned i = 0; i < 50000; i++)
	{
		akv_latch(&latch);
		counted++;
		akv_unlatch(&latch);
	}
}

static void
a_latch_excludes(void)
{
	run_threads(count_under_latch);
	CHECK_EQ(counted, THREADS * 50000);
}

static void
pass_or_close(unsigned index)
{
	Stay stay = {.gate = &gate, .pass = &passes[index]};

	for (unsigned i = 1; i <= 20000; i++)
	{
		CHECK(akv_stay_begin(&stay, &waiter));
		inside++;
		CHECK_EQ(counted % 2, 0);
		inside--;
		akv_stay_end(&stay);
		if (i % 100 != 0)
			continue;
		CHECK(akv_stay_begin_alone(&stay, &waiter));
		counted++;
		CHECK_EQ(inside, 0);
		counted++;
		akv_stay_end_alone(&stay);
	}
}

static void
a_closed_gate_has_no_one_inside(void)
{
	run_threads(pass_or_close);
	CHECK_EQ(counted, 2 * THREADS * 200);
}

/* ---- The skip list ---- */

static alignas(SkipNode) char arena_bytes[4 * MB];
static SkipArena arena = {.bytes = arena_bytes, .capacity = sizeof arena_bytes};
static SkipRef list;

/* Neighbouring keys belong to different threads, which go through them at the same time. */
static void
insert_share(unsigned index)
{
	SkipWriter writer = {.random = index};

	for (uint64_t n = index; n < SKIP_KEYS; n += THREADS)
	{
		uint64_t key = n < SKIP_KEYS / 2 ? n : SKIP_KEYS / 2 + n * 7919 % (SKIP_KEYS / 2);

		CHECK(akv_skip_make_room(&arena, &writer, 8, 16));
		CHECK(akv_skip_locate(&arena, &writer, &list, 1, NUMBER(key)) == NULL);
		akv_skip_insert(&arena, &writer, NUMBER(key), (Record){.stamp = key, .info = 16},
						rig_pattern(key, 16).data);
		CHECK(akv_skip_find(&arena, akv_get_shared(&list), NUMBER(key)) != NULL);
	}
}

static void
a_skip_list_loses_no_insert(void)
{
	run_threads(insert_share);

	const SkipNode *node = akv_skip_seek(&arena, list, SLICE_EMPTY);

	for (uint64_t key = 0; key < SKIP_KEYS; key++, node = akv_skip_next(&arena, node))
	{
		CHECK(node != NULL && node == akv_skip_find(&arena, list, NUMBER(key)));
		CHECK_EQ(akv_record_at(akv_skip_record(&arena, node)).stamp, key);
	}
	CHECK(node == NULL);
}

/* Keys of zeros differ only in their size, and look the same when they are padded. */
static void
a_skip_list_orders_keys_that_start_alike(void)
{
	static const char zeros[23];
	SkipWriter writer = {0};
	SkipRef own = 0;

	for (size_t n = 0; n < sizeof zeros; n++)
	{
		AkvSlice key = {zeros, n * 7 % sizeof zeros};

		CHECK(akv_skip_make_room(&arena, &writer, key.size, 0));
		akv_skip_approach(&arena, &writer, own, (AkvSlice){zeros, n});
		CHECK(akv_skip_locate(&arena, &writer, &own, 2, key) == NULL);
		akv_skip_insert(&arena, &writer, key, (Record){0}, NULL);
	}

	const SkipNode *node = akv_skip_seek(&arena, own, SLICE_EMPTY);

	for (size_t size = 0; size < sizeof zeros; size++, node = akv_skip_next(&arena, node))
	{
		akv_skip_approach(&arena, &writer, own, (AkvSlice){zeros, size});
		CHECK(node == akv_skip_locate(&arena, &writer, &own, 2, (AkvSlice){zeros, size}));
		CHECK(node != NULL && node->key_size == size);
	}
}

/* ---- The region ---- */

static bool
is_resident(char *address)
{
	unsigned char state = 0;

	CHECK_EQ(mincore(address, 1, &state), 0);
	return state & 1;
}

static void
warming_faults_pages_in_and_keeps_what_is_written_meanwhile(void)
{
	size_t page_bytes = (size_t) sysconf(_SC_PAGESIZE);
	Region region = {.used = 8 * HUGE_PAGE_BYTES};

	CHECK(akv_region_map(&region, false));

	char *huge = region.base + HUGE_PAGE_BYTES;

	akv_region_warm(&region, region.base + 1, huge + HUGE_PAGE_BYTES + 1);
	for (size_t at = 0; at < HUGE_PAGE_BYTES; at += page_bytes)
		huge[at] = 1;

	/* This waits for the first thread, and unmapping must wait for the second. */
	akv_region_warm(&region, huge, region.base + region.used);
	CHECK(!is_resident(region.base) && is_resident(huge + 2 * HUGE_PAGE_BYTES - page_bytes));
	for (size_t at = 0; at < HUGE_PAGE_BYTES; at += page_bytes)
		CHECK_EQ(huge[at], 1);
	akv_region_unmap(&region);
}

static void
count_growth(void *argument)
{
	++*(unsigned *) argument;
}

static void
a_host_hears_of_growth_and_warms_half_as_much_again(void)
{
	unsigned growths = 0;
	Rig rig;

	rig_start(&rig, (AkvConfig){.cache_bytes = 64 * MB, .processes = true});
	akv_set_wait_hooks(rig.client,
					   &(AkvWaitHooks){.cache_grew = count_growth, .argument = &growths});
	rig_fill(&rig, 0, 6000, 1, KB);

	Cache *cache = &rig.store->cache;
	char *next = cache->data + cache->huge_pages * HUGE_PAGE_BYTES;
	char *end = next + cache->huge_pages / 2 * HUGE_PAGE_BYTES;

	CHECK_EQ(growths, cache->huge_pages);
	CHECK(end > next + HUGE_PAGE_BYTES && !is_resident(end - HUGE_PAGE_BYTES));
	akv_warm_cache(rig.store);
	CHECK(is_resident(end - HUGE_PAGE_BYTES) && !is_resident(end));
	rig_stop(&rig);
}

/* ---- The cache ---- */

static PageNo pages[PAGES];
static _Atomic uint64_t written[PAGES];
static uint64_t at_last_cut[PAGES];

static void
persist_on(Stay stay)
{
	do
	{
		Cut cut;

		CHECK(akv_stay_begin_alone(&stay, &waiter));
		for (unsigned i = 0; i < PAGES; i++)
			at_last_cut[i] = written[i];
		layers_cut(&layers, &cut);
		akv_stay_end_alone(&stay);
		layers_flush(&layers, &cut);
	} while (running == THREADS);
}

/* Each page has one writer, who counts up, and any number of readers. */
static void
use_pages(unsigned index)
{
	Stay stay = {.gate = &gate, .pass = &passes[index]};
	Pager *pager = &layers.pagers[index];
	Rng rng = {tap_seed(index)};

	if (index == 0)
		persist_on(stay);
	for (unsigned step = 0; index > 0 && step < 3000; step++)
	{
		uint64_t i = rng_below(&rng, rng_percent(&rng, 50) ? 3 : PAGES);
		uint64_t least = written[i];

		CHECK(akv_stay_begin(&stay, &waiter));
		CHECK(layers_get_page(pager, pages[i]) >= least);
		if (i % (THREADS - 1) == index - 1)
		{
			layers_set_page(pager, pages[i], least + 1);
			written[i]++;
		}
		akv_stay_end(&stay);
	}
}

static void
pages_are_never_torn_or_stale(void)
{
	layers_start(&layers, THREADS * FRAMES_PER_CLIENT);
	for (unsigned i = 0; i < PAGES; i++)
		pages[i] = layers_new_page(layers.pagers, LAYERS_DURABLE_TAG, 0);
	run_threads(use_pages);
	for (unsigned i = 0; i < PAGES; i++)
		CHECK_EQ(layers_get_page(layers.pagers, pages[i]), written[i]);
	layers_crash(&layers);
	for (unsigned i = 0; i < PAGES; i++)
		CHECK_EQ(layers_get_page(layers.pagers, pages[i]), at_last_cut[i]);
}

/* ---- The version log ---- */

#define VERSION_BYTES 600
#define KEPT_VERSIONS 40

static VersionLog versions;
static Record newest = {.stamp = 1, .info = VERSION_BYTES}; /* under the latch */

static Record
newest_record(void)
{
	akv_latch(&latch);

	Record record = newest;

	akv_unlatch(&latch);
	return record;
}

static void
trim(Pager *pager, AkvStamp horizon)
{
	PageNo chains[2];

	akv_version_detach(&versions, &gate, &waiter, horizon, chains);
	akv_chain_free(pager, chains[0]);
	akv_chain_free(pager, chains[1]);
}

static void
replace_versions(Pager *pager)
{
	char old[sizeof(Record) + VERSION_BYTES];
	VersionWriter writer = {0};

	for (AkvStamp stamp = 2; stamp < 3000; stamp++)
	{
		Record replaced = newest_record();
		Record successor = {.stamp = stamp, .info = VERSION_BYTES};

		memcpy(old, &replaced, sizeof replaced);
		akv_copy(old + sizeof replaced, rig_pattern(stamp - 1, VERSION_BYTES));
		CHECK_OK(akv_version_save(pager, &versions, &writer, old, &successor));
		akv_latch(&latch);
		newest = successor;
		akv_unlatch(&latch);
		if (stamp > KEPT_VERSIONS)
			trim(pager, stamp - KEPT_VERSIONS);
	}
}

/* Readers follow the chain as far as it goes, right to where it is being trimmed. */
static void
use_versions(unsigned index)
{
	Stay stay = {.gate = &gate, .pass = &passes[index]};
	Pager *pager = &layers.pagers[index];
	char value[VERSION_BYTES];

	if (index == 0)
		replace_versions(pager);
	for (; index > 0 && running == THREADS; sched_yield())
	{
		CHECK(akv_stay_begin(&stay, &waiter));

		Record record = newest_record();
		AkvStamp stamp = record.stamp;
		AkvStatus status;

		while ((status = akv_version_older(pager, &versions, 0, &record, value)) == AKV_OK)
		{
			CHECK_EQ(record.stamp, --stamp);
			CHECK_EQ(rig_pattern_number((AkvSlice){value, sizeof value}), stamp);
		}
		CHECK_STATUS(status, AKV_NOT_FOUND);
		CHECK(stamp == 1 || stamp + KEPT_VERSIONS < newest_record().stamp);
		akv_stay_end(&stay);
	}
}

static void
versions_are_freed_only_behind_their_readers(void)
{
	layers_start(&layers, THREADS * FRAMES_PER_CLIENT);
	run_threads(use_versions);
	CHECK(layers.shadow.owned[OWNER_VERSIONS] < 16);
	trim(layers.pagers, UINT64_MAX);
	CHECK(akv_version_log_is_empty(&versions));
}

/* ---- Space ---- */

#define FLUSHES 1500
#define REWRITTEN_PAGES 8

static pthread_barrier_t between_flushes;
static atomic_bool flushing;
static uint64_t too_many_pages;

static void *
ask_for_too_much(void *unused)
{
	for (unsigned flush = 0; flush < FLUSHES; flush++)
	{
		pthread_barrier_wait(&between_flushes);
		while (flushing)
			CHECK_STATUS(
				akv_space_reserve(&layers.shadow, &layers.pagers[1].disk, too_many_pages, 0, true),
				AKV_NO_SPACE);
		pthread_barrier_wait(&between_flushes);
	}
	return NULL;
}

/* The request would fit only if the freed slots counted both as free and as about to be. */
static void
a_flush_that_ends_gives_its_slots_only_once(void)
{
	PageNo rewritten[REWRITTEN_PAGES];
	pthread_t asker;

	layers_start(&layers, 4 * REWRITTEN_PAGES);
	for (unsigned i = 0; i < REWRITTEN_PAGES; i++)
		rewritten[i] = layers_new_page(layers.pagers, LAYERS_DURABLE_TAG, i);
	layers_persist(&layers);
	for (too_many_pages = LAYERS_PAGES; akv_space_reserve(&layers.shadow, &layers.pagers->disk,
														  too_many_pages, 0, true) != AKV_OK;)
		too_many_pages--;
	too_many_pages += REWRITTEN_PAGES / 2;

	pthread_barrier_init(&between_flushes, NULL, 2);
	CHECK_EQ(pthread_create(&asker, NULL, ask_for_too_much, NULL), 0);
	for (unsigned flush = 0; flush < FLUSHES; flush++)
	{
		Cut cut;

		for (unsigned i = 0; i < REWRITTEN_PAGES; i++)
			layers_set_page(layers.pagers, rewritten[i], flush);
		layers.shadow.want_image = true;
		layers_cut(&layers, &cut);
		flushing = true;
		pthread_barrier_wait(&between_flushes);
		layers_flush(&layers, &cut);
		flushing = false;
		pthread_barrier_wait(&between_flushes);
	}
	CHECK_EQ(pthread_join(asker, NULL), 0);
}

int
main(void)
{
	RUN(a_latch_excludes);
	RUN(a_closed_gate_has_no_one_inside);
	RUN(a_skip_list_loses_no_insert);
	RUN(a_skip_list_orders_keys_that_start_alike);
	RUN(warming_faults_pages_in_and_keeps_what_is_written_meanwhile);
	RUN(a_host_hears_of_growth_and_warms_half_as_much_again);
	RUN(pages_are_never_torn_or_stale);
	RUN(versions_are_freed_only_behind_their_readers);
	RUN(a_flush_that_ends_gives_its_slots_only_once);
	return tap_done();
}
