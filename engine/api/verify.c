/*
 * akv_verify(): the superblocks, the page-table log, every page's checksum, the trees, and the
 * audit.
 *
 * Invariants
 *   1. It changes nothing, and the reporter runs with nothing held.
 *   2. A stay in the gate looks at one page or one leaf.  Others are at work then, and what they
 *      have half done can look like a fault.  So a stay that finds one is repeated with the gate
 *      closed, and only that one counts.
 *   3. What is added up over many stays is compared only if nothing was committed meanwhile.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "api/page_audit.h"
#include "persist/persist.h"

/* One keyspace's check so far. */
typedef struct Walk
{
	AkvKeyspace keyspace;
	TreeBound next; /* where the next leaf starts; unbounded after the last */
	uint64_t activity;
	bool countable; /* no commit was under way at the start, and no part was passed over */
	uint64_t records;
	uint64_t tombstones;
	uint64_t pages;
	bool has_blobs;
	PageNo shared_blob_page;
} Walk;

typedef struct Verifier
{
	AkvClient *client;
	AkvStore *store;
	Findings findings;
	PageNo page; /* whose checksum is next */
	Walk walk;
	uint64_t *blob_pages; /* bitmap of those that the walk has met */
} Verifier;

/* ---- Steps ---- */

static AkvStatus
deliver(Verifier *verifier)
{
	Findings *findings = &verifier->findings;
	bool go_on = true;

	/* What a poisoned store has in memory need not add up. */
	AKV_TRY(akv_check_health(verifier->client));
	for (uint64_t i = 0; go_on && i < AKV_MIN(findings->count, MAX_QUEUED_FAULTS); i++)
	{
		const Fault *fault = &findings->queue[i];

		if (fault->page != 0 && fault->page < verifier->store->shadow.capacity)
		{
			if (akv_bit(findings->reported, fault->page))
				continue;
			findings->reported[fault->page / 64] |= BIT_OF(fault->page);
		}
		go_on = findings->report(findings->argument, fault->keyspace, fault->page, fault->message);
	}
	if (go_on && findings->count > MAX_QUEUED_FAULTS)
	{
		char message[64];

		(void) snprintf(message, sizeof(message), "%" PRIu64 " more faults are not listed",
						findings->count - MAX_QUEUED_FAULTS);
		go_on = findings->report(findings->argument, 0, 0, message);
	}
	findings->count = 0;
	return go_on ? akv_ask_to_go_on(findings)
				 : akv_fail_cancelled(akv_client_error(verifier->client));
}

static AkvStatus
step(Verifier *verifier, AkvStatus (*check)(Verifier *verifier))
{
	AkvClient *client = verifier->client;
	Walk before = verifier->walk;

	AKV_TRY(akv_enter_gate(client));
	AKV_TRY(akv_leave_gate(client, check(verifier)));
	if (verifier->findings.count > 0)
	{
		verifier->findings.count = 0;
		before.countable = false;
		before.has_blobs = verifier->walk.has_blobs;
		verifier->walk = before;
		AKV_TRY(akv_close_gate(client));
		AKV_TRY(akv_open_gate(client, check(verifier)));
	}
	return deliver(verifier);
}

/* ---- The file ---- */

/* Says nothing if a persist is under way or has failed: the next to finish rewrites both copies. */
static AkvStatus
check_superblocks(Verifier *verifier)
{
	Shadow *shadow = &verifier->store->shadow;
	Persister *persister = verifier->store->persister;
	Disk *disk = &verifier->client->pager.disk;
	uint64_t cuts = akv_get_shared(&persister->cuts_durable);
	Superblock stable = akv_shadow_stable(shadow);
	SlotNo copies = akv_get_shared(&shadow->second_copy_stale) ? 1 : SUPERBLOCK_COPIES;

	for (SlotNo copy = 0; copy < copies; copy++)
	{
		Superblock found;

		if (akv_disk_read(disk, copy, &found, sizeof(found)) != AKV_OK)
			akv_note_fault(&verifier->findings, 0, 0, "the superblock in slot %u: %s", copy,
						   disk->error.message);
		else if (memcmp(&found, &stable, sizeof(found)) != 0)
			akv_note_fault(&verifier->findings, 0, 0, "the superblock in slot %u is %s", copy,
						   akv_superblock_intact(&found) ? "not the last one written" : "damaged");
	}
	if (akv_add(&persister->cuts_begun, 0) != cuts)
		verifier->findings.count = 0;
	return deliver(verifier);
}

