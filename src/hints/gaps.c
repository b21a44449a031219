/*
 * Keeps the watches in shared memory, each group under one lock.  gaps.h has the protocol.
 *
 * Keys are compared under that lock, as a B-tree compares them under a page's.
 */
#include "postgres.h"

#include "access/xact.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"

#include "cluster/attach.h"
#include "compat/storage.h"
#include "hints/gaps.h"

#define TRANCHE "AcikvGaps"

/* A survey is in vain if more cuts than this are made while it reads. */
#define KEPT_CUTS 32

/* After so long without a scan, a watch gives way to another, and then stops costing writers. */
#define IDLE_USECS (5 * USECS_PER_SEC)
#define ABANDONED_USECS (10 * USECS_PER_MINUTE)

typedef struct Watch
{
	Oid index;
	Oid file;
	pg_atomic_uint64 last_scan;
	uint64 cut_count;
	AcikvRange cuts[KEPT_CUTS]; /* a ring */
	AcikvGapSet set;
} Watch;

/* The atomics change under the lock, and are read without it too. */
typedef struct Group
{
	pg_atomic_uint64 keyspaces[ACIKV_GROUP_WATCHES]; /* 0 if vacant */
	pg_atomic_uint64 births[ACIKV_GROUP_WATCHES];	 /* likewise */
	pg_atomic_uint64 last_birth;
	LWLock *lock;
	Watch watches[ACIKV_GROUP_WATCHES];
} Group;

static Group *groups;

static Group *
group_of(AcikvWatch watch)
{
	return &groups[watch.number / ACIKV_GROUP_WATCHES];
}

static AcikvWatch
name_of(Group *group, int way)
{
	return (AcikvWatch){.number = (group - groups) * ACIKV_GROUP_WATCHES + way,
						.birth = pg_atomic_read_u64(&group->births[way])};
}

/* NULL, and no lock, if the watch is gone. */
static Watch *
lock_watch(AcikvWatch watch, LWLockMode mode)
{
	Group *group = group_of(watch);
	int way = watch.number % ACIKV_GROUP_WATCHES;

	LWLockAcquire(group->lock, mode);
	if (watch.birth != 0 && pg_atomic_read_u64(&group->births[way]) == watch.birth)
		return &group->watches[way];
	LWLockRelease(group->lock);
	return NULL;
}

static void
unlock_watch(AcikvWatch watch)
{
	LWLockRelease(group_of(watch)->lock);
}

static void
vacate(Group *group, int way)
{
	pg_atomic_write_u64(&group->keyspaces[way], 0);
	pg_atomic_write_u64(&group->births[way], 0);
}

static int64
idle_usecs(Watch *watch)
{
	return GetCurrentStatementStartTimestamp() - (int64) pg_atomic_read_u64(&watch->last_scan);
}

/* ---- Finding and making watches ---- */

int
acikv_watch_list_table(AkvKeyspace keyspace, AcikvWatch watches[ACIKV_GROUP_WATCHES])
{
	Group *group = &groups[acikv_watch_group(keyspace)];
	int count = 0;

	for (int way = 0; way < ACIKV_GROUP_WATCHES; way++)
		if (pg_atomic_read_u64(&group->keyspaces[way]) == keyspace)
			watches[count++] = name_of(group, way);
	return count;
}

static bool
find_locked(Group *group, AkvKeyspace keyspace, Relation index, AcikvWatch *found)
{
	for (int way = 0; way < ACIKV_GROUP_WATCHES; way++)
	{
		Watch *watch = &group->watches[way];

		if (pg_atomic_read_u64(&group->keyspaces[way]) != keyspace ||
			watch->index != RelationGetRelid(index) || watch->file != index->rd_locator.relNumber)
			continue;
		if (idle_usecs(watch) > USECS_PER_SEC)
			pg_atomic_write_u64(&watch->last_scan, GetCurrentStatementStartTimestamp());
		*found = name_of(group, way);
		return true;
	}
	return false;
}

