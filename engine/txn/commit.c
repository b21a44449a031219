/* See commit.h. */
#include "txn/commit.h"

#include "core/tidy.h"

/* Smaller needs are left to the file's slack, which spares most commits a shared counter. */
#define MIN_PROMISED_PAGES 8

/* A set with a longer log keeps no cut waiting, however large the cache. */
#define MAX_UNSPLIT_LOG_PAGES 32768

AkvStatus
akv_begin_stamped(AkvClient *client, AkvStamp stamp)
{
	AKV_TRY(akv_check_health(client));
	if (client->in_transaction)
		return akv_fail(akv_client_error(client), AKV_INVALID, "a transaction is open already");
	if (client->set == NULL)
		client->set = akv_sets_take(&client->store->sets, KEEPER_CLIENT);
	if (client->set == NULL)
		return akv_fail(akv_client_error(client), AKV_LIMIT, "too many transactions are prepared");
	akv_set_shared(&client->set->stamp, stamp);
	akv_set_shared(&client->set->state, SET_OPEN);
	client->in_transaction = true;
	return AKV_OK;
}

uint64_t
akv_pending_writes(const AkvClient *client)
{
	return client->in_transaction ? client->set->contents.writes : 0;
}

/* ---- Releasing ---- */

static AkvStatus
visit_blobs_inside(Pager *pager, const WriteSet *set, bool seal)
{
	LogPosition position = set->contents.last_entry;

	for (uint32_t blobs = set->contents.blobs; blobs > 0; akv_pace(pager))
	{
		LogEntry *entry;
		Page page;

		AKV_TRY(akv_log_pin(pager, position, &page, &entry));

		PageNo first = akv_entry_own_blob(entry);

		blobs -= (entry->flags & ENTRY_BLOB) != 0;
		position = entry->earlier;
		akv_unpin(pager, &page);
		if (seal)
			akv_chain_retag(pager, first, OWNER_SET | PAGE_DURABLE);
		else
			akv_chain_free(pager, first);
	}
	return AKV_OK;
}

/* Seals or frees the large values that the set still owns. */
static AkvStatus
visit_blobs(AkvClient *client, const WriteSet *set, bool seal)
{
	if (set->contents.blobs == 0)
		return AKV_OK;
	AKV_TRY(akv_enter_gate(client));

	AkvStatus status = visit_blobs_inside(&client->pager, set, seal);

	return akv_leave_gate(client, status == AKV_OK ? status : akv_poison(client));
}

static void
keep_promise(AkvStore *store, WriteSet *set, uint64_t pages)
{
	if (pages == 0)
		return;

	uint64_t versions = set->contents.promised_versions * pages / set->contents.promised;

	akv_space_promise_temporary(&store->shadow, -(int64_t) versions);
	set->contents.promised_versions -= versions;
	akv_space_promise(&store->shadow, -(int64_t) pages);
	set->contents.promised -= pages;
}

/* Drops the locks, then empties the set.  In a poisoned store its pages no longer matter. */
static AkvStatus
release(AkvClient *client, WriteSet *set, SetState state)
{
	akv_lock_release(&client->store->sets, set, state);

	AkvStatus status = visit_blobs(client, set, false);

	if (status == AKV_OK && akv_set_has_grown(set) && (status = akv_enter_gate(client)) == AKV_OK)
	{
		akv_set_shrink(&client->pager, set);
		(void) akv_leave_gate(client, AKV_OK);
	}
	keep_promise(client->store, set, set->contents.promised);
	set->contents = (SetContents){0};
	akv_set_shared(&set->sealed, false);
	akv_set_shared(&set->spanning, false);
	return status;
}

/* ---- Savepoints ---- */

AkvSavepoint
akv_savepoint(const AkvClient *client)
{
	return client->in_transaction ? client->set->contents.entries : 0;
}

