/*
 * A small host in the manner of PostgreSQL, with threads and with processes.  Writers take
 * snapshots, guard their writes, and count as committed before their sets are applied.  Readers
 * take no locks.
 *
 * Each account counts its updates, and each commit notes how many it made, so a snapshot's sum is
 * known exactly.  An update may move an account to a fresh key, as one of an indexed column does.
 */
#include <pthread.h>
#include <stdatomic.h>

#include "support/crew.h"
#include "support/hosted.h"

#define ACCOUNTS 400
#define MAX_CLIENTS 12
#define MAX_STAMPS (1 << 20)
#define WRITERS 3
#define READERS 2
#define BULK_UPDATES 120

typedef struct Host
{
	pthread_mutex_t mutex;
	AkvStamp next_stamp;
	uint64_t commits;
	uint64_t updates;
	AkvStamp running[MAX_CLIENTS]; /* 0 where there is none */
	AkvStamp oldest[MAX_CLIENTS];  /* of each snapshot in use */
	_Atomic uint64_t commit_numbers[MAX_STAMPS];
	_Atomic uint64_t finished_updates;
	_Atomic uint64_t next_key;
	_Atomic uint64_t keys[ACCOUNTS]; /* where each account was last put: an index */
} Host;

typedef struct Snapshot
{
	unsigned seat;
	uint64_t commits;
	uint64_t updates;
	AkvView view;
	AkvStamp doubtful; /* made the judge ask for a retry */
	AkvBatch batch;
} Snapshot;

static Host *host;

static AkvStamp
least_of(const AkvStamp *stamps, AkvStamp least)
{
	for (unsigned i = 0; i < MAX_CLIENTS; i++)
		if (stamps[i] != 0 && stamps[i] < least)
			least = stamps[i];
	return least;
}

static AkvStamp
horizon(void)
{
	pthread_mutex_lock(&host->mutex);

	AkvStamp least = least_of(host->oldest, least_of(host->running, host->next_stamp));

	pthread_mutex_unlock(&host->mutex);
	return least;
}

static unsigned
judge(void *argument, AkvSlice key, const AkvVersion *version)
{
	Snapshot *snapshot = argument;
	uint64_t number = host->commit_numbers[version->stamp];

	if (!(version->flags & AKV_OWN))
	{
		if (number == 0 || number > snapshot->commits)
			return AKV_OLDER;
		snapshot->doubtful = version->stamp;
		if (version->flags & AKV_PENDING && !(version->flags & AKV_COMMITTED))
			return AKV_RETRY;
	}
	return version->flags & AKV_DELETED ? 0 : AKV_TAKE;
}

static void
take_snapshot(Snapshot *snapshot, unsigned seat, bool writes)
{
	*snapshot = (Snapshot){.seat = seat, .view = {.judge = judge, .argument = snapshot}};
	pthread_mutex_lock(&host->mutex);
	if (writes)
		snapshot->view.own_stamp = host->running[seat] = host->next_stamp++;
	CHECK(host->next_stamp < MAX_STAMPS);
	snapshot->commits = host->commits;
	snapshot->updates = host->updates;
	snapshot->view.settled_below = host->oldest[seat] = least_of(host->running, host->next_stamp);
	pthread_mutex_unlock(&host->mutex);
}

/* Commits if there are updates. */
static void
end_snapshot(Snapshot *snapshot, uint64_t updates)
{
	pthread_mutex_lock(&host->mutex);
	if (updates > 0)
		host->commit_numbers[snapshot->view.own_stamp] = ++host->commits;
	host->updates += updates;
	host->running[snapshot->seat] = host->oldest[snapshot->seat] = 0;
	pthread_mutex_unlock(&host->mutex);
	akv_batch_free(&snapshot->batch);
}

static bool
must_retry(CrewMember *member, const Snapshot *snapshot, AkvStatus status)
{
	CHECK_OK(status == AKV_AGAIN ? akv_decide(member->client, snapshot->doubtful, true) : status);
	return status == AKV_AGAIN;
}

static void
read_key(CrewMember *member, Snapshot *snapshot, uint64_t key)
{
	AkvStatus status;

	do
		status = akv_read(member->client, member->keyspace, &snapshot->view, NUMBER(key),
						  &snapshot->batch);
	while (must_retry(member, snapshot, status));
}

static bool
try_write(CrewMember *member, AkvWrite write)
{
	AkvStatus status = hosted_try(member->client, write);

	CHECK(status == AKV_OK || status == AKV_CONFLICT || status == AKV_AGAIN);
	crew_dawdle(member);
	return status == AKV_OK;
}