bool
acikv_watch_find(AkvKeyspace keyspace, Relation index, AcikvWatch *watch)
{
	Group *group = &groups[acikv_watch_group(keyspace)];
	AcikvWatch all[ACIKV_GROUP_WATCHES];

	if (acikv_watch_list_table(keyspace, all) == 0)
		return false;
	LWLockAcquire(group->lock, LW_SHARED);
	bool found = find_locked(group, keyspace, index, watch);
	LWLockRelease(group->lock);
	return found;
}

/* A vacant way, or that of a dropped table, or else the one idle for longest.  -1 if none is. */
static int
choose_way(Group *group, AkvStore *store)
{
	int64 longest_usecs = IDLE_USECS;
	int chosen = -1;

	for (int way = 0; way < ACIKV_GROUP_WATCHES; way++)
	{
		AkvKeyspace keyspace = pg_atomic_read_u64(&group->keyspaces[way]);

		if (keyspace == 0 || akv_keyspace_words(store, keyspace) == NULL)
			return way;
		if (idle_usecs(&group->watches[way]) > longest_usecs)
		{
			longest_usecs = idle_usecs(&group->watches[way]);
			chosen = way;
		}
	}
	return chosen;
}

static void
occupy(Group *group, int way, AkvKeyspace keyspace, Relation index)
{
	Watch *watch = &group->watches[way];
	uint64 birth = pg_atomic_read_u64(&group->last_birth) + 1;

	watch->index = RelationGetRelid(index);
	watch->file = index->rd_locator.relNumber;
	pg_atomic_init_u64(&watch->last_scan, GetCurrentStatementStartTimestamp());
	watch->cut_count = 0;
	watch->set.count = 0;
	pg_atomic_write_u64(&group->keyspaces[way], keyspace);
	pg_atomic_write_u64(&group->births[way], birth);
	pg_write_barrier();
	pg_atomic_write_u64(&group->last_birth, birth);
}

bool
acikv_watch_begin(AkvKeyspace keyspace, Relation index, AcikvWatch *watch)
{
	Group *group = &groups[acikv_watch_group(keyspace)];
	AkvStore *store = acikv_store();
	int way;

	LWLockAcquire(group->lock, LW_EXCLUSIVE);
	bool found = find_locked(group, keyspace, index, watch);

	if (!found && (way = choose_way(group, store)) >= 0)
	{
		occupy(group, way, keyspace, index);
		*watch = name_of(group, way);
		found = true;
	}
	LWLockRelease(group->lock);
	return found;
}

uint64
acikv_watch_last_birth(int group)
{
	uint64 birth = pg_atomic_read_u64(&groups[group].last_birth);

	pg_read_barrier();
	return birth;
}

bool
acikv_watch_index(AcikvWatch watch, AkvKeyspace keyspace, Oid *index, Oid *file)
{
	Watch *shared = lock_watch(watch, LW_SHARED);

	if (shared == NULL)
		return false;

	/* A list made without the lock can name the watch that has taken another's place. */
	bool same = pg_atomic_read_u64(
					&group_of(watch)->keyspaces[watch.number % ACIKV_GROUP_WATCHES]) == keyspace;

	*index = shared->index;
	*file = shared->file;
	unlock_watch(watch);
	return same;
}

void
acikv_watch_forget(AcikvWatch watch)
{
	if (lock_watch(watch, LW_EXCLUSIVE) == NULL)
		return;
	vacate(group_of(watch), watch.number % ACIKV_GROUP_WATCHES);
	unlock_watch(watch);
}

/*
 * A watch that this misses was born after the caller's entries went into the index: the locks on
 * the index's pages order the two.
 */
