/*
 * See page_audit.h.
 *
 * Three kinds of page are left out of the search for lost ones.  Only leaves lead to a keyspace's
 * large values, so verify.c counts those.  A temporary page may be known to one client alone, and
 * no persist holds it.  An unused patch page waits for a later persist to free it.
 */
#include "api/page_audit.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

/* The page table's latch is let go after this many entries. */
#define ENTRIES_PER_HOLD 16384

AkvStatus
akv_ask_to_go_on(const Findings *findings)
{
	if (!findings->report(findings->argument, 0, 0, NULL))
		return akv_fail_cancelled(akv_client_error(findings->client));
	return akv_check_cancelled(&findings->client->pager.disk);
}

static bool
is_reported(const Findings *findings, PageNo page)
{
	return page < findings->client->store->shadow.capacity && akv_bit(findings->reported, page);
}

void
akv_note_fault(Findings *findings, AkvKeyspace keyspace, PageNo page, const char *format, ...)
{
	if (is_reported(findings, page) || findings->count++ >= MAX_QUEUED_FAULTS)
		return;

	Fault *fault = &findings->queue[findings->count - 1];
	va_list arguments;

	fault->keyspace = keyspace;
	fault->page = page;
	va_start(arguments, format);
	(void) vsnprintf(fault->message, sizeof(fault->message), format, arguments);
	va_end(arguments);
}

AkvStatus
akv_note_unpinnable(Findings *findings, AkvKeyspace keyspace, PageNo page, AkvStatus status)
{
	if (status != AKV_CORRUPT && !is_reported(findings, page))
		return status;
	akv_note_fault(findings, keyspace, page, "%s", akv_error(findings->client)->message);
	return AKV_OK;
}

typedef struct Audit
{
	Findings *findings;
	AkvStore *store;
	Shadow *shadow;
	Pager *pager;
	uint64_t *reached;	 /* bitmap of pages */
	uint64_t *unsure;	 /* of owners: some of their pages could not be followed */
	uint64_t *taken;	 /* of slots */
	uint64_t started_at; /* by the directory's clock */
	uint32_t reached_count;
} Audit;

/* Counts work.  Others may run here, unless the gate is closed. */
static AkvStatus
take_step(Audit *audit, uint32_t work)
{
	AkvClient *client = audit->findings->client;
	Stay *stay = &audit->pager->stay;

	stay->work += work;
	if (!akv_stay_is_spent(stay))
		return AKV_OK;
	stay->work = 0;
	if (akv_is_alone(stay))
		return akv_check_cancelled(&audit->pager->disk);
	(void) akv_leave_gate(client, AKV_OK);
	AKV_TRY(akv_ask_to_go_on(audit->findings));
	return akv_enter_gate(client);
}

static bool
has_changed(const Audit *audit, const Keyspace *keyspace)
{
	return akv_get_shared(&keyspace->reshaped_at) > audit->started_at;
}

/* ---- Pages ---- */

static void
doubt(Audit *audit, uint32_t owner)
{
	audit->unsure[owner / 64] |= BIT_OF(owner);
}

/* Records a reference to a durable page of this kind.  False if it must not be followed. */
static bool
reach(Audit *audit, AkvKeyspace keyspace, PageNo page, uint32_t kind)
{
	uint32_t tag =
		akv_page_tag(audit->shadow, page) & ~(PAGE_TOMBSTONES | PAGE_TRUSTED | PAGE_VETTED);
	bool fits = tag == (kind | PAGE_DURABLE);

	if (fits && !akv_bit(audit->reached, page))
	{
		audit->reached[page / 64] |= BIT_OF(page);
		audit->reached_count++;
		audit->pager->stay.work++;
		return true;
	}
	akv_note_fault(audit->findings, keyspace, page, "page %u %s", page,
				   fits ? "is used twice" : "is in use, but is free or has another owner");
	return false;
}

static void
reach_chain(Audit *audit, PageNo page, uint32_t owner)
{
	while (page != 0 && reach(audit, 0, page, owner))
		page = akv_page_next(audit->shadow, page);
}

