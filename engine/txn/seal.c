/* See seal.h. */
#include "txn/seal.h"

#define STORED_ENTRY_FLAGS                                                                         \
	(ENTRY_FRESH | ENTRY_KEEP | ENTRY_BLOB | ENTRY_UNBOUNDED | ENTRY_UNDONE | ENTRY_HANDED_OVER)

AkvStatus
akv_seal(AkvClient *client)
{
	WriteSet *set = client->set;

	if (!client->in_transaction || set->stamp == 0)
		return akv_fail(akv_client_error(client), AKV_INVALID, "only a stamped set can be sealed");
	if (set->sealed && akv_get_shared(&set->state) != SET_OPEN)
		return AKV_OK;
	AKV_TRY(akv_publish(client));
	return akv_seal_pages(client, set);
}

void
akv_leave(AkvClient *client)
{
	if (!client->in_transaction || client->set->stamp == 0)
		return;
	akv_add(&client->store->sets.left, 1);
	akv_set_shared(&client->set->keeper, KEEPER_LEFT);
	client->set = NULL;
	client->in_transaction = false;
}

uint32_t
akv_left_count(AkvStore *store)
{
	return akv_get_shared(&store->sets.left);
}

bool
akv_next_left(AkvStore *store, uint32_t *position, AkvStamp *stamp)
{
	while (*position < akv_get_shared(&store->sets.end))
	{
		WriteSet *set = &store->sets.sets[(*position)++];

		*stamp = akv_get_shared(&set->stamp);
		if (akv_get_shared(&set->keeper) >= KEEPER_LEFT && akv_get_shared(&set->stamp) == *stamp)
			return true;
	}
	return false;
}

/* Claims the left set with this stamp.  AKV_AGAIN if another client has it. */
static AkvStatus
claim(SetTable *table, AkvStamp stamp, WriteSet **claimed)
{
	AkvStatus status = AKV_NOT_FOUND;

	for (uint32_t number = 0; status == AKV_NOT_FOUND && number < akv_get_shared(&table->end);
		 number++)
	{
		WriteSet *set = &table->sets[number];

		if (akv_get_shared(&set->stamp) != stamp)
			continue;

		/* The latch keeps the set from ending, and being left again by another transaction. */
		akv_latch(&set->latch);
		if (akv_get_shared(&set->state) != SET_IDLE && akv_get_shared(&set->stamp) == stamp)
			status = akv_cas(&set->keeper, KEEPER_LEFT, KEEPER_SETTLER) ? AKV_OK : AKV_AGAIN;
		akv_unlatch(&set->latch);
		*claimed = set;
	}
	return status;
}

AkvStatus
akv_settle(AkvClient *client, AkvStamp stamp, bool committed)
{
	SetTable *table = &client->store->sets;
	WriteSet *set = NULL;

	AKV_TRY(akv_check_health(client));

	AkvStatus status = claim(table, stamp, &set);

	if (status != AKV_OK)
		return status == AKV_NOT_FOUND ? AKV_OK : status;
	status = akv_finish_set(client, set, committed);
	akv_set_shared(&set->keeper, KEEPER_NONE);
	akv_add(&table->left, -1);
	return status;
}

AkvStatus
akv_resume(AkvClient *client, AkvStamp stamp, bool reopen)
{
	SetTable *table = &client->store->sets;
	WriteSet *set = NULL;

	if (client->in_transaction)
		return akv_fail(akv_client_error(client), AKV_INVALID, "a transaction is open already");
	if (akv_get_shared(&table->left) == 0)
		return AKV_NOT_FOUND;
	AKV_TRY(claim(table, stamp, &set));
	if (client->set != NULL)
		akv_set_shared(&client->set->keeper, KEEPER_NONE);
	akv_set_shared(&set->keeper, KEEPER_CLIENT);
	akv_add(&table->left, -1);
	client->set = set;
	client->in_transaction = true;
	if (reopen)
		akv_unpublish(client);
	return AKV_OK;
}

/* ---- Recovery ---- */

