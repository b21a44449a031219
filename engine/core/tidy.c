/* See tidy.h. */
#include "core/tidy.h"

#include "tree/survey.h"

/* A sweep frees no more than this with the gate closed, nor looks for it in a larger store. */
#define MAX_CLOSED_SWEEP_PAGES 256
#define MAX_CLOSED_SWEEP_STORE_PAGES 16384

#define MAX_WARMED_FRAMES 8192

AkvStamp
akv_durable_horizon(AkvStore *store)
{
	return akv_get_shared(&store->merger.durable_horizon);
}

bool
akv_raise_durable_horizon(AkvStore *store, AkvStamp horizon)
{
	if (horizon <= akv_durable_horizon(store))
		return false;
	akv_set_shared(&store->merger.durable_horizon, horizon);
	return true;
}

/* ---- Merging ---- */

static Merge
merge_for(AkvClient *client, Keyspace *keyspace, AkvStamp horizon)
{
	AkvStore *store = client->store;

	return (Merge){.pager = &client->pager,
				   .tree = &keyspace->tree,
				   .arena = &store->skip,
				   .horizon = horizon,
				   .helper_pins = store->cache.pins,
				   .helpers = store->helpers};
}

static void
finish_merge(AkvStore *store, Keyspace *keyspace, const Merge *merge)
{
	akv_directory_count(&store->directory, keyspace,
						&(Tally){.tombstones = -(int64_t) merge->purged});
	akv_directory_note_reshaped(&store->directory, keyspace);
	store->shape = store->shape == UINT32_MAX ? 1 : store->shape + 1;
}

static AkvStatus
load_leaves_of(AkvClient *client, AkvKeyspace id)
{
	for (TreeBound at = {.bounded = true}; at.bounded;)
	{
		Keyspace *keyspace;

		AKV_TRY(akv_check_cancelled(&client->pager.disk));
		AKV_TRY(akv_enter_keyspace(client, id, &keyspace));

		Merge merge = merge_for(client, keyspace, 0);

		AKV_TRY(akv_leave_gate(client,
							   akv_survey_list(&merge, akv_get_shared(&keyspace->skip_list), &at)));
	}
	return AKV_OK;
}

/* A write loads its leaf, so only an eviction since the last merge can leave one to be read. */
static AkvStatus
load_leaves(AkvClient *client)
{
	AkvStore *store = client->store;

	if (akv_get_shared(&store->cache.hand) == akv_get_shared(&store->merger.cache_hand))
		return AKV_OK;
	for (uint32_t place = 0; place < akv_get_shared(&store->directory.end); place++)
	{
		Keyspace *keyspace = &store->directory.keyspaces[place];
		AkvKeyspace id = akv_get_shared(&keyspace->id);

		if (id == 0 || akv_get_shared(&keyspace->skip_list) == 0)
			continue;

		AkvStatus status = load_leaves_of(client, id);

		if (status == AKV_CORRUPT)
			akv_set_shared(&store->merger.blocked, true);

		/* A full disk must not keep out the persist that would make room. */
		if (status != AKV_NO_KEYSPACE && status != AKV_NO_SPACE)
			AKV_TRY(status);
	}
	akv_set_shared(&store->merger.blocked, false);
	return AKV_OK;
}

AkvStatus
akv_check_mergeable(AkvClient *client)
{
	return caa_likely(!akv_get_shared(&client->store->merger.blocked)) ? AKV_OK
																	   : load_leaves(client);
}

/* Empties the skip list into the trees.  Poisons the store if it fails. */
static AkvStatus
merge_closed(AkvClient *client)
{
	AkvStore *store = client->store;
	const SkipNode *head;
	uint32_t place;

	assert(akv_is_alone(&client->pager.stay));
	if (store->skip.used == 0)
		return AKV_OK;
	while ((head = akv_skip_take_list(&store->skip, &place)) != NULL)
	{
		Keyspace *keyspace = &store->directory.keyspaces[place];
		Merge merge = merge_for(client, keyspace, akv_durable_horizon(store));

		if (keyspace->id != 0 && akv_merge_list(&merge, head) != AKV_OK)
			return akv_poison(client);
		akv_set_shared(&keyspace->skip_list, 0);
		akv_set_shared(&keyspace->skip_bytes, 0);
		finish_merge(store, keyspace, &merge);
	}
	akv_skip_reset(&store->skip);
	akv_space_promise(&store->shadow, -(int64_t) akv_swap(&store->merger.promised, 0));
	akv_set_shared(&store->merger.cache_hand, akv_get_shared(&store->cache.hand));
	akv_set_shared(&store->merger.blocked, false);
	akv_count(&store->merger.merges);
	return AKV_OK;
}

