/*
 * The engine's benchmark: which measurements are taken, and in what order.  Each is one line of
 * CSV; report-engine makes medians, ratios and plots of them.
 *
 * Every store stays open, so that the sides can take turns.
 */
#include <math.h>
#include <stdio.h>

#include "options.h"
#include "run.h"

#define PERSIST_INTERVAL_SECONDS 5.0
#define CACHE_BYTES_PER_RECORD 400 /* room for the data in every store's format */
#define FILL_MARGIN 1.3
#define MEGABYTE ((size_t) 1 << 20)
#define RECOVERY_CACHE_BYTES (64 * MEGABYTE)

/* Reads come first, while the peers' files are in their best shape. */
static const Workload workloads[] = {
	{"read", READ_OR_WRITE, 100},  {"range", RANGE, 100},		{"read95", READ_OR_WRITE, 95},
	{"read50", READ_OR_WRITE, 50}, {"write", READ_OR_WRITE, 0}, {"rmw", MODIFY, 0},
	{"resize", RESIZE, 0},		   {"insert", INSERT, 0},
};
static const Workload blind_write = {"write", READ_OR_WRITE, 0};

static const StoreType *const types[] = {
	&bench_acikv,	&bench_lmdb,	&bench_bdb,	  &bench_sqlite,
	&bench_leveldb, &bench_rocksdb, &bench_kyoto,
};

/* A store with syncing on or off.  The first side is acikv. */
typedef struct Side
{
	Instance *instance;
	bool sync;
	double last_rate;
} Side;

static Options options;
static Instance instances[LENGTH(types)];
static size_t instance_count;
static Side sides[2 * LENGTH(types)];
static size_t side_count;
static uint32_t *key_order;
static double began;
static double best_peer_inserts = 1; /* a second, in runs that fill a store */

static void
progress(const char *text, const char *name)
{
	fprintf(stderr, "[%4.0f s] %s %s\n", now_seconds() - began, text, name);
}

static void
record(const char *part, const char *workload, const char *side, double setting, const char *metric,
	   double value)
{
	printf("%s,%s,%s,%.10g,%s,%.10g\n", part, workload, side, setting, metric, value);
	fflush(stdout);
	fprintf(stderr, "[%4.0f s] %-12s %-7s %-12s %8.10g %14.1f %s\n", now_seconds() - began, part,
			workload, side, setting, value, metric);
}

static bool
wanted(const char *part)
{
	return list_has(options.parts, part);
}

static size_t
cache_for(uint64_t records)
{
	return (records * CACHE_BYTES_PER_RECORD / MEGABYTE + 32) * MEGABYTE;
}

static Instance
loaded_store(const StoreType *type)
{
	progress("loading", type->name);

	Instance instance =
		instance_create(type, options.folder, cache_for(options.records), options.records);

	instance.order = key_order;
	instance_load(&instance, 0);
	instance_warm(&instance);
	return instance;
}

/* After `resize`, any write would change a value's size. */
static void
restore_sizes(Instance *instance)
{
	if (!instance->resized)
		return;
	instance_remove(instance);
	*instance = loaded_store(instance->type);
}

static void
add_store(const StoreType *type)
{
	Instance *instance = &instances[instance_count++];

	*instance = loaded_store(type);
	sides[side_count++] = (Side){.instance = instance};
	if (type->transactional && type != &bench_acikv)
		sides[side_count++] = (Side){.instance = instance, .sync = true};
}

/* Fills one empty store after another, for as long as a whole one is likely to fit in the time. */
static Result
run_inserts(const Instance *like, Run run)
{
	Result total = {0};
	Result last;

	do
	{
		Instance fresh = instance_create(like->type, options.folder, like->setup.cache_bytes,
										 like->setup.records);

		last = instance_run(&fresh, &run);
		instance_remove(&fresh);
		total.operations += last.operations;
		total.seconds += last.seconds;
	} while (total.seconds + last.seconds <= run.seconds);
	return total;
}