static AkvStatus
undo_inside(AkvClient *client, AkvSavepoint savepoint)
{
	AkvStatus status;
	PageNo blob;

	while ((status = akv_set_undo(&client->pager, client->set, savepoint, &blob)) == AKV_OK)
	{
		akv_chain_free(&client->pager, blob);
		akv_pace(&client->pager);
	}

	/* The host may be unable to abort, and what is left must not commit. */
	return status == AKV_NOT_FOUND ? AKV_OK : akv_poison(client);
}

AkvStatus
akv_rollback(AkvClient *client, AkvSavepoint savepoint)
{
	WriteSet *set = client->set;
	AkvStatus status;

	AKV_TRY(akv_check_open(client));
	if (savepoint > set->contents.entries)
		return akv_fail(akv_client_error(client), AKV_INVALID, "no such savepoint");
	akv_hold_cancel(akv_client_waiter(client));
	if (savepoint == 0 && !set->contents.keeps)
		status = release(client, set, SET_OPEN);
	else if ((status = akv_enter_gate(client)) == AKV_OK)
		status = akv_leave_gate(client, undo_inside(client, savepoint));
	akv_allow_cancel(akv_client_waiter(client));
	return status;
}

/* ---- Publishing ---- */

static AkvStatus
reserve_space(AkvClient *client, WriteSet *set)
{
	SetContents *contents = &set->contents;
	Shadow *shadow = &client->store->shadow;
	uint64_t most = contents->new_bytes > 0 ? akv_most_pages_merged(client->store)
											: akv_get_shared(&shadow->durable_pages);
	uint64_t pages =
		AKV_MIN(contents->touched_pages, most) + contents->new_bytes / (AKV_PAGE_BYTES * 7 / 8);
	uint64_t versions = contents->old_bytes / (AKV_PAGE_BYTES * 7 / 8);

	/* Large values that counted on staying in the cache are about to become durable. */
	if (contents->blobs > 0)
		pages += AKV_MIN(akv_get_shared(&shadow->unwritten[false]), shadow->resident_pages);

	/* Handing one over changes the log, which a persist may hold by then. */
	pages += AKV_MIN(contents->blobs, contents->log_pages);
	if (pages < MIN_PROMISED_PAGES)
		return akv_reserve(client, pages, versions, !contents->puts);
	contents->promised = pages;
	contents->promised_versions = versions;
	akv_space_promise(shadow, (int64_t) pages);
	akv_space_promise_temporary(shadow, (int64_t) versions);

	AkvStatus status = akv_reserve(client, 0, 0, !contents->puts);

	if (status != AKV_OK)
		keep_promise(client->store, set, pages);
	return status;
}

/* Whether applying the set is likely to take several stays. */
static bool
is_long(const WriteSet *set)
{
	return set->contents.writes > ENTRIES_PER_STAY || set->contents.blob_pages > WORK_PER_STAY / 4;
}

AkvStatus
akv_publish(AkvClient *client)
{
	AkvStore *store = client->store;
	WriteSet *set = client->set;

	AKV_TRY(akv_check_health(client));
	if (!client->in_transaction || akv_get_shared(&set->state) != SET_OPEN)
		return AKV_OK;

	/* A stream of large commits must not keep a persist out for ever. */
	for (unsigned round = 0; is_long(set) && akv_get_shared(&store->sets.cuts_waiting) > 0;)
		if (!akv_wait_round(akv_client_waiter(client), AKV_WAIT_CUT, &round))
			return akv_fail_cancelled(akv_client_error(client));
	if (set->contents.writes > 0)
	{
		AKV_TRY(akv_check_mergeable(client));
		AKV_TRY(reserve_space(client, set));
	}
	akv_set_shared(&set->state, SET_PUBLISHED);
	if (set->stamp != 0)
	{
		uint32_t number = akv_set_number(&store->sets, set);

		akv_or(&store->sets.published[number / 64], BIT_OF(number));
	}
	return AKV_OK;
}