/* The next merge is likely to take as many new frames as the last, and would fault each in. */
static void
warm_next_frames(AkvStore *store)
{
	const Cache *cache = &store->cache;
	Merger *merger = &store->merger;

	if (store->helpers == 0 || !akv_try_latch(&merger->warm_latch))
		return;

	uint32_t touched = akv_get_shared(&cache->touched);
	uint32_t growth = AKV_MIN(touched - merger->warmed_at, MAX_WARMED_FRAMES / 2);
	uint32_t end = AKV_MIN(touched + 2 * growth, cache->frame_count);

	if ((size_t) touched * AKV_PAGE_BYTES > HUGE_PAGE_BYTES)
		akv_region_warm(&store->region, akv_frame_data(cache, touched + 1),
						akv_frame_data(cache, end + 1));
	merger->warmed_at = touched;
	akv_unlatch(&merger->warm_latch);
}

AkvStatus
akv_merge(AkvClient *client)
{
	if (akv_get_shared(&client->store->skip.used) == 0)
		return akv_check_health(client);
	AKV_TRY(load_leaves(client));
	AKV_TRY(akv_close_gate(client));
	return akv_open_gate(client, merge_closed(client));
}

AkvStatus
akv_make_room(AkvClient *client)
{
	AkvStore *store = client->store;

	/* Whoever has the gate closed is most likely merging, and the caller will wait for that. */
	if (akv_get_shared(&store->gate.closed))
		return AKV_OK;

	AkvStatus status = load_leaves(client);

	/* A commit cannot give up, so a read that failed gets its second try in the merge. */
	if (status != AKV_IO)
		AKV_TRY(status);
	AKV_TRY(akv_close_gate(client));

	bool still_full = store->skip.generation == client->skip.generation;

	AKV_TRY(akv_open_gate(client, still_full ? merge_closed(client) : AKV_OK));
	if (still_full)
		warm_next_frames(store);
	return AKV_OK;
}

/* ---- Sweeping ---- */

/* Waits for each in turn, since under load there may be no moment without one. */
static AkvStatus
await_spanning(AkvClient *client)
{
	SetTable *table = &client->store->sets;
	uint32_t end = akv_get_shared(&table->end);
	unsigned round = 0;

	for (uint32_t number = 0; number <= end; number++)
		while (number < end ? akv_get_shared(&table->sets[number].spanning)
							: akv_get_shared(&table->spanning_loads) > 0)
		{
			AKV_TRY(akv_check_health(client));
			if (!akv_wait_round(akv_client_waiter(client), AKV_WAIT_CUT, &round))
				return akv_fail_cancelled(akv_client_error(client));
		}
	return AKV_OK;
}

static AkvStatus
try_until_between_commits(AkvClient *client)
{
	for (;;)
	{
		AKV_TRY(load_leaves(client));
		AKV_TRY(akv_close_gate(client));
		if (!akv_any_spanning(&client->store->sets))
			return AKV_OK;
		(void) akv_open_gate(client, AKV_OK);
		AKV_TRY(await_spanning(client));
	}
}

/* Closes the gate at a moment when no commit is half applied. */
static AkvStatus
close_between_commits(AkvClient *client)
{
	akv_add(&client->store->sets.cuts_waiting, 1);

	AkvStatus status = try_until_between_commits(client);

	akv_add(&client->store->sets.cuts_waiting, -1);
	return status;
}