static bool
entry_is_sound(Pager *pager, const LogEntry *entry)
{
	bool is_blob = (entry->flags & ENTRY_BLOB) != 0;
	bool handed_over = (entry->flags & ENTRY_HANDED_OVER) != 0;

	if (entry->action < AKV_LOCK || entry->action > ACTION_INTERVAL ||
		entry->mode < AKV_KEY_SHARE || entry->mode > AKV_EXCLUSIVE ||
		(entry->flags & ~STORED_ENTRY_FLAGS) != 0 || entry->key_size > AKV_MAX_KEY_BYTES ||
		entry->key_size + entry->value_size > MAX_INLINE_BYTES)
		return false;
	if (!is_blob || (entry->flags & ENTRY_UNDONE))
		return !handed_over;
	if (entry->action != AKV_PUT || entry->value_size != sizeof(BlobRef))
		return false;
	return handed_over ||
		   akv_blob_check(pager, akv_blob_at(akv_entry_value(entry).data), OWNER_SET) == AKV_OK;
}

/* AKV_INVALID if the page is not a log's. */
static AkvStatus
replay_page(AkvClient *client, WriteSet *set, const Page *page)
{
	const LogPage *header = (const LogPage *) page->data;

	if (header->stamp == 0 || (set->stamp != 0 && header->stamp != set->stamp) ||
		header->used < sizeof(LogPage) || header->used > AKV_PAGE_BYTES)
		return AKV_INVALID;
	set->stamp = header->stamp;
	for (size_t at = sizeof(LogPage); at < header->used;)
	{
		const LogEntry *entry = (const LogEntry *) (page->data + at);

		if (at + sizeof(LogEntry) > header->used || at + akv_entry_bytes(entry) > header->used ||
			!entry_is_sound(&client->pager, entry))
			return AKV_INVALID;
		AKV_TRY(akv_set_replay(&client->pager, set, entry, akv_log_position(page->number, at)));
		akv_bucket_enrol(&client->store->sets, set,
						 akv_bucket_number(entry->keyspace, akv_entry_key(entry)));
		at += akv_entry_bytes(entry);
	}
	return AKV_OK;
}

static AkvStatus
recover_set(AkvClient *client, PageNo first)
{
	SetTable *table = &client->store->sets;
	Pager *pager = &client->pager;
	WriteSet *set = akv_sets_take(table, KEEPER_LEFT);

	if (set == NULL)
		return akv_fail(akv_client_error(client), AKV_LIMIT,
						"page %u starts one more prepared transaction than there is room for",
						first);
	set->first_page = first;
	for (PageNo number = first; number != 0; number = akv_page_next(pager->shadow, number))
	{
		Page page;

		AKV_TRY(akv_pin(pager, number, PLAIN_PAGE, &page));

		AkvStatus status = replay_page(client, set, &page);

		if (status == AKV_INVALID)
			return akv_fail(akv_client_error(client), AKV_CORRUPT,
							"page %u of a sealed write set is not sound", number);
		AKV_TRY(status);
		akv_unpin(pager, &page);
		set->contents.last_page = number;
		set->contents.log_pages++;
	}

	uint32_t number = akv_set_number(table, set);

	/* It must be able to commit on a full disk.  Its estimates are lost, so go by the log. */
	set->contents.promised = 2 * (uint64_t) set->contents.log_pages +
							 AKV_MIN(set->contents.writes, (uint64_t) pager->shadow->durable_pages +
															   client->store->directory.end);
	akv_space_promise(pager->shadow, (int64_t) set->contents.promised);
	set->contents.recovered = true;
	set->sealed = true;
	set->state = SET_PUBLISHED;
	table->published[number / 64] |= BIT_OF(number);
	set->counted = set->intervals > 0;
	table->sets_with_intervals += set->counted;
	table->left++;
	return AKV_OK;
}

static bool
log_is_damaged(Pager *pager, PageNo first)
{
	AkvStatus status = AKV_OK;

	for (PageNo number = first; number != 0 && status == AKV_OK;
		 number = akv_page_next(pager->shadow, number))
	{
		Page page;

		status = akv_pin(pager, number, PLAIN_PAGE, &page);
		if (status == AKV_OK)
			akv_unpin(pager, &page);
	}
	return status == AKV_CORRUPT;
}

AkvStatus
akv_recover_sets(AkvClient *client, uint32_t *lost_sets)
{
	Shadow *shadow = &client->store->shadow;
	PageNo end = shadow->owned[OWNER_SEALED] > 0 ? shadow->page_end : 0;

	akv_each_bit(page, shadow->used, end)
	{
		if ((akv_page_tag(shadow, page) & PAGE_OWNER_MASK) != OWNER_SEALED)
			continue;
		if (lost_sets != NULL && log_is_damaged(&client->pager, page))
		{
			akv_mark_changed(client->store);
			akv_chain_free(&client->pager, page);
			++*lost_sets;
		}
		else
			AKV_TRY(recover_set(client, page));
	}
	return AKV_OK;
}
