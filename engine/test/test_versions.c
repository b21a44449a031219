/* An old snapshot finds its version without walking the later ones.  Work is counted in pins. */
#include "support/hosted.h"

#define FIRST_STAMP 1000

typedef struct Snapshot
{
	AkvStamp end;	   /* it sees the stamps below this */
	AkvStamp newest;   /* the first version offered */
	AkvStamp replacer; /* the last one passed over */
	unsigned offers;
} Snapshot;

static Rig rig;

static void
start(void)
{
	AkvConfig config = rig_tiny_config();

	config.cache_bytes = 1 * MB;
	rig_start(&rig, config);
}

static uint64_t
pins(void)
{
	AkvStats stats = rig_stats(&rig);

	return stats.cache_hits + stats.cache_misses;
}

static unsigned
judge(void *argument, AkvSlice key, const AkvVersion *version)
{
	Snapshot *snapshot = argument;

	snapshot->offers++;
	if (version->flags & AKV_FIRST)
		snapshot->newest = version->stamp;
	if (version->stamp < snapshot->end)
		return AKV_TAKE;
	snapshot->replacer = version->stamp;
	return AKV_OLDER;
}

static void
add_version(uint64_t row, AkvStamp stamp)
{
	CHECK_OK(akv_load(rig.client, rig.keyspace, NUMBER(row), NUMBER(stamp), stamp, false));
}

/* The stamp of the version that is taken, or 0. */
static AkvStamp
read_as_of(uint64_t row, Snapshot *snapshot)
{
	AkvView view = {.judge = judge, .argument = snapshot, .unseen_from = snapshot->end};
	AkvBatch batch = {0};

	CHECK_OK(akv_read(rig.client, rig.keyspace, &view, NUMBER(row), &batch));

	AkvStamp stamp = batch.count > 0 ? batch.rows[0].version.stamp : 0;

	CHECK(stamp == 0 || rig_number(hosted_value(&batch, 0)) == stamp);
	akv_batch_free(&batch);
	return stamp;
}

/* Neighbours commit in any order, and now and then a much older transaction does. */
static AkvStamp *
shuffled_stamps(size_t count, Rng *rng)
{
	static AkvStamp stamps[200000];

	CHECK(count <= LENGTH(stamps));
	for (size_t i = 0; i < count; i++)
	{
		size_t other = i - rng_below(rng, (i < 8 ? i : 8) + 1);

		stamps[i] = stamps[other];
		stamps[other] = FIRST_STAMP + i;
	}
	for (size_t i = 1; i < count; i += 1 + rng_below(rng, count / 4))
		stamps[i] = FIRST_STAMP + rng_below(rng, i);
	return stamps;
}

static void
check_history(uint64_t rows, size_t count)
{
	Rng rng = {tap_seed(rows)};
	const AkvStamp *stamps = shuffled_stamps(count, &rng);

	for (size_t i = 0; i < count; i++)
		for (uint64_t row = 0; row < rows; row++)
			add_version(row, stamps[i]);
	for (unsigned round = 0; round < 200; round++)
	{
		Snapshot snapshot = {.end = FIRST_STAMP + (round < 40 ? round : rng_below(&rng, count))};
		uint64_t before = pins();
		size_t seen = count;

		while (seen > 0 && stamps[seen - 1] >= snapshot.end)
			seen--;
		CHECK_EQ(read_as_of(round % rows, &snapshot), seen > 0 ? stamps[seen - 1] : 0);
		CHECK_EQ(snapshot.newest, stamps[count - 1]);
		CHECK_EQ(snapshot.replacer, seen < count ? stamps[seen] : 0);
		CHECK(pins() - before < 200);
	}
	rig_stop(&rig);
}

static void
one_hot_row(void)
{
	check_history(1, 200000);
}

static void
many_hot_rows(void)
{
	check_history(40, 5000);
}

static void
a_commit_reads_no_old_version_from_the_file(void)
{
	for (AkvStamp stamp = FIRST_STAMP; stamp < FIRST_STAMP + 100; stamp++)
		add_version(0, stamp);
	for (AkvStamp stamp = FIRST_STAMP; stamp < FIRST_STAMP + 100000; stamp++)
		add_version(1, stamp);

	uint64_t misses = rig_stats(&rig).cache_misses;

	for (AkvStamp stamp = FIRST_STAMP + 100; stamp < FIRST_STAMP + 2000; stamp++)
		add_version(0, stamp);
	CHECK_EQ(rig_stats(&rig).cache_misses, misses);

	Snapshot snapshot = {.end = FIRST_STAMP + 3};

	CHECK_EQ(read_as_of(0, &snapshot), FIRST_STAMP + 2);
	CHECK_EQ(snapshot.replacer, FIRST_STAMP + 3);
	rig_stop(&rig);
}

static void
no_jump_leads_into_what_is_trimmed(void)
{
	for (AkvStamp stamp = FIRST_STAMP; stamp < FIRST_STAMP + 30000; stamp++)
	{
		add_version(0, stamp);
		if (stamp % 500 != 0 || stamp < FIRST_STAMP + 2000)
			continue;

		Snapshot too_old = {.end = 1};
		Snapshot oldest = {.end = stamp - 1500};

		CHECK_OK(akv_trim(rig.client, oldest.end));
		CHECK_EQ(read_as_of(0, &oldest), oldest.end - 1);
		CHECK_EQ(read_as_of(0, &too_old), 0);
		CHECK_EQ(too_old.replacer, oldest.end - 1);
	}
	rig_stop(&rig);
}

static void
what_is_durable_moves_on_past_an_old_snapshot(void)
{
	AkvClient *slow = rig_attach(&rig);
	AkvPersist request = {.horizon = 5, .ended_below = 20};

	hosted_commit(&rig, 6, "k", "v");
	hosted_start(&rig, slow, 10, "l", "not applied yet");
	CHECK_OK(akv_persist_hosted(rig.client, &request));
	CHECK_EQ(akv_durable_below(rig.store), 10);
	CHECK_OK(akv_finish(slow, true));
	CHECK_OK(akv_persist_hosted(rig.client, &request));
	CHECK_EQ(akv_durable_below(rig.store), 20);
	CHECK_EQ(akv_durable_horizon(rig.store), 5);
	hosted_persist(rig.client, 6);
	CHECK_EQ(akv_durable_below(rig.store), 20);
	hosted_persist(rig.client, 30);
	CHECK_EQ(akv_durable_below(rig.store), 30);
	akv_detach(slow);
	rig_stop(&rig);
}

int
main(void)
{
	RUN_AFTER(start, one_hot_row);
	RUN_AFTER(start, many_hot_rows);
	RUN_AFTER(start, a_commit_reads_no_old_version_from_the_file);
	RUN_AFTER(start, no_jump_leads_into_what_is_trimmed);
	RUN_AFTER(start, what_is_durable_moves_on_past_an_old_snapshot);
	return tap_done();
}