static AkvStatus
give_up_on(Audit *audit, const Keyspace *keyspace, PageNo page, AkvStatus status)
{
	doubt(audit, akv_tree_owner(&keyspace->tree));
	return akv_note_unpinnable(audit->findings, akv_get_shared(&keyspace->id), page, status);
}

/* Pins the node again for each inner child, since a tree has more levels than a client has pins. */
static AkvStatus
reach_children(Audit *audit, const Keyspace *keyspace, PageNo number, unsigned level)
{
	const Tree *tree = &keyspace->tree;

	for (unsigned rank = 0, count = 1; rank < count;)
	{
		AKV_TRY(take_step(audit, 1));
		if (has_changed(audit, keyspace))
			return AKV_OK;

		Page page;
		PageNo inner = 0;
		AkvStatus status = akv_tree_pin(audit->pager, tree, number, level, &page);

		if (status != AKV_OK)
			return give_up_on(audit, keyspace, number, status);
		for (count = akv_node_of(&page)->count; rank < count && inner == 0; rank++)
		{
			PageNo child = akv_node_child(akv_node_of(&page), rank);

			if (reach(audit, akv_get_shared(&keyspace->id), child, tree->kind) && level > 1)
				inner = child;
		}
		akv_unpin(audit->pager, &page);
		if (inner != 0)
			AKV_TRY(reach_children(audit, keyspace, inner, level - 1));
	}
	return AKV_OK;
}

static AkvStatus
reach_tree(Audit *audit, const Keyspace *keyspace)
{
	const Tree *tree = &keyspace->tree;
	Page root;

	AKV_TRY(take_step(audit, 1));

	AkvKeyspace id = akv_get_shared(&keyspace->id);

	if (id == 0 || has_changed(audit, keyspace) || tree->root == 0 ||
		!reach(audit, id, tree->root, tree->kind))
		return AKV_OK;

	AkvStatus status = akv_pin(audit->pager, tree->root, tree->kind, &root);

	if (status != AKV_OK)
		return give_up_on(audit, keyspace, tree->root, status);

	unsigned level = akv_node_of(&root)->level;

	akv_unpin(audit->pager, &root);
	return level > 0 ? reach_children(audit, keyspace, tree->root, level) : AKV_OK;
}

static AkvStatus
reach_sealed_blobs(Audit *audit, const WriteSet *set)
{
	LogPosition position = set->contents.last_entry;

	for (uint32_t blobs = set->contents.blobs, steps = 0; blobs > 0; steps++)
	{
		LogEntry *entry;
		Page page;

		/* The gate is closed, so a long log is not searched. */
		if (steps == WORK_PER_STAY)
		{
			doubt(audit, OWNER_SET);
			break;
		}

		AkvStatus status = akv_log_pin(audit->pager, position, &page, &entry);

		if (status != AKV_OK)
		{
			doubt(audit, OWNER_SET);
			return akv_note_unpinnable(audit->findings, 0, (PageNo) (position >> 16), status);
		}
		blobs -= (entry->flags & ENTRY_BLOB) != 0;
		reach_chain(audit, akv_entry_own_blob(entry), OWNER_SET);
		position = entry->earlier;
		akv_unpin(audit->pager, &page);
		AKV_TRY(take_step(audit, 1));
	}
	return AKV_OK;
}

static AkvStatus
reach_set(Audit *audit, const WriteSet *set)
{
	/* In this order: a set stops spanning outside the gate, once it has stopped being sealed. */
	bool changing = akv_get_shared(&set->spanning);

	if (!akv_get_shared(&set->sealed))
		return AKV_OK;
	if (changing || akv_get_shared(&set->state) == SET_OPEN)
	{
		doubt(audit, OWNER_SET);
		doubt(audit, OWNER_SEALED);
		return AKV_OK;
	}
	if (reach(audit, 0, set->first_page, OWNER_SEALED))
		reach_chain(audit, akv_page_next(audit->shadow, set->first_page), OWNER_SET);
	return reach_sealed_blobs(audit, set);
}