/* A value's number is its account plus ACCOUNTS per update.  Sets `key` if the account moves. */
static bool
update(CrewMember *member, Snapshot *snapshot, uint64_t *key)
{
	read_key(member, snapshot, *key);
	if (snapshot->batch.count == 0)
		return false;

	AkvSlice old = hosted_value(&snapshot->batch, 0);
	size_t most = rng_percent(&member->rng, 3) ? 20 * KB : 1200;
	size_t bytes = rng_percent(&member->rng, 50) ? old.size : rng_between(&member->rng, 8, most);
	AkvSlice value = rig_pattern(rig_pattern_number(old) + ACCOUNTS, bytes);
	bool moves = rng_percent(&member->rng, 15);
	AkvWrite write = {.keyspace = member->keyspace,
					  .key = NUMBER(*key),
					  .value = moves ? SLICE_EMPTY : value,
					  .action = moves ? AKV_DELETE : AKV_PUT,
					  .mode = AKV_UPDATE,
					  .guard_key = NUMBER(*key),
					  .guard_stamp = snapshot->batch.rows[0].version.stamp};

	if (!try_write(member, write))
		return false;
	if (moves)
	{
		*key = host->next_key++;
		CHECK(try_write(member, (AkvWrite){.keyspace = member->keyspace,
										   .key = NUMBER(*key),
										   .value = value,
										   .action = AKV_PUT,
										   .mode = AKV_EXCLUSIVE,
										   .fresh = true}));
	}
	return true;
}

static void
commit(CrewMember *member, Snapshot *snapshot, uint64_t updates)
{
	bool seals = rng_percent(&member->rng, 10);

	CHECK_OK(seals ? akv_seal(member->client) : akv_publish(member->client));
	end_snapshot(snapshot, updates);
	crew_dawdle(member);
	if (seals && rng_percent(&member->rng, 50))
	{
		/* The tidier may be settling it at the same moment. */
		AkvStatus status;

		akv_leave(member->client);
		status = akv_settle(member->client, snapshot->view.own_stamp, true);
		CHECK(status == AKV_OK || status == AKV_AGAIN);
	}
	else
		CHECK_OK(akv_finish(member->client, true));
	host->finished_updates += updates;
}

/* Updates a run of accounts, and skips those that others are at. */
static bool
transact(CrewMember *member)
{
	uint64_t count = rng_percent(&member->rng, 3) ? BULK_UPDATES : 3;
	uint64_t first = rng_below(&member->rng, rng_percent(&member->rng, 50) ? 4 : ACCOUNTS - count);
	uint64_t keys[BULK_UPDATES];
	bool updated[BULK_UPDATES];
	uint64_t updates = 0;
	Snapshot snapshot;

	take_snapshot(&snapshot, member->index, true);
	CHECK_OK(akv_begin_stamped(member->client, snapshot.view.own_stamp));
	for (uint64_t i = 0; i < count; i++)
	{
		keys[i] = host->keys[first + i];
		updated[i] = update(member, &snapshot, &keys[i]);
		updates += updated[i];
	}
	if (updates == 0 || rng_percent(&member->rng, 10))
	{
		end_snapshot(&snapshot, 0);
		CHECK_OK(akv_finish(member->client, false));
		return false;
	}
	for (uint64_t i = 0; i < count; i++)
		if (updated[i])
			host->keys[first + i] = keys[i];
	commit(member, &snapshot, updates);
	return true;
}

/* Checks that each account is there once, and returns the sum of their updates. */
static uint64_t
sum_updates(CrewMember *member, Snapshot *snapshot, uint64_t *keys)
{
	bool seen[ACCOUNTS] = {0};
	uint64_t accounts = 0;
	uint64_t updates = 0;
	AkvBatch *batch = &snapshot->batch;
	AkvCursor cursor;

	for (akv_cursor_init(&cursor, SLICE_EMPTY, SLICE_NO_END); !cursor.done; crew_dawdle(member))
	{
		must_retry(member, snapshot,
				   akv_scan(member->client, member->keyspace, &snapshot->view, &cursor, batch));
		for (uint32_t row = 0; row < batch->count; row++, accounts++)
		{
			uint64_t number = rig_pattern_number(hosted_value(batch, row));

			CHECK(!seen[number % ACCOUNTS]);
			seen[number % ACCOUNTS] = true;
			keys[number % ACCOUNTS] = rig_number(hosted_key(batch, row));
			updates += number / ACCOUNTS;
		}
	}
	CHECK_EQ(accounts, ACCOUNTS);
	return updates;
}

static bool
audit(CrewMember *member)
{
	uint64_t keys[ACCOUNTS] = {0};
	uint64_t updates = 0;
	Snapshot snapshot;

	take_snapshot(&snapshot, WRITERS + member->index, false);
	snapshot.view.all_pending = rng_percent(&member->rng, 30);
	CHECK_EQ(sum_updates(member, &snapshot, keys), snapshot.updates);
	for (unsigned account = 0; account < ACCOUNTS; account++)
	{
		read_key(member, &snapshot, keys[account]);
		CHECK_EQ(snapshot.batch.count, 1);
		updates += rig_pattern_number(hosted_value(&snapshot.batch, 0)) / ACCOUNTS;
	}
	CHECK_EQ(updates, snapshot.updates);
	end_snapshot(&snapshot, 0);
	return true;
}