void
acikv_gaps_cut_younger(int group, uint64 birth)
{
	Group *shared = &groups[group];

	if (acikv_watch_last_birth(group) == birth)
		return;
	LWLockAcquire(shared->lock, LW_EXCLUSIVE);
	for (int way = 0; way < ACIKV_GROUP_WATCHES; way++)
	{
		if (pg_atomic_read_u64(&shared->births[way]) <= birth)
			continue;
		shared->watches[way].set.count = 0;
		shared->watches[way].cut_count += KEPT_CUTS + 1; /* voids all tickets */
	}
	LWLockRelease(shared->lock);
}

/* ---- Gaps ---- */

bool
acikv_gaps_next(AcikvWatch watch, const AcikvKeyOrder *order, const AcikvPlace *place,
				AkvStamp xmin, AkvStamp xmax, AcikvGap *found)
{
	Watch *shared = lock_watch(watch, LW_SHARED);

	if (shared == NULL)
		return false;

	bool any = acikv_gap_set_next(&shared->set, order, place, xmin, xmax, found);

	unlock_watch(watch);
	return any;
}

uint64
acikv_gaps_ticket(AcikvWatch watch)
{
	Watch *shared = lock_watch(watch, LW_SHARED);

	if (shared == NULL)
		return 0;

	uint64 ticket = shared->cut_count;

	unlock_watch(watch);
	return ticket;
}

/* This may leave the range with its end before its start, and so empty. */
static void
avoid(AcikvRange *range, const AcikvKeyOrder *order, const AcikvRange *cut)
{
	if (!acikv_place_precedes(order, &cut->from, &range->to) ||
		!acikv_place_precedes(order, &range->from, &cut->to))
		return;
	if (acikv_place_precedes(order, &range->from, &cut->from))
		range->to = cut->from;
	else
		range->from = cut->to;
}

void
acikv_gaps_add(AcikvWatch watch, const AcikvKeyOrder *order, uint64 ticket, AcikvGap gap)
{
	Watch *shared = lock_watch(watch, LW_EXCLUSIVE);

	if (shared == NULL)
		return;
	if (shared->cut_count - ticket <= KEPT_CUTS)
	{
		for (; ticket < shared->cut_count; ticket++)
			avoid(&gap.range, order, &shared->cuts[ticket % KEPT_CUTS]);
		acikv_gap_set_add(&shared->set, order, &gap);
	}
	unlock_watch(watch);
}

void
acikv_gaps_cut(AcikvWatch watch, const AcikvKeyOrder *order, const AcikvRange *ranges, int count)
{
	Watch *shared = lock_watch(watch, LW_EXCLUSIVE);

	if (shared == NULL)
		return;
	for (int i = 0; i < count; i++)
	{
		shared->cuts[shared->cut_count++ % KEPT_CUTS] = ranges[i];
		acikv_gap_set_cut(&shared->set, order, &ranges[i]);
	}
	if (idle_usecs(shared) > ABANDONED_USECS)
		vacate(group_of(watch), watch.number % ACIKV_GROUP_WATCHES);
	unlock_watch(watch);
}

/* ---- Shared memory ---- */

void
acikv_gaps_request(void)
{
	RequestAddinShmemSpace(ACIKV_WATCH_GROUPS * sizeof(Group));
	RequestNamedLWLockTranche(TRANCHE, ACIKV_WATCH_GROUPS);
}

void
acikv_gaps_startup(void)
{
	bool found;

	groups = ShmemInitStruct("acikv gaps", ACIKV_WATCH_GROUPS * sizeof(Group), &found);
	for (int i = 0; i < ACIKV_WATCH_GROUPS; i++)
	{
		groups[i].lock = &GetNamedLWLockTranche(TRANCHE)[i].lock;
		pg_atomic_init_u64(&groups[i].last_birth, 0);
		for (int way = 0; way < ACIKV_GROUP_WATCHES; way++)
		{
			pg_atomic_init_u64(&groups[i].keyspaces[way], 0);
			pg_atomic_init_u64(&groups[i].births[way], 0);
		}
	}
}