AkvStatus
akv_close_tidied(AkvClient *client, uint32_t *swept_pages)
{
	Directory *directory = &client->store->directory;
	Pager *pager = &client->pager;
	bool large_store = akv_get_shared(&pager->shadow->page_end) > MAX_CLOSED_SWEEP_STORE_PAGES;
	uint32_t doomed_pages;

	/* The limit is back after one round, or a stream of drops could keep this going for ever. */
	*swept_pages = 0;
	for (uint32_t most = large_store ? 0 : MAX_CLOSED_SWEEP_PAGES;; most = MAX_CLOSED_SWEEP_PAGES)
	{
		AKV_TRY(close_between_commits(client));
		doomed_pages = akv_directory_doom(directory, pager);
		if (doomed_pages <= most)
			break;
		(void) akv_open_gate(client, AKV_OK);
		AKV_TRY(akv_enter_gate(client));
		*swept_pages += akv_directory_free_doomed(directory, pager);
		(void) akv_leave_gate(client, AKV_OK);
	}
	if (merge_closed(client) != AKV_OK)
		return akv_open_gate(client, AKV_POISONED);
	if (doomed_pages > 0)
		*swept_pages += akv_directory_free_doomed(directory, pager);
	akv_directory_vacate_doomed(directory, pager);
	return AKV_OK;
}

/* ---- Purging ---- */

static AkvStatus
survey_parent(AkvClient *client, AkvKeyspace id, AkvSlice key, AkvStamp horizon, Survey *survey)
{
	for (*survey = (Survey){0}; !survey->done;)
	{
		Keyspace *keyspace;

		AKV_TRY(akv_check_cancelled(&client->pager.disk));
		AKV_TRY(akv_enter_keyspace(client, id, &keyspace));

		Merge merge = merge_for(client, keyspace, horizon);

		AKV_TRY(akv_leave_gate(client, akv_survey_purge(&merge, key, survey)));
	}
	return AKV_OK;
}

static AkvStatus
purge_parent(AkvClient *client, AkvKeyspace id, AkvSlice key, AkvStamp horizon, uint32_t leaves,
			 int64_t *freed_pages)
{
	AkvStore *store = client->store;

	AKV_TRY(akv_close_gate(client));

	Keyspace *keyspace = akv_directory_find(&store->directory, id);

	if (keyspace == NULL)
		return akv_open_gate(client, AKV_OK);

	Merge merge = merge_for(client, keyspace, horizon);

	*freed_pages += store->shadow.owned[akv_tree_owner(&keyspace->tree)];
	if (akv_merge_purge(&merge, key, leaves) != AKV_OK)
		return akv_open_gate(client, akv_poison(client));
	*freed_pages -= store->shadow.owned[akv_tree_owner(&keyspace->tree)];
	finish_merge(store, keyspace, &merge);
	return akv_open_gate(client, AKV_OK);
}

static AkvStatus
purge_keyspace(AkvClient *client, AkvKeyspace id, Purge *purge)
{
	for (TreeBound at = {.bounded = true}; at.bounded;)
	{
		AkvSlice key = akv_key_slice(&at.key);
		Survey survey;

		if (purge->leaves >= MAX_HURRIED_PAGES && purge->waiters != NULL &&
			akv_get_shared(purge->waiters) > 0)
			return AKV_CANCELLED;
		AKV_TRY(survey_parent(client, id, key, purge->horizon, &survey));

		uint32_t affordable = survey.leaves;
		int64_t freed_before = purge->freed_pages;

		while (affordable > 0 && akv_reserve(client, affordable, 0, true) != AKV_OK)
			affordable /= 2;
		if (affordable > 0)
			AKV_TRY(purge_parent(client, id, key, purge->horizon, affordable, &purge->freed_pages));
		purge->leaves += affordable;

		/* On a full disk a parent is done in parts, for as long as that frees pages. */
		if (purge->freed_pages <= freed_before || affordable == survey.leaves)
			at = survey.next;
	}
	return AKV_OK;
}

AkvStatus
akv_purge(AkvClient *client, Purge *purge)
{
	Directory *directory = &client->store->directory;

	for (uint32_t place = 0; !purge->unfinished && place < akv_get_shared(&directory->end); place++)
	{
		Keyspace *keyspace = &directory->keyspaces[place];
		AkvKeyspace id = akv_get_shared(&keyspace->id);

		if (id == 0 || (int64_t) akv_get_shared(&keyspace->tombstones) <= 0)
			continue;

		AkvStatus status = purge_keyspace(client, id, purge);

		if (status == AKV_POISONED)
			return status;
		purge->unfinished = status == AKV_CANCELLED;
	}
	return AKV_OK;
}