/* Returns operations a second. */
static double
rate_of(Instance *instance, Run run)
{
	static uint64_t seed;

	run.seed = ++seed;

	Result result = run.workload->operation == INSERT ? run_inserts(instance, run)
													  : instance_run(instance, &run);

	return (double) result.operations / result.seconds;
}

/*
 * Inserting gets slower as a store grows, so the peer to beat must fill a whole one, as acikv does.
 * One that takes much longer than the fastest so far is not that peer, and is stopped.
 */
static double
seconds_to_fill(void)
{
	double seconds = FILL_MARGIN * (double) options.records / best_peer_inserts;

	return fmax(options.seconds, fmin(options.write_seconds, seconds));
}

/*
 * A `brief` run of a peer takes half the time.  A peer that does not sync warms up first, or its
 * short run would measure page faults: the last flush made every page of LMDB's map read-only.
 */
static void
measure(const char *part, Side *side, const Workload *workload, int threads, bool brief)
{
	Run run = {workload, threads, side->sync, options.seconds, PERSIST_INTERVAL_SECONDS, 0, 0};
	char *name = format_text("%s%s", side->instance->type->name, side->sync ? "-sync" : "");
	bool fills = side != &sides[0] && workload->operation == INSERT && !brief;

	if (fills)
		run.seconds = seconds_to_fill();
	else if (side == &sides[0] && workload->read_percent < 100)
		run.seconds = options.write_seconds;
	else if (side != &sides[0] && brief && !options.full)
		run.seconds /= 2;
	if (side != &sides[0] && !side->sync && workload->operation != INSERT)
		run.warm_up = run.seconds < 1 ? run.seconds : 1;
	side->last_rate = rate_of(side->instance, run);
	if (fills)
		best_peer_inserts = fmax(best_peer_inserts, side->last_rate);
	record(part, workload->name, name, threads, "ops/s", side->last_rate);
	free(name);
}

static bool
is_mix(const Workload *workload)
{
	return workload->read_percent % 100 != 0;
}

/* Whether acikv takes turns with this side: LMDB for reads, else the best of its kind. */
static bool
is_rival(const Side *side, const Workload *workload)
{
	if (workload->read_percent == 100)
		return side->instance->type == &bench_lmdb;
	for (size_t i = 1; i < side_count; i++)
		if (sides[i].sync == side->sync && sides[i].last_rate > side->last_rate)
			return false;
	return true;
}

/* Gives one turn to each side that is `playing`; odd rounds go backward. */
static void
take_turns(const char *part, const Workload *workload, int threads, int round, const bool *playing)
{
	for (size_t turn = 0; turn < side_count; turn++)
	{
		size_t i = round % 2 == 0 ? turn : side_count - 1 - turn;

		if (playing[i] && !(sides[i].sync && workload->read_percent == 100))
			measure(part, &sides[i], workload, threads, sides[i].sync || strcmp(part, "ycsb") != 0);
	}
}

/* All sides play the first round.  Later rounds are for acikv and its rivals. */
static void
compare(const char *part, const Workload *workload, int threads, int rounds, bool with_sync)
{
	bool playing[LENGTH(sides)] = {0};

	for (size_t i = 0; i < side_count; i++)
		playing[i] = with_sync || options.full || !sides[i].sync;
	take_turns(part, workload, threads, 0, playing);
	for (size_t i = 1; i < side_count && !options.full; i++)
		playing[i] = playing[i] && is_rival(&sides[i], workload);
	for (int round = 1; round < (options.full ? options.rounds : rounds); round++)
		take_turns(part, workload, threads, round, playing);
}

static void
compare_threads(const char *part, const Workload *workload)
{
	for (int threads = 2; threads <= MAX_THREADS; threads *= 2)
	{
		char *name = format_text("%d", threads);
		bool repeat = threads == 2 && workload->read_percent == 100;

		if (list_has(options.threads, name))
			compare(part, workload, threads, repeat ? options.rounds : 1, false);
		free(name);
	}
}

static void
with_data_in_cache(const Workload *workload)
{
	if (wanted("ycsb"))
		compare("ycsb", workload, 1, is_mix(workload) ? 1 : options.rounds, true);
	if (wanted("threads") && (options.full || !is_mix(workload)))
		compare_threads("threads", workload);
}