void
akv_unpublish(AkvClient *client)
{
	SetTable *table = &client->store->sets;
	WriteSet *set = client->set;
	uint32_t number = akv_set_number(table, set);

	if (akv_get_shared(&set->state) == SET_OPEN)
		return;
	akv_latch(&set->latch);
	akv_set_shared(&set->state, SET_OPEN);
	akv_unlatch(&set->latch);
	akv_and(&table->published[number / 64], ~BIT_OF(number));
	keep_promise(client->store, set, set->contents.promised);
}

AkvStatus
akv_seal_pages(AkvClient *client, WriteSet *set)
{
	Pager *pager = &client->pager;

	AKV_TRY(akv_reserve(client, AKV_MIN(set->contents.log_pages, pager->shadow->resident_pages), 0,
						!set->contents.puts));
	AKV_TRY(akv_enter_gate(client));

	AkvStatus status = akv_log_start(pager, set);

	if (status != AKV_OK)
		return akv_leave_gate(client, status);
	akv_mark_changed(client->store);
	akv_set_shared(&set->spanning, true);
	akv_set_shared(&set->sealed, true);
	akv_shadow_retag(pager->shadow, set->first_page, OWNER_SEALED | PAGE_DURABLE);
	akv_chain_retag(pager, akv_page_next(pager->shadow, set->first_page), OWNER_SET | PAGE_DURABLE);
	(void) akv_leave_gate(client, AKV_OK);

	akv_hold_cancel(akv_client_waiter(client));
	status = visit_blobs(client, set, true);
	akv_allow_cancel(akv_client_waiter(client));
	akv_set_shared(&set->spanning, false);
	return status;
}

bool
akv_any_published(AkvStore *store, bool count_sealed)
{
	uint32_t end = akv_get_shared(&store->sets.end);

	cmm_smp_mb();
	akv_each_bit(number, store->sets.published, end)
	{
		if (count_sealed || !akv_get_shared(&store->sets.sets[number].sealed))
			return true;
	}
	return false;
}

AkvStatus
akv_decide(AkvClient *client, AkvStamp stamp, bool committed)
{
	SetTable *table = &client->store->sets;
	uint32_t end = akv_get_shared(&table->end);

	akv_hold_cancel(akv_client_waiter(client));

	AkvStatus status = akv_enter_gate(client);

	akv_allow_cancel(akv_client_waiter(client));
	AKV_TRY(status);
	akv_each_bit(number, table->published, end)
	{
		WriteSet *set = &table->sets[number];

		if (akv_get_shared(&set->stamp) != stamp)
			continue;
		akv_latch(&set->latch);
		if (akv_get_shared(&set->state) == SET_PUBLISHED && akv_get_shared(&set->stamp) == stamp)
		{
			/*
			 * Its readers may now commit, so no cut may come before it is applied.  A sealed set is
			 * in every cut anyway.
			 */
			if (committed && !akv_get_shared(&set->sealed))
			{
				akv_set_shared(&set->spanning, true);
				akv_mark_changed(client->store);
			}
			akv_set_shared(&set->state, committed ? SET_COMMITTED : SET_ABORTED);
		}
		akv_unlatch(&set->latch);
	}
	return akv_leave_gate(client, AKV_OK);
}

/* ---- Applying ---- */

/* Goes through the set in key order, which is the order of the leaves. */
typedef struct Applier
{
	AkvClient *client;
	WriteSet *set;
	SetCursor cursor;
	Keyspace *keyspace; /* the one that `tally` is for */
	Tally tally;
} Applier;

static void
switch_keyspace(Applier *applier, Keyspace *keyspace)
{
	const Tally *tally = &applier->tally;

	if (applier->keyspace == keyspace)
		return;
	if (applier->keyspace != NULL && (tally->records | tally->tombstones | tally->skip_bytes) != 0)
		akv_directory_count(&applier->client->store->directory, applier->keyspace, &applier->tally);
	applier->keyspace = keyspace;
}