/* All but the trees.  The gate is closed. */
static AkvStatus
reach_the_rest(Audit *audit)
{
	const Directory *directory = &audit->store->directory;
	const SetTable *sets = &audit->store->sets;
	const Shadow *shadow = audit->shadow;

	audit->started_at = directory->clock;
	doubt(audit, OWNER_PATCHES);
	reach_chain(audit, directory->pages[0].number, OWNER_DIRECTORY);
	for (uint32_t number = 0; number < akv_get_shared(&sets->end); number++)
		AKV_TRY(reach_set(audit, &sets->sets[number]));

	/* A dropped keyspace keeps its pages until the next sweep. */
	for (uint32_t place = 0; place < directory->end; place++)
		if (directory->keyspaces[place].id == 0 && directory->keyspaces[place].tree.kind != 0)
			doubt(audit, OWNER_KEYSPACES + place);

	/* If these add up now, a page of theirs that is found later is new, not lost. */
	akv_latch(&audit->shadow->latch);

	uint32_t others = shadow->owned[OWNER_PATCHES];

	for (uint32_t place = 0; place < directory->end; place++)
		others += shadow->owned[OWNER_KEYSPACES + place];
	if (audit->reached_count + others == shadow->durable_pages)
		audit->unsure[0] |= BIT_OF(OWNER_KEYSPACES) - 1;
	akv_unlatch(&audit->shadow->latch);
	return AKV_OK;
}

static bool
is_lost(const Audit *audit, PageNo page, AkvKeyspace *id)
{
	uint32_t tag = akv_page_tag(audit->shadow, page);
	uint32_t owner = tag & PAGE_OWNER_MASK;

	*id = 0;
	if (!(tag & PAGE_DURABLE) || akv_bit(audit->reached, page) || akv_bit(audit->unsure, owner))
		return false;
	if (owner < OWNER_KEYSPACES)
		return true;

	const Keyspace *keyspace = &audit->store->directory.keyspaces[owner - OWNER_KEYSPACES];

	*id = akv_get_shared(&keyspace->id);
	return !has_changed(audit, keyspace) && (*id == 0 || (tag & PAGE_NODE));
}

static AkvStatus
audit_pages(Audit *audit)
{
	const Directory *directory = &audit->store->directory;
	PageNo end = akv_get_shared(&audit->shadow->page_end);
	AkvKeyspace id;

	for (uint32_t place = 0; place < akv_get_shared(&directory->end); place++)
		AKV_TRY(reach_tree(audit, &directory->keyspaces[place]));
	akv_each_bit(page, audit->shadow->used, end)
	{
		if (is_lost(audit, page, &id))
			akv_note_fault(audit->findings, id, page, "page %u is taken, but nothing leads to it",
						   page);
		AKV_TRY(take_step(audit, 1));
	}
	return AKV_OK;
}

/* ---- Slots.  These need the latch, as a flush goes on while the gate is closed. ---- */

static void
compare(Audit *audit, const char *what, uint32_t recorded, uint32_t found)
{
	if (recorded != found)
		akv_note_fault(audit->findings, 0, 0, "the page table counts %u %s, but has %u", recorded,
					   what, found);
}

static bool
take_slot(Audit *audit, SlotNo slot, bool durable)
{
	if (slot >= akv_get_shared(&audit->shadow->slot_end) || akv_bit(audit->taken, slot))
		return false;

	const SlotUse *use = &audit->shadow->slots[slot / 64];

	audit->taken[slot / 64] |= BIT_OF(slot);
	return ((durable ? use->current : use->temporary) & ~use->table & BIT_OF(slot)) != 0;
}

/* What the entries so far add up to: temporary, durable. */
typedef struct Census
{
	PageNo next;
	uint32_t pages[2];
	uint32_t unwritten[2];
} Census;

/* False when there are no more. */
static bool
count_entries(Audit *audit, Census *census, uint32_t most)
{
	const Shadow *shadow = audit->shadow;

	for (; (census->next = akv_next_bit(shadow->used, census->next, shadow->page_end)) <
		   shadow->page_end;
		 census->next++)
	{
		PageNo page = census->next;
		const PageEntry *entry = &shadow->entries[page];
		bool durable = (entry->tag & PAGE_DURABLE) != 0;

		if (most-- == 0)
			return true;
		census->pages[durable]++;
		census->unwritten[durable] += entry->slot == 0;
		if (entry->slot == 0 ? akv_frame_of(audit->pager, page) == 0
							 : !take_slot(audit, entry->slot, durable))
			akv_note_fault(audit->findings, 0, page, "page %u has no slot of its own", page);
	}
	return false;
}

