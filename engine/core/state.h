/*
 * The store, which joins the layers below in one shared region, and a client's private state.
 *
 * A store is *poisoned* when its memory may no longer match any run of whole commits, or its file
 * may not hold what was written.  That is for good: every later call fails, and nothing more is
 * persisted, so that opening it again is the same as recovering from a crash.
 */
#ifndef AKV_STATE_H
#define AKV_STATE_H

#include "akv_host.h"
#include "tree/directory.h"
#include "lock/lock.h"
#include "tree/version_log.h"

/* What a client leaves behind for the next one in its place. */
typedef struct Seat
{
	alignas(CACHE_LINE_BYTES) uint32_t taken;
	VersionWriter versions;
	uint64_t commits;
	uint64_t weak_commits; /* not sealed first */
	uint64_t loads;
} Seat;

/* What merges and purges keep from one to the next. */
typedef struct Merger
{
	AkvStamp durable_horizon; /* tombstones below it are dead */
	uint64_t merges;
	uint64_t promised;	 /* pages of the file that the next merge takes up */
	uint32_t cache_hand; /* at the last merge: while it stands still, nothing is evicted */
	bool blocked;		 /* a leaf that the next merge needs is damaged */
	Latch warm_latch;
	uint32_t warmed_at; /* how many frames had been used at the last warming */
} Merger;

struct AkvStore
{
	Region region;
	uint32_t seat_count; /* the first `helpers` are the merge threads' */
	uint32_t helpers;
	Seat *seats;
	bool opened;
	bool poisoned;
	bool changed;		   /* since the last cut */
	uint32_t shape;		   /* counts merges and purges, skipping 0; see Location */
	int64_t risk_since_us; /* the first weak commit since the last cut */
	Latch poison_latch;
	AkvError poison;

	Gate gate;
	Shadow shadow;
	Cache cache;
	SkipArena skip;
	Directory directory;
	VersionLog versions;
	SetTable sets;
	alignas(CACHE_LINE_BYTES) Merger merger;
	struct Persister *persister; /* belongs to persist/ */
};

/* The leaves that akv_foresee() found for the reads that are to come. */
typedef struct Foresight
{
	AkvKeyspace keyspace; /* 0 once a read has gone elsewhere in it */
	uint32_t shape;
	unsigned next;
	unsigned count;
	uint64_t hashes[AKV_MAX_FORESEEN]; /* of the keys */
	PageNo leaves[AKV_MAX_FORESEEN];
} Foresight;

struct AkvClient
{
	AkvStore *store;
	Seat *seat;
	WriteSet *set; /* kept between transactions; NULL before the first */
	bool in_transaction;
	Pager pager;

	/* The leaf that this client used last. */
	AkvKeyspace finger_keyspace;
	Location finger;
	Foresight foresight;

	SkipWriter skip;
	bool inserting; /* the tree lacked the last key that it committed */
	Trail skipped;
	uint32_t unpromised_pages;

	AkvBatch batch;	 /* for akv.h */
	AkvKey key;		 /* that a read is at while it is outside the gate */
	AkvError damage; /* that a read has passed over */
	char value[MAX_INLINE_BYTES];
};

static inline AkvError *
akv_client_error(AkvClient *client)
{
	return &client->pager.disk.error;
}

static inline Waiter *
akv_client_waiter(AkvClient *client)
{
	return &client->pager.disk.waiter;
}

/* The most that new records cost beside their bytes: each page split, each empty tree begun. */
static inline uint64_t
akv_most_pages_merged(const AkvStore *store)
{
	return 2 * (uint64_t) akv_get_shared(&store->shadow.durable_pages) +
		   akv_get_shared(&store->directory.end);
}

/* Poisons the store with the client's last error, and returns AKV_POISONED. */
AkvStatus akv_poison(AkvClient *client);

void akv_describe_poison(AkvClient *client);

static inline AkvStatus
akv_check_health(AkvClient *client)
{
	if (caa_likely(!akv_get_shared(&client->store->poisoned)))
		return AKV_OK;
	akv_describe_poison(client);
	return AKV_POISONED;
}

/* Leaves the gate, drops any pins that a failure left, and hands `status` on. */
static inline AkvStatus
akv_leave_gate(AkvClient *client, AkvStatus status)
{
	if (caa_unlikely(client->pager.pinned != 0))
		akv_unpin_all(&client->pager);
	akv_stay_end(&client->pager.stay);
	if (caa_unlikely(client->pager.wants_huge_pages))
		akv_cache_make_huge(&client->pager);
	return status;
}

/* If this fails, the client is outside. */
static inline AkvStatus
akv_enter_gate(AkvClient *client)
{
	if (caa_unlikely(!akv_stay_begin(&client->pager.stay, akv_client_waiter(client))))
		return akv_fail_cancelled(akv_client_error(client));

	AkvStatus status = akv_check_health(client);

	return caa_likely(status == AKV_OK) ? status : akv_leave_gate(client, status);
}

/* The same, and finds a keyspace, which stays in place until the client leaves. */
static inline AkvStatus
akv_enter_keyspace(AkvClient *client, AkvKeyspace id, Keyspace **keyspace)
{
	AKV_TRY(akv_enter_gate(client));
	*keyspace = akv_directory_find(&client->store->directory, id);
	if (caa_likely(*keyspace != NULL))
		return AKV_OK;
	return akv_leave_gate(client,
						  akv_fail(akv_client_error(client), AKV_NO_KEYSPACE,
								   "keyspace %llu does not exist", (unsigned long long) id));
}

/* Outside the gate: akv_space_reserve(). */
static inline AkvStatus
akv_reserve(AkvClient *client, uint64_t durable, uint64_t temporary, bool use_headroom)
{
	assert(!akv_is_inside(&client->pager.stay));
	return akv_space_reserve(client->pager.shadow, &client->pager.disk, durable, temporary,
							 use_headroom);
}

/* Outside the gate: akv_chain_free().  In a poisoned store the pages no longer matter. */
void akv_discard_chain(AkvClient *client, PageNo first);

/*
 * The counterparts for those who need the store to themselves.  If closing fails, it is open. While
 * it is closed, nothing is cancelled.
 */
AkvStatus akv_close_gate(AkvClient *client);
AkvStatus akv_open_gate(AkvClient *client, AkvStatus status);

/* The next persist has something to write.  Call it inside the gate, before others can tell. */
static inline void
akv_mark_changed(AkvStore *store)
{
	if (!akv_get_shared(&store->changed))
		(void) akv_swap(&store->changed, true);
}

#endif