static AkvStatus
mark_handed_over(Applier *applier, LogPosition position)
{
	LogEntry *entry;
	Page page;

	akv_latch(&applier->set->latch);

	AkvStatus status = akv_log_pin_dirty(&applier->client->pager, position, &page, &entry);

	if (status == AKV_OK)
	{
		entry->flags |= ENTRY_HANDED_OVER;
		akv_unpin(&applier->client->pager, &page);
	}
	akv_unlatch(&applier->set->latch);
	return status;
}

/* A merge may run meanwhile, and must find the tally added. */
static AkvStatus
hand_over(Applier *applier, LogPosition position, const Handover *handover)
{
	const Keyspace *keyspace = applier->keyspace;
	bool spanning = applier->set->spanning;

	switch_keyspace(applier, NULL);
	akv_set_shared(&applier->set->spanning, true);
	akv_index_hand_over(applier->client, keyspace, handover);
	akv_set_shared(&applier->set->spanning, spanning);
	AKV_TRY(akv_check_health(applier->client));
	return handover->added.first != 0 ? mark_handed_over(applier, position) : AKV_OK;
}

/* A recovered set may be applied in part.  No one has reserved room for doing that again. */
static bool
is_applied(Applier *applier, const Change *change)
{
	AkvClient *client = applier->client;
	Record record;

	return applier->set->contents.recovered &&
		   akv_index_get(client, applier->keyspace, change->key, &record, client->value) ==
			   AKV_OK &&
		   record.stamp == change->record.stamp && record.info == change->record.info &&
		   memcmp(client->value, change->value, akv_record_value_size(record)) == 0;
}

/* Installs the last write to one key, unless its keyspace is gone. */
static AkvStatus
apply_key(Applier *applier, AkvKeyspace id, LogPosition position)
{
	AkvClient *client = applier->client;
	Handover handover;
	LogEntry *entry;
	Page page;

	switch_keyspace(applier, akv_directory_find(&client->store->directory, id));
	if (applier->keyspace == NULL)
		return AKV_OK;

	AkvStatus status = akv_log_find_write(&client->pager, &position, &page, &entry);

	if (status != AKV_OK)
		return status == AKV_NOT_FOUND ? AKV_OK : status;

	bool is_blob = (entry->flags & ENTRY_BLOB) != 0;
	Change change = {.key = akv_entry_key(entry),
					 .record = {.stamp = applier->set->stamp,
								.info = entry->value_size | (is_blob ? RECORD_BLOB : 0) |
										(entry->action == AKV_DELETE ? RECORD_TOMBSTONE : 0)},
					 .value = akv_entry_value(entry).data,
					 .fresh = (entry->flags & ENTRY_FRESH) && !applier->set->contents.recovered,
					 .location = applier->set->contents.recovered ? (Location){0} : entry->location,
					 .rank = entry->rank};

	if ((entry->flags & ENTRY_HANDED_OVER) || is_applied(applier, &change))
	{
		akv_unpin(&client->pager, &page);
		return AKV_OK;
	}
	AKV_TRY(akv_index_install(client, applier->keyspace, &change, &applier->tally, &handover));
	akv_unpin(&client->pager, &page);
	return is_blob || handover.replaced.first != 0 ? hand_over(applier, position, &handover)
												   : AKV_OK;
}

/* AKV_NOT_FOUND at the end of the set; AKV_AGAIN if the skip list is full. */
static AkvStatus
apply_some(Applier *applier)
{
	AkvStatus status = AKV_OK;

	for (int step = 0; step < ENTRIES_PER_STAY && status == AKV_OK; step++)
	{
		SetCursor next = applier->cursor;
		KeyState state;
		SetKey key;

		status = akv_set_index_next(&applier->client->pager, &next, &key, &state);
		if (status == AKV_OK)
			status = apply_key(applier, akv_set_key_keyspace(&key), state.newest);
		if (status == AKV_OK)
			applier->cursor = next;
	}
	switch_keyspace(applier, NULL);
	return status;
}

