/*
 * Persist: make the commits so far durable, all or nothing.
 *
 *   patch   With the gate open: turn the leaves that have hardly changed into patches.
 *   cut     With the gate closed: merge, save the directory, freeze the page table and mark the
 *           dirty pages.  This does no I/O to speak of.
 *   flush   With the gate open: write those pages and the table, sync, switch the superblock.
 *   tidy    Free the versions and tombstones that the new durable horizon has made needless, and
 *           compact the file.  If someone is waiting, most of that is left to later persists.
 *
 * A failed write gives the cut up, and the next persist writes its pages.  A failed sync poisons
 * the store, since the kernel may have dropped writes that it will never report again.
 */
#include "persist/persist.h"

#include "core/tidy.h"
#include "pager/flush.h"
#include "persist/patcher.h"

/* After a drop this large, the file keeps no spare room. */
#define LARGE_DROP_PAGES 512

/* A smaller purge waits for the next commit's persist, so that an idle store writes nothing. */
#define LARGE_PURGE_PAGES 128

typedef struct Run
{
	AkvClient *client;
	AkvPersist *request;
	uint64_t cuts_before_call;

	Cut cut;
	uint64_t number;
	AkvStamp floor;
	uint64_t weak_commits;
} Run;

bool
akv_unpersisted(AkvStore *store)
{
	/* In this order, since a cut counts itself before it clears `changed`. */
	return akv_get_shared(&store->changed) || akv_get_shared(&store->persister->cuts_begun) !=
												  akv_get_shared(&store->persister->cuts_durable);
}

AkvStamp
akv_durable_below(AkvStore *store)
{
	AkvStamp horizon = akv_durable_horizon(store);
	AkvStamp below = akv_get_shared(&store->persister->durable_below);

	return AKV_MAX(below, horizon);
}

/* ---- Cut ---- */

/* What a set has yet to apply is not in the image, even if the host counts it as committed. */
static AkvStamp
least_set_stamp(SetTable *table)
{
	AkvStamp least = UINT64_MAX;

	for (uint32_t number = 0; number < akv_get_shared(&table->end); number++)
	{
		WriteSet *set = &table->sets[number];
		AkvStamp stamp = akv_get_shared(&set->stamp);

		if (stamp != 0 && akv_get_shared(&set->state) != SET_IDLE)
			least = AKV_MIN(least, stamp);
	}
	return least;
}

static AkvStatus
cut_closed(Run *run)
{
	AkvClient *client = run->client;
	AkvStore *store = client->store;
	Persister *persister = store->persister;
	Directory *directory = &store->directory;

	AKV_TRY(akv_directory_save(directory, &client->pager));
	AKV_TRY(akv_table_freeze(&store->shadow, &client->pager.disk, &run->cut));
	akv_cache_cut(&client->pager, &run->cut);
	run->cut.superblock.directory = directory->pages[0].number;
	run->cut.superblock.keyspace_serial = directory->serial;

	if (run->request->at_cut != NULL)
		run->request->at_cut(run->request->argument);
	run->floor = least_set_stamp(&store->sets);
	run->weak_commits = 0;
	for (uint32_t seat = 0; seat < akv_get_shared(&store->gate.pass_end); seat++)
		run->weak_commits += store->seats[seat].weak_commits;
	if (persister->flushing_since_us == 0)
		akv_set_shared(&persister->flushing_since_us, store->risk_since_us);
	akv_set_shared(&store->risk_since_us, 0);
	run->number = akv_add(&persister->cuts_begun, 1);
	akv_set_shared(&store->changed, false);
	return AKV_OK;
}

/* ---- Flush ---- */

static AkvStatus
write_cut(Run *run)
{
	Pager *pager = &run->client->pager;
	AkvPersist *request = run->request;

	AKV_TRY(akv_cache_flush(pager, &run->cut));
	AKV_TRY(akv_table_write(pager->shadow, &pager->disk, &run->cut));
	if (request->before_flush != NULL &&
		!request->before_flush(request->argument, &run->cut.superblock.identity))
		return akv_fail(&pager->disk.error, AKV_CANCELLED, "the host gave the persist up");
	return akv_table_commit(pager->shadow, &pager->disk, &run->cut,
							&(HoldSource){request->holds, request->argument});
}

static AkvStatus
cut_and_flush(Run *run)
{
	AkvStore *store = run->client->store;
	Persister *persister = store->persister;
	int64_t start_us = akv_now_us();
	uint32_t swept_pages;

	AKV_TRY(akv_patch_leaves(run->client));
	AKV_TRY(akv_close_tidied(run->client, &swept_pages));
	persister->large_drop |= swept_pages >= LARGE_DROP_PAGES;
	AKV_TRY(akv_open_gate(run->client, cut_closed(run)));
	akv_hold_cancel(akv_client_waiter(run->client));

	AkvStatus status = write_cut(run);

	akv_allow_cancel(akv_client_waiter(run->client));
	if (run->cut.sync_failed)
		status = akv_poison(run->client);
	akv_table_thaw(&store->shadow, &run->cut);
	AKV_TRY(status);
	if (run->request->after_flush != NULL)
		run->request->after_flush(run->request->argument, &store->shadow.stable.identity);
	run->request->flushed = true;
	persister->cut_floor = run->floor;
	akv_set_shared(&persister->durable_weak_commits, run->weak_commits);
	akv_set_shared(&persister->flushing_since_us, 0);
	akv_set_shared(&persister->last_end_us, akv_now_us());
	akv_set_shared(&persister->last_duration_us, persister->last_end_us - start_us);
	akv_count(&persister->persists);
	akv_set_shared(&persister->cuts_durable, run->number);
	return AKV_OK;
}