/* A later persist may free the log that is being read.  Only then is a bad page no fault. */
static AkvStatus
check_table_log(Verifier *verifier)
{
	Shadow *shadow = &verifier->store->shadow;
	Disk *disk = &verifier->client->pager.disk;
	Superblock root = akv_shadow_stable(shadow);
	TableLink link = root.table;

	while (link.slot != 0)
	{
		TablePage page;
		AkvStatus status = akv_table_read(disk, link, &page);

		if (status == AKV_OK)
			link = page.older;
		else if (akv_shadow_stable(shadow).identity.epoch != root.identity.epoch)
		{
			root = akv_shadow_stable(shadow);
			link = root.table;
		}
		else
		{
			akv_note_fault(&verifier->findings, 0, 0, "%s%s",
						   status == AKV_CORRUPT ? "" : "the page table: ", disk->error.message);
			link.slot = 0;
		}
		AKV_TRY(deliver(verifier));
	}
	return AKV_OK;
}

/* From the file, even if the cache has the page: that copy will not be there after a restart. */
static AkvStatus
check_checksum(Verifier *verifier)
{
	Shadow *shadow = &verifier->store->shadow;
	Disk *disk = &verifier->client->pager.disk;
	char data[AKV_PAGE_BYTES];

	akv_latch(&shadow->latch);

	PageEntry entry = shadow->entries[verifier->page];

	akv_unlatch(&shadow->latch);
	if (entry.slot == 0)
		return AKV_OK;

	AkvStatus status = akv_shadow_read(shadow, disk, verifier->page, data);
	uint32_t owner = entry.tag & PAGE_OWNER_MASK;
	const Keyspace *keyspaces = verifier->store->directory.keyspaces;
	AkvKeyspace id =
		owner >= OWNER_KEYSPACES ? akv_get_shared(&keyspaces[owner - OWNER_KEYSPACES].id) : 0;

	if (status == AKV_CORRUPT)
		akv_note_fault(&verifier->findings, id, verifier->page, "%s", disk->error.message);
	else if (status != AKV_OK)
		akv_note_fault(&verifier->findings, id, verifier->page, "page %u, in slot %u: %s",
					   verifier->page, entry.slot, disk->error.message);
	return AKV_OK;
}

static AkvStatus
check_checksums(Verifier *verifier)
{
	Shadow *shadow = &verifier->store->shadow;
	PageNo end = akv_get_shared(&shadow->page_end);

	akv_each_bit(page, shadow->used, end)
	{
		verifier->page = page;
		AKV_TRY(step(verifier, check_checksum));
	}
	return AKV_OK;
}

/* ---- Keyspaces ---- */

static void
note_in_walk(Verifier *verifier, PageNo page, const char *what)
{
	verifier->walk.countable = false;
	akv_note_fault(&verifier->findings, verifier->walk.keyspace, page, "page %u %s", page, what);
}

static void
check_blob(Verifier *verifier, const Keyspace *keyspace, BlobRef blob)
{
	Pager *pager = &verifier->client->pager;
	Walk *walk = &verifier->walk;
	PageNo page = blob.first;

	if (akv_blob_check(pager, blob, akv_tree_owner(&keyspace->tree)) != AKV_OK)
	{
		/* A commit may be handing it over. */
		walk->countable = false;
		if (!akv_any_spanning(&verifier->store->sets))
			note_in_walk(verifier, page, "starts a large value that is broken");
		return;
	}
	walk->has_blobs = true;
	for (uint32_t left = akv_blob_pages(blob); left > 0 && page != 0; left--)
	{
		if (akv_bit(verifier->blob_pages, page))
			walk->shared_blob_page = page;
		verifier->blob_pages[page / 64] |= BIT_OF(page);
		walk->pages++;
		pager->stay.work++;
		page = akv_page_next(pager->shadow, page);
	}
}

static void
count_record(Verifier *verifier, const Keyspace *keyspace, Record record, const char *value)
{
	if (record.info & RECORD_TOMBSTONE)
		verifier->walk.tombstones++;
	else
		verifier->walk.records++;
	if (record.info & RECORD_BLOB)
		check_blob(verifier, keyspace, akv_blob_at(value));
}