/*
 * Whether cuts should pass while the set is applied.  Its log must then be written, which costs
 * little once most of it has left the cache.
 */
static bool
is_splittable(const AkvClient *client, const WriteSet *set)
{
	return set->stamp != 0 &&
		   set->contents.log_pages >
			   AKV_MIN(client->pager.shadow->resident_pages, MAX_UNSPLIT_LOG_PAGES);
}

/* If there is no room to seal the set, the cut goes on waiting. */
static void
let_cuts_pass(AkvClient *client, WriteSet *set)
{
	if (set->sealed)
		akv_set_shared(&set->spanning, false);
	else
		(void) akv_seal_pages(client, set);
}

/* Starts inside the gate and ends outside. */
static AkvStatus
apply(AkvClient *client, WriteSet *set)
{
	Applier applier = {.client = client, .set = set};
	bool splittable = is_splittable(client, set);
	uint64_t promise_per_stay =
		set->contents.promised * ENTRIES_PER_STAY / (set->contents.writes + 1);

	(void) akv_set_index_seek(&client->pager, &set->index, NULL, &applier.cursor);
	for (;;)
	{
		AkvStatus status = apply_some(&applier);

		if (status == AKV_NOT_FOUND)
		{
			/* A sealed set's pages must go in the same epoch. */
			akv_set_shared(&set->spanning, set->sealed);
			return akv_leave_gate(client, AKV_OK);
		}
		if (status != AKV_OK && status != AKV_AGAIN)
			return akv_leave_gate(client, akv_poison(client));
		(void) akv_leave_gate(client, AKV_OK);
		keep_promise(client->store, set, AKV_MIN(promise_per_stay, set->contents.promised));
		if (status == AKV_AGAIN && akv_make_room(client) != AKV_OK)
			return akv_poison(client);
		if (splittable && akv_get_shared(&client->store->sets.cuts_waiting) > 0)
		{
			let_cuts_pass(client, set);
			splittable = false;
		}
		AKV_TRY(akv_enter_gate(client));
		akv_mark_changed(client->store);
	}
}

static void
count_commit(AkvClient *client, const WriteSet *set)
{
	AkvStore *store = client->store;

	akv_count(&client->seat->commits);
	if (set->sealed)
		return;
	akv_count(&client->seat->weak_commits);
	if (akv_get_shared(&store->risk_since_us) == 0)
		(void) akv_cas(&store->risk_since_us, 0, akv_now_us());
}

static AkvStatus
conclude(AkvClient *client, WriteSet *set, bool applies)
{
	AKV_TRY(akv_enter_gate(client));
	akv_mark_changed(client->store);
	akv_latch(&set->latch);
	akv_set_shared(&set->spanning, true);
	akv_set_shared(&set->state, applies ? SET_COMMITTED : SET_ABORTED);
	akv_unlatch(&set->latch);
	if (!applies)
		return akv_leave_gate(client, AKV_OK);
	count_commit(client, set);

	/* A host cannot take its commit back, and a sealed set would stop the store after each start.
	 */
	bool gave_up_before = client->pager.gives_up;

	client->pager.gives_up |= set->stamp != 0;

	AkvStatus status = apply(client, set);

	client->pager.gives_up = gave_up_before;
	return status;
}

AkvStatus
akv_finish_set(AkvClient *client, WriteSet *set, bool committed)
{
	bool applies = committed && set->contents.writes > 0;

	akv_hold_cancel(akv_client_waiter(client));

	AkvStatus status = applies || set->sealed ? conclude(client, set, applies) : AKV_OK;
	AkvStatus released = release(client, set, SET_IDLE);

	akv_allow_cancel(akv_client_waiter(client));
	return status != AKV_OK ? status : released;
}

AkvStatus
akv_finish(AkvClient *client, bool committed)
{
	if (!client->in_transaction)
		return AKV_OK;
	client->in_transaction = false;
	return akv_finish_set(client, client->set, committed);
}