static void
settle_committed(AkvStore *store, AkvClient *client)
{
	AkvStamp stamp;

	for (uint32_t position = 0; akv_next_left(store, &position, &stamp);)
	{
		AkvStatus status = akv_settle(client, stamp, host->commit_numbers[stamp] != 0);

		CHECK(status == AKV_OK || status == AKV_AGAIN);
	}
}

static bool
tidy(CrewMember *member)
{
	CHECK_OK(akv_trim(member->client, horizon()));
	settle_committed(member->rig->store, member->client);
	if (member->step % 16 == 0)
		CHECK_OK(akv_merge(member->client));
	return true;
}

/* What a crash would leave has each account once, and all commits that ended before the persist. */
static bool
persist_and_audit(CrewMember *member)
{
	Snapshot snapshot;
	uint64_t keys[ACCOUNTS];
	uint64_t least = host->finished_updates;
	Rig copy;

	take_snapshot(&snapshot, WRITERS + READERS, false);
	end_snapshot(&snapshot, 0);
	hosted_persist(member->client, horizon());
	if (member->step % 4 != 0)
		return true;
	rig_start_copy(&copy, member->rig);
	settle_committed(copy.store, copy.client);
	snapshot.view.settled_below = MAX_STAMPS;

	CrewMember reader = {.client = copy.client, .keyspace = copy.keyspace};

	CHECK(sum_updates(&reader, &snapshot, keys) >= least);
	akv_batch_free(&snapshot.batch);
	rig_stop(&copy);
	return true;
}

static void
start_host(Rig *rig)
{
	pthread_mutexattr_t shared;

	host = crew_shared(sizeof *host);
	pthread_mutexattr_init(&shared);
	pthread_mutexattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
	pthread_mutex_init(&host->mutex, &shared);
	host->commit_numbers[1] = host->commits = 1;
	host->next_stamp = 2;
	for (uint64_t account = 0; account < ACCOUNTS; account++)
	{
		host->keys[account] = host->next_key++;
		CHECK_OK(akv_load(rig->client, rig->keyspace, NUMBER(account), rig_pattern(account, 100), 1,
						  false));
	}
}

static void
snapshots_are_exact(AkvConfig config)
{
	Rig rig;

	rig_start(&rig, config);
	start_host(&rig);
	crew_run(&rig, (CrewJob[]){{transact, WRITERS, 600},
							   {audit, READERS, 0},
							   {tidy, 1, 0},
							   {persist_and_audit, 1, 0},
							   {0}});
	audit(&(CrewMember){.client = rig.client, .keyspace = rig.keyspace});
	CHECK_EQ(rig_info(&rig).records, ACCOUNTS);
	CHECK_EQ(akv_left_count(rig.store), 0);
	rig_stop(&rig);
}

/* ---- Readers beside a writer who overwrites the same few records in place ---- */

#define HOT_RECORDS 4
#define HOT_BYTES 1900

static bool
overwrite(CrewMember *member)
{
	Rig own = {.client = member->client, .keyspace = member->keyspace};

	for (uint64_t round = 0; round < 10; round++)
		rig_fill(&own, 0, HOT_RECORDS, round, HOT_BYTES);
	return true;
}

static bool
read_hot_records(CrewMember *member)
{
	AkvView view = {.judge = hosted_take_all, .settled_below = 1};
	AkvBatch batch = {0};
	AkvCursor cursor;

	for (unsigned i = 0; i < 100; i++)
	{
		akv_cursor_init(&cursor, SLICE_EMPTY, SLICE_NO_END);
		CHECK_OK(i % 2 ? akv_read(member->client, member->keyspace, &view, NUMBER(0), &batch)
					   : akv_scan(member->client, member->keyspace, &view, &cursor, &batch));
		CHECK_EQ(batch.count, i % 2 ? 1 : HOT_RECORDS);
		for (uint32_t row = 0; row < batch.count; row++)
			CHECK_EQ((uint32_t) rig_pattern_number(hosted_value(&batch, row)), row);
	}
	akv_batch_free(&batch);
	return true;
}

static void
reads_are_never_torn(AkvConfig config)
{
	Rig rig;

	rig_start(&rig, config);
	rig_fill(&rig, 0, HOT_RECORDS, 0, HOT_BYTES);
	CHECK_OK(akv_merge(rig.client));
	crew_run(&rig, (CrewJob[]){{overwrite, 1, 300}, {read_hot_records, 2, 100}, {0}});
	rig_stop(&rig);
}

int
main(void)
{
	RUN_BOTH_WAYS(snapshots_are_exact);
	RUN_BOTH_WAYS(reads_are_never_torn);
	return tap_done();
}