/* ---- Tidy ---- */

AkvStatus
akv_trim(AkvClient *client, AkvStamp horizon)
{
	Waiter *waiter = akv_client_waiter(client);
	PageNo chains[2];

	AKV_TRY(akv_check_health(client));
	akv_hold_cancel(waiter);
	akv_version_detach(&client->store->versions, &client->store->gate, waiter, horizon, chains);
	akv_allow_cancel(waiter);
	akv_discard_chain(client, chains[0]);
	akv_discard_chain(client, chains[1]);
	return akv_check_health(client);
}

bool
akv_has_garbage(AkvStore *store)
{
	return !akv_version_log_is_empty(&store->versions);
}

static void
compact(Run *run)
{
	AkvStore *store = run->client->store;
	Persister *persister = store->persister;
	Compactor *compactor = &persister->compactor;
	bool too_long = akv_compactor_review(compactor, &store->shadow, persister->large_drop);

	persister->large_drop = false;
	if (!too_long)
		return;
	if (akv_compactor_move(compactor, run->client, &persister->waiters))
	{
		store->shadow.want_image = true;
		(void) cut_and_flush(run);
	}
	if (akv_poison_cause(store) != NULL || store->shadow.holds != 0)
		return;
	while (akv_space_shrink(&store->shadow, &run->client->pager.disk, compactor->spare) &&
		   akv_get_shared(&persister->waiters) == 0)
		continue;
}

/* Freed pages give their slots back only at the next flush, so that may have to come now. */
static AkvStatus
tidy(Run *run, AkvStamp horizon)
{
	AkvClient *client = run->client;
	AkvStore *store = client->store;
	Persister *persister = store->persister;
	Purge purge = {.waiters = &persister->waiters};

	AKV_TRY(akv_trim(client, run->request->horizon));
	if (akv_raise_durable_horizon(store, horizon) || persister->purge_unfinished)
	{
		purge.horizon = akv_durable_horizon(store);
		AKV_TRY(akv_purge(client, &purge));
		persister->purge_unfinished = purge.unfinished;
	}
	if (purge.freed_pages >= LARGE_PURGE_PAGES)
		akv_mark_changed(store);
	if (purge.freed_pages > 0 && akv_get_shared(&store->shadow.ran_out))
		(void) cut_and_flush(run);
	if (!run->request->hurried)
		compact(run);
	return akv_check_health(client);
}

/* ---- The whole ---- */

/* Any cut that began after the call covers it: that is all there is to group commit. */
static bool
is_covered(const Run *run)
{
	return !run->request->force &&
		   akv_get_shared(&run->client->store->persister->cuts_durable) > run->cuts_before_call;
}

/*
 * AKV_AGAIN if another's persist covers this one first.  Those it covers must not queue for a turn:
 * the next persist would get in ahead of them, and groups would never form.
 */
static AkvStatus
take_turn(Run *run)
{
	int32_t *busy = &run->client->store->persister->busy;

	while (akv_swap(busy, 1) != 0)
	{
		if (is_covered(run))
			return AKV_AGAIN;
		AKV_TRY(akv_check_health(run->client));
		if (!akv_wait_on(akv_client_waiter(run->client), AKV_WAIT_PERSIST, busy))
			return akv_fail_cancelled(akv_client_error(run->client));
	}
	return AKV_OK;
}

static AkvStatus
persist_in_turn(Run *run)
{
	AkvStore *store = run->client->store;
	Persister *persister = store->persister;
	AkvPersist *request = run->request;

	AKV_TRY(akv_check_health(run->client));

	/* Before looking for changes: a set that ends in between has made some. */
	AkvStamp floor = least_set_stamp(&store->sets);

	if (is_covered(run))
		floor = persister->cut_floor;
	else if (request->force || akv_unpersisted(store))
	{
		AKV_TRY(cut_and_flush(run));
		floor = persister->cut_floor;
	}
	akv_set_shared(&persister->durable_below,
				   AKV_MAX(persister->durable_below, AKV_MIN(request->ended_below, floor)));
	return tidy(run, AKV_MIN(request->horizon, floor));
}

AkvStatus
akv_persist_hosted(AkvClient *client, AkvPersist *request)
{
	Persister *persister = client->store->persister;
	Run run = {client, request, .cuts_before_call = akv_add(&persister->cuts_begun, 0)};
	Waiter *waiter = akv_client_waiter(client);
	AkvIdentity identity;

	request->flushed = false;
	waiter->call_cancelled = request->cancelled;
	waiter->call_argument = request->argument;

	akv_add(&persister->waiters, 1);

	AkvStatus status = take_turn(&run);

	if (!request->hurried)
		akv_add(&persister->waiters, -1);
	if (status == AKV_OK)
	{
		status = persist_in_turn(&run);
		akv_wake_all(&persister->busy);
	}
	else if (status == AKV_AGAIN)
		status = AKV_OK;
	if (request->hurried)
		akv_add(&persister->waiters, -1);
	waiter->call_cancelled = NULL;
	akv_identity(client->store, &identity);
	request->epoch = identity.epoch;
	return status;
}