static void
compare_totals(Audit *audit, const Census *census)
{
	const Shadow *shadow = audit->shadow;
	uint32_t busy = 0;
	uint32_t log = 0;
	uint32_t lost = 0;

	for (size_t i = 0; i < BITMAP_WORDS(akv_get_shared(&shadow->slot_end)); i++)
	{
		const SlotUse *use = &shadow->slots[i];

		busy += (uint32_t) __builtin_popcountll(akv_slots_busy(use));
		log += (uint32_t) __builtin_popcountll(use->table);
		lost += (uint32_t) __builtin_popcountll((use->current | use->temporary) & ~audit->taken[i]);
	}
	compare(audit, "durable pages", shadow->durable_pages, census->pages[true]);
	compare(audit, "unwritten durable pages", shadow->unwritten[true], census->unwritten[true]);
	compare(audit, "unwritten temporary pages", shadow->unwritten[false], census->unwritten[false]);
	compare(audit, "busy slots", shadow->busy_slots, busy);
	compare(audit, "slots of its own", shadow->log_pages, log);
	if (lost > 0)
		akv_note_fault(audit->findings, 0, 0, "%u slots are taken, but hold no page", lost);
}

/* Takes the latch.  Gives up if the table changes while it has let go. */
static AkvStatus
audit_slots(Audit *audit)
{
	Shadow *shadow = audit->shadow;
	uint32_t most = akv_is_alone(&audit->pager->stay) ? UINT32_MAX : ENTRIES_PER_HOLD;
	Census census = {0};

	audit->taken[0] = BIT_OF(SUPERBLOCK_COPIES) - 1;
	akv_latch(&shadow->latch);

	uint64_t changes = shadow->changes;

	while (shadow->changes == changes && count_entries(audit, &census, most))
	{
		akv_unlatch(&shadow->latch);
		AKV_TRY(take_step(audit, WORK_PER_STAY));
		akv_latch(&shadow->latch);
	}
	if (shadow->changes == changes)
		compare_totals(audit, &census);
	akv_unlatch(&shadow->latch);
	return AKV_OK;
}

/* ---- The whole ---- */

static AkvStatus
audit_trees_and_slots(Audit *audit)
{
	AKV_TRY(audit_pages(audit));
	return audit_slots(audit);
}

/* It changes nothing, so it can be cancelled even with the gate closed. */
static AkvStatus
run_audit(Audit *audit, bool keep_closed)
{
	AkvClient *client = audit->findings->client;

	AKV_TRY(akv_close_gate(client));
	akv_allow_cancel(akv_client_waiter(client));

	AkvStatus status = reach_the_rest(audit);

	if (status == AKV_OK && keep_closed)
		status = audit_trees_and_slots(audit);
	akv_hold_cancel(akv_client_waiter(client));
	if (akv_open_gate(client, status) != AKV_OK || keep_closed)
		return status;
	AKV_TRY(akv_enter_gate(client));
	return akv_leave_gate(client, audit_trees_and_slots(audit));
}

static AkvStatus
audit_once(Findings *findings, bool keep_closed)
{
	AkvStore *store = findings->client->store;
	Shadow *shadow = &store->shadow;
	size_t words = BITMAP_WORDS(shadow->capacity);
	uint64_t *bitmaps = calloc(2 * words + BITMAP_WORDS(shadow->owner_capacity), sizeof(uint64_t));

	if (bitmaps == NULL)
		return akv_fail_memory(akv_client_error(findings->client));

	AkvStatus status = run_audit(&(Audit){.findings = findings,
										  .store = store,
										  .shadow = shadow,
										  .pager = &findings->client->pager,
										  .reached = bitmaps,
										  .taken = bitmaps + words,
										  .unsure = bitmaps + 2 * words},
								 keep_closed);

	free(bitmaps);
	return status;
}

AkvStatus
akv_audit(Findings *findings)
{
	AKV_TRY(audit_once(findings, false));
	if (findings->count == 0)
		return AKV_OK;
	findings->count = 0;
	return audit_once(findings, true);
}