static void
with_small_cache(const Workload *workload)
{
	compare("small-cache", workload, 1, 1, false);
	if (options.full)
		compare_threads("small-cache", workload);
}

static void
each_workload(void (*act)(const Workload *workload))
{
	for (size_t i = 0; i < LENGTH(workloads); i++)
		if (list_has(options.workloads, workloads[i].name))
			act(&workloads[i]);
}

static void
vary_persist_interval(void)
{
	static const double intervals[] = {0.001, 0.01, 0.1, 1, 5};

	restore_sizes(&instances[0]);
	for (size_t i = 0; i < LENGTH(intervals); i++)
	{
		double scaled = options.write_seconds * intervals[i] / PERSIST_INTERVAL_SECONDS;
		Run run = {&blind_write, 1, false, fmax(options.seconds, scaled), intervals[i], 0, 0};

		record("interval", "write", "acikv", intervals[i] * 1000, "ops/s",
			   rate_of(&instances[0], run));
	}
}

/* Each thread always has one transaction open, so the mean latency is threads over throughput. */
static void
vary_group_size(void)
{
	restore_sizes(&instances[0]);
	for (int threads = 1; threads <= MAX_THREADS; threads *= 2)
	{
		Run run = {&blind_write, threads, true, options.seconds, PERSIST_INTERVAL_SECONDS, 0, 0};
		double rate = rate_of(&instances[0], run);

		record("group", "write", "acikv", threads, "ops/s", rate);
		record("group", "write", "acikv", threads, "latency_us", threads / rate * 1e6);
	}
}

/* Grows one store from a quarter of the records to four times them. */
static void
vary_store_size(void)
{
	Instance instance =
		instance_create(&bench_acikv, options.folder, cache_for(options.records), 0);

	for (uint64_t records = options.records / 4; records <= options.records * 4; records *= 2)
	{
		uint64_t loaded = instance.setup.records;

		instance.setup.records = records;
		instance_load(&instance, loaded);
		instance_close(&instance);
		instance.setup.cache_bytes = RECOVERY_CACHE_BYTES;
		for (int round = 0; round < options.rounds; round++)
		{
			Recovery recovery = bench_acikv_recover(&instance.setup);
			double megabytes = ceil((double) recovery.store_bytes / MEGABYTE * 100) / 100;

			record("recovery", "open", "acikv", megabytes, "ms", recovery.seconds * 1000);
			record("recovery", "open", "acikv", megabytes, "page_table_kB",
				   (double) recovery.page_table_bytes / 1024);
		}
		instance.setup.cache_bytes = cache_for(records);
		instance.store = bench_acikv.open(&instance.setup);
	}
	instance_remove(&instance);
}

static void
shrink_caches(void)
{
	for (size_t i = 0; i < instance_count; i++)
	{
		Instance *instance = &instances[i];

		restore_sizes(instance);
		progress("reopening with a small cache:", instance->type->name);
		instance_close(instance);
		instance->setup.cache_bytes = SMALL_CACHE_BYTES;
		instance->store = instance->type->open(&instance->setup);
	}
}

int
main(int argc, char **argv)
{
	options = parse_options(argc, argv);
	began = now_seconds();
	puts("part,workload,side,setting,metric,value");

	bool with_peers = wanted("ycsb") || wanted("threads") || wanted("small-cache");

	key_order = sort_records(options.records);
	add_store(&bench_acikv);
	for (size_t i = 1; i < LENGTH(types) && with_peers; i++)
		if (list_has(options.peers, types[i]->name))
			add_store(types[i]);

	each_workload(with_data_in_cache);
	if (wanted("interval"))
		vary_persist_interval();
	if (wanted("group"))
		vary_group_size();
	if (wanted("small-cache"))
	{
		shrink_caches();
		each_workload(with_small_cache);
	}
	for (size_t i = 0; i < instance_count; i++)
		instance_remove(&instances[i]);
	free(key_order);
	if (wanted("recovery"))
		vary_store_size();
	return 0;
}