/* From `from` on.  Large values may spend the stay, and the rest is then left for the next. */
static void
check_records(Verifier *verifier, const Keyspace *keyspace, const Page *leaf, AkvSlice from)
{
	AkvStore *store = verifier->store;
	Node *node = akv_node_of(leaf);
	char value[MAX_INLINE_BYTES];
	bool found;
	unsigned first = akv_node_search(node, from, &found);

	for (unsigned rank = first; rank < node->count; rank++)
	{
		Cell cell = akv_node_cell(node, rank);

		if (rank > first && akv_stay_is_spent(&verifier->client->pager.stay))
		{
			verifier->walk.next.bounded = true;
			akv_key_set(&verifier->walk.next.key, cell.key);
			return;
		}

		Record record = akv_tree_copy_record(leaf, cell, value);

		if (akv_record_size(record) > cell.body_size)
			note_in_walk(verifier, leaf->number, "has a record that overruns its cell");
		else if (!(record.info & RECORD_MOVED))
			count_record(verifier, keyspace, record, value);
		else if (!akv_skip_find(&store->skip, akv_get_shared(&keyspace->skip_list), cell.key))
			note_in_walk(verifier, leaf->number, "has lost a record to the skip list");
		if ((record.info & RECORD_TOMBSTONE) &&
			!(akv_page_tag(&store->shadow, leaf->number) & PAGE_TOMBSTONES))
			note_in_walk(verifier, leaf->number, "has tombstones that no purge would find");
	}
}

static bool
is_within(Node *node, const AkvKey *lower, const TreeBound *upper)
{
	unsigned first = node->level > 0;

	return first == node->count ||
		   (akv_compare(akv_node_cell(node, first).key, akv_key_slice(lower)) >= 0 &&
			(!upper->bounded || akv_compare(akv_node_cell(node, node->count - 1U).key,
											akv_key_slice(&upper->key)) < 0));
}

/* Most of this is done only when the walk first comes to the node, at its lower bound. */
static bool
check_node(Verifier *verifier, const Page *page, const AkvKey *lower, AkvSlice key)
{
	Node *node = akv_node_of(page);
	bool arriving = akv_compare(akv_key_slice(lower), key) == 0;

	verifier->walk.pages += arriving;
	if (arriving && !akv_node_is_sound(node))
		note_in_walk(verifier, page->number, "is not a sound tree node");
	else if (!is_within(node, lower, &verifier->walk.next))
		note_in_walk(verifier, page->number, "has keys outside the range that its parent gives it");
	else
		return true;
	return false;
}

/* Checks the way down to the next leaf, and that leaf.  A bad node's whole range is passed over. */
static AkvStatus
check_next_leaf(Verifier *verifier)
{
	Pager *pager = &verifier->client->pager;
	Walk *walk = &verifier->walk;
	const Keyspace *keyspace = akv_directory_find(&verifier->store->directory, walk->keyspace);
	AkvKey at = walk->next.key;
	AkvKey lower = {0};
	Page page;

	walk->next.bounded = false;
	if (keyspace == NULL || keyspace->tree.root == 0)
		return AKV_OK;

	PageNo number = keyspace->tree.root;
	AkvStatus status = akv_pin(pager, number, keyspace->tree.kind, &page);

	while (status == AKV_OK && check_node(verifier, &page, &lower, akv_key_slice(&at)))
	{
		Node *node = akv_node_of(&page);
		unsigned level = node->level;

		if (level == 0)
		{
			check_records(verifier, keyspace, &page, akv_key_slice(&at));
			break;
		}

		unsigned rank = akv_node_route(node, akv_key_slice(&at));

		if (rank > 0)
			akv_key_set(&lower, akv_node_cell(node, rank).key);
		if (rank + 1 < node->count)
		{
			walk->next.bounded = true;
			akv_key_set(&walk->next.key, akv_node_cell(node, rank + 1).key);
		}
		number = akv_node_child(node, rank);
		akv_unpin(pager, &page);
		status = akv_tree_pin(pager, &keyspace->tree, number, level - 1, &page);
	}
	if (status == AKV_OK)
		return AKV_OK;
	walk->countable = false;
	return akv_note_unpinnable(&verifier->findings, walk->keyspace, number, status);
}

/* Rises before any record is installed, and with each merge or purge.  Inside the gate. */
static uint64_t
activity_of(AkvStore *store)
{
	uint64_t sum = store->shape;

	for (uint32_t seat = 0; seat < akv_get_shared(&store->gate.pass_end); seat++)
		sum +=
			akv_get_shared(&store->seats[seat].commits) + akv_get_shared(&store->seats[seat].loads);
	return sum;
}

/* Whether a commit or a load goes on over several stays. */
static bool
any_under_way(SetTable *table)
{
	for (uint32_t number = 0; number < akv_get_shared(&table->end); number++)
		if (akv_get_shared(&table->sets[number].state) == SET_COMMITTED)
			return true;
	return akv_any_spanning(table);
}

/* Waits out the stays of those whose activity is counted already. */
static AkvStatus
start_walk(Verifier *verifier, AkvKeyspace id)
{
	AkvStore *store = verifier->store;

	if (verifier->walk.has_blobs)
		memset(verifier->blob_pages, 0,
			   BITMAP_WORDS(akv_get_shared(&store->shadow.page_end)) * sizeof(uint64_t));
	AKV_TRY(akv_enter_gate(verifier->client));
	verifier->walk = (Walk){.keyspace = id, .next.bounded = true, .activity = activity_of(store)};
	(void) akv_leave_gate(verifier->client, AKV_OK);
	if (!akv_gate_await_stays(&store->gate, akv_client_waiter(verifier->client)))
		return akv_fail_cancelled(akv_client_error(verifier->client));
	verifier->walk.countable = !any_under_way(&store->sets);
	return AKV_OK;
}

static void
compare_count(Verifier *verifier, const char *what, uint64_t recorded, uint64_t found)
{
	if (recorded != found)
		akv_note_fault(&verifier->findings, verifier->walk.keyspace, 0,
					   "the keyspace counts %" PRIu64 " %s, but its index leads to %" PRIu64,
					   recorded, what, found);
}

/* Adds the skip list's records to the tree's, and compares the sums with the keyspace's own. */
static AkvStatus
finish_walk(Verifier *verifier)
{
	AkvStore *store = verifier->store;
	Walk *walk = &verifier->walk;
	const Keyspace *keyspace = akv_directory_find(&store->directory, walk->keyspace);

	if (keyspace == NULL || !walk->countable)
		return AKV_OK;
	for (const SkipNode *node =
			 akv_skip_seek(&store->skip, akv_get_shared(&keyspace->skip_list), (AkvSlice){"", 0});
		 node != NULL; node = akv_skip_next(&store->skip, node))
	{
		const char *bytes = akv_skip_record(&store->skip, node);

		count_record(verifier, keyspace, akv_record_at(bytes), bytes + sizeof(Record));
	}
	if (walk->shared_blob_page != 0)
		note_in_walk(verifier, walk->shared_blob_page, "is part of two large values");
	compare_count(verifier, "records", akv_get_shared(&keyspace->records), walk->records);
	compare_count(verifier, "tombstones", akv_get_shared(&keyspace->tombstones), walk->tombstones);
	compare_count(verifier, "pages",
				  akv_get_shared(&store->shadow.owned[akv_tree_owner(&keyspace->tree)]),
				  walk->pages);
	if (activity_of(store) != walk->activity)
		verifier->findings.count = 0;
	return AKV_OK;
}

static AkvStatus
check_keyspace(Verifier *verifier, AkvKeyspace id)
{
	AKV_TRY(start_walk(verifier, id));
	while (verifier->walk.next.bounded)
		AKV_TRY(step(verifier, check_next_leaf));
	AKV_TRY(akv_enter_gate(verifier->client));
	AKV_TRY(akv_leave_gate(verifier->client, finish_walk(verifier)));
	return deliver(verifier);
}

/* ---- The whole ---- */

static AkvStatus
check_all(Verifier *verifier)
{
	AkvKeyspaceInfo info;

	AKV_TRY(check_superblocks(verifier));
	AKV_TRY(check_table_log(verifier));
	AKV_TRY(check_checksums(verifier));
	for (uint32_t position = 0; akv_keyspace_next(verifier->store, &position, &info);)
		AKV_TRY(check_keyspace(verifier, info.id));
	AKV_TRY(akv_audit(&verifier->findings));
	return deliver(verifier);
}

AkvStatus
akv_verify(AkvClient *client, AkvFaultReporter report, void *argument)
{
	if (report == NULL)
		return akv_fail(akv_client_error(client), AKV_INVALID, "a check needs a reporter");

	size_t words = BITMAP_WORDS(client->store->shadow.capacity);
	uint64_t *bitmaps = calloc(2 * words, sizeof(uint64_t));
	Fault *queue = malloc(MAX_QUEUED_FAULTS * sizeof(Fault));
	AkvStatus status;

	if (bitmaps != NULL && queue != NULL)
		status = check_all(&(Verifier){.client = client,
									   .store = client->store,
									   .findings = {client, report, argument, queue, 0, bitmaps},
									   .blob_pages = bitmaps + words});
	else
		status = akv_fail_memory(akv_client_error(client));
	free(queue);
	free(bitmaps);
	return status;
}
