/* See tablelog.h. */
#include "pager/tablelog.h"

#include <stdlib.h>

#include "util/crc.h"

#define STORED_TAG_BITS (PAGE_OWNER_MASK | PAGE_NODE | PAGE_TOMBSTONES | PAGE_DURABLE)
#define MIN_LOG_PAGES 8

/* ---- Recovery ---- */

AkvStatus
akv_table_read(Disk *disk, TableLink link, TablePage *page)
{
	AKV_TRY(akv_disk_read(disk, link.slot, page, sizeof(*page)));
	if (akv_crc(page, sizeof(*page)) != link.crc || page->count > TABLE_PAGE_RECORDS)
		return akv_fail(&disk->error, AKV_CORRUPT, "the page table's page in slot %u is damaged",
						link.slot);
	return AKV_OK;
}

static bool
slot_available(const Shadow *shadow, SlotNo slot)
{
	return slot < shadow->slot_end && !(akv_slots_busy(&shadow->slots[slot / 64]) & BIT_OF(slot));
}

static bool
tag_makes_sense(uint32_t tag)
{
	uint32_t owner = tag & PAGE_OWNER_MASK;

	if ((tag & ~STORED_TAG_BITS) != 0 || !(tag & PAGE_DURABLE))
		return false;
	return owner >= OWNER_KEYSPACES ||
		   (owner >= OWNER_DIRECTORY && owner <= OWNER_PATCHES && !(tag & PAGE_NODE));
}

static AkvStatus
recover_record(Shadow *shadow, Disk *disk, const TableRecord *record, uint64_t *seen)
{
	const PageEntry *entry = &record->entry;
	PageNo page = record->page;

	if (page >= shadow->capacity || (entry->tag & PAGE_OWNER_MASK) >= shadow->owner_capacity)
		return akv_fail(&disk->error, AKV_LIMIT,
						"page %u lies beyond the configured size or number of keyspaces", page);
	if (akv_bit(seen, page))
		return AKV_OK;
	seen[page / 64] |= BIT_OF(page);
	if (entry->tag == 0)
		return AKV_OK;
	if (entry->slot >= shadow->slot_end)
		return akv_fail(&disk->error, AKV_CORRUPT, "page %u lies beyond the end of the file", page);
	if (page == 0 || !tag_makes_sense(entry->tag) || !slot_available(shadow, entry->slot))
		return akv_fail(&disk->error, AKV_CORRUPT, "page %u has a bad page-table entry", page);
	akv_shadow_adopt(shadow, page, entry);
	return AKV_OK;
}

static uint32_t
tag_after(uint32_t tag)
{
	if (tag & PAGE_NODE)
		return OWNER_PATCHES | PAGE_DURABLE;
	return (tag & PAGE_OWNER_MASK) == OWNER_SEALED ? OWNER_SET | PAGE_DURABLE : tag;
}

/*
 * Chains must stay among their owner's pages and never join, so that walking from a head ends.
 * Nodes may share a patch page.
 */
static AkvStatus
check_chains(Shadow *shadow, Disk *disk, uint64_t *linked)
{
	memset(linked, 0, BITMAP_WORDS(shadow->page_end) * sizeof(uint64_t));
	akv_each_bit(page, shadow->used, shadow->page_end)
	{
		const PageEntry *entry = &shadow->entries[page];
		bool is_node = (entry->tag & PAGE_NODE) != 0;

		if (entry->next == 0)
			continue;
		if (akv_page_tag(shadow, entry->next) != tag_after(entry->tag) ||
			(!is_node && akv_bit(linked, entry->next)))
			return akv_fail(&disk->error, AKV_CORRUPT, "page %u has a bad successor", page);
		linked[entry->next / 64] |= BIT_OF(entry->next);
	}
	return AKV_OK;
}

static AkvStatus
recover_log(Shadow *shadow, Disk *disk, uint64_t *seen)
{
	TablePage page;

	for (TableLink link = shadow->stable.table; link.slot != 0; link = page.older)
	{
		if (!slot_available(shadow, link.slot))
			return akv_fail(&disk->error, AKV_CORRUPT,
							"the page table's page in slot %u is missing", link.slot);
		shadow->slots[link.slot / 64].table |= BIT_OF(link.slot);
		shadow->busy_slots++;
		shadow->log_pages++;
		AKV_TRY(akv_table_read(disk, link, &page));
		for (uint32_t i = 0; i < page.count; i++)
			AKV_TRY(recover_record(shadow, disk, &page.records[i], seen));
	}
	return check_chains(shadow, disk, seen);
}

AkvStatus
akv_table_open(Shadow *shadow, Disk *disk)
{
	uint64_t file_bytes;

	AKV_TRY(akv_superblock_open(disk, &shadow->stable));
	AKV_TRY(akv_disk_size(disk, &file_bytes));
	if (file_bytes / AKV_PAGE_BYTES > shadow->capacity)
		return akv_fail(&disk->error, AKV_LIMIT, "the store is larger than its configured limit");
	shadow->slot_end = (SlotNo) AKV_MAX(file_bytes / AKV_PAGE_BYTES, SUPERBLOCK_COPIES);
	shadow->slots[0].current = BIT_OF(SUPERBLOCK_COPIES) - 1;
	shadow->busy_slots = SUPERBLOCK_COPIES;

	uint64_t *seen = calloc(BITMAP_WORDS(shadow->capacity), sizeof(uint64_t));

	if (seen == NULL)
		return akv_fail_memory(&disk->error);

	AkvStatus status = recover_log(shadow, disk, seen);

	free(seen);
	AKV_TRY(status);
	for (size_t i = 0; i < BITMAP_WORDS(shadow->slot_end); i++)
		shadow->slots[i].stable = shadow->slots[i].current | shadow->slots[i].table;

	/* Any patch page may be unused already. */
	shadow->dropped_patches = shadow->owned[OWNER_PATCHES];
	return akv_superblock_repair(disk, &shadow->stable);
}

/* ---- Persisting ---- */

static uint32_t
pages_for(uint32_t records)
{
	return AKV_CEIL_DIV(records, TABLE_PAGE_RECORDS);
}

static void
free_cut(Cut *cut)
{
	free(cut->records);
	free(cut->frames);
	free(cut->log_slots);
	free(cut->run.bytes);
}

static void
copy_records(const Shadow *shadow, Cut *cut)
{
	akv_each_bit(page, cut->image ? shadow->used : shadow->changed, shadow->page_end)
	{
		PageEntry entry = shadow->entries[page];

		entry.tag &= STORED_TAG_BITS;
		if (entry.tag & PAGE_DURABLE)
			cut->records[cut->count++] = (TableRecord){page, entry};
		else if (!cut->image)
			cut->records[cut->count++] = (TableRecord){.page = page};
	}
}

AkvStatus
akv_table_freeze(Shadow *shadow, Disk *disk, Cut *cut)
{
	size_t page_words = BITMAP_WORDS(shadow->page_end);
	uint32_t records = 0;
	uint32_t releasing = 0;

	for (size_t i = 0; i < page_words; i++)
		records += (uint32_t) __builtin_popcountll(shadow->changed[i]);

	uint32_t longest_log = 2 * pages_for(shadow->durable_pages) + MIN_LOG_PAGES;

	*cut =
		(Cut){.image = shadow->want_image || shadow->log_pages + pages_for(records) > longest_log,
			  .superblock = shadow->stable};
	if (cut->image)
		records = shadow->durable_pages;
	cut->records = malloc((records + (size_t) 1) * sizeof(TableRecord));
	cut->frames = calloc(records + (size_t) 1, sizeof(uint32_t));
	cut->log_slots = malloc((pages_for(records) + (size_t) 1) * sizeof(SlotNo));
	cut->run.bytes = malloc(AKV_MIN(records + (size_t) 1, RUN_SLOTS) * AKV_PAGE_BYTES);
	if (cut->records == NULL || cut->frames == NULL || cut->log_slots == NULL ||
		cut->run.bytes == NULL)
	{
		free_cut(cut);
		return akv_fail_memory(&disk->error);
	}
	cut->superblock.version = FORMAT_VERSION;
	cut->superblock.identity.epoch++;

	akv_latch(&shadow->latch);
	copy_records(shadow, cut);
	memset(shadow->changed, 0, page_words * sizeof(uint64_t));
	for (size_t i = 0; i < BITMAP_WORDS(akv_get_shared(&shadow->slot_end)); i++)
	{
		SlotUse *use = &shadow->slots[i];

		use->inflight = use->current | (cut->image ? 0 : use->table);
		releasing += (uint32_t) __builtin_popcountll(use->stable &
													 ~(use->inflight | use->temporary | use->held));
	}
	akv_set_shared(&shadow->releasing, releasing);
	akv_set_shared(&shadow->owed, shadow->unwritten[true] + pages_for(cut->count));
	akv_unlatch(&shadow->latch);
	return AKV_OK;
}

AkvStatus
akv_table_write(Shadow *shadow, Disk *disk, Cut *cut)
{
	TableLink *newest = &cut->superblock.table;

	if (cut->image)
		*newest = (TableLink){0};
	for (; cut->log_pages < pages_for(cut->count); cut->log_pages++)
		AKV_TRY(akv_space_take(shadow, disk, FOR_FLUSH, &cut->log_slots[cut->log_pages]));

	/* The last slot first, so that recovery reads forward and the kernel reads ahead of it. */
	for (uint32_t done = 0, left = cut->log_pages; left > 0; done += TABLE_PAGE_RECORDS)
	{
		TablePage page = {*newest, AKV_MIN(cut->count - done, TABLE_PAGE_RECORDS), {{0}}};

		memcpy(page.records, cut->records + done, page.count * sizeof(TableRecord));
		newest->slot = cut->log_slots[--left];
		AKV_TRY(akv_shadow_flush(shadow, disk, &cut->run, (const char *) &page, newest->slot,
								 &newest->crc));
	}
	return akv_disk_drain(disk, &cut->run);
}

static AkvStatus
note_sync(Cut *cut, AkvStatus status)
{
	cut->sync_failed = status != AKV_OK;
	return status;
}

AkvStatus
akv_table_commit(Shadow *shadow, Disk *disk, Cut *cut, const HoldSource *holds)
{
	if (shadow->second_copy_stale)
	{
		Superblock stable = shadow->stable;

		AKV_TRY(akv_superblock_write(disk, &stable, 1));
	}
	AKV_TRY(note_sync(cut, akv_disk_sync(disk)));
	akv_set_shared(&shadow->second_copy_stale, false);
	AKV_TRY(akv_holds_update(shadow, disk, holds));
	cut->exposed = true;
	AKV_TRY(akv_superblock_write(disk, &cut->superblock, 0));
	AKV_TRY(note_sync(cut, akv_superblock_sync(disk, 0)));
	cut->committed = true;
	akv_set_shared(&shadow->second_copy_stale,
				   akv_superblock_write(disk, &cut->superblock, 1) != AKV_OK);
	akv_add(&shadow->bytes_written, SUPERBLOCK_COPIES * sizeof(Superblock));

	/* If this fails, the new superblock serves such a copy until the next persist tries again. */
	(void) akv_holds_update(shadow, disk, holds);
	return AKV_OK;
}

static void
adopt_log(Shadow *shadow, const Cut *cut, size_t slot_words)
{
	if (cut->image)
	{
		for (size_t i = 0; i < slot_words; i++)
			shadow->slots[i].table = 0;
		shadow->log_pages = 0;
		shadow->want_image = false;
	}
	for (uint32_t i = 0; i < cut->log_pages; i++)
		shadow->slots[cut->log_slots[i] / 64].table |= BIT_OF(cut->log_slots[i]);
	shadow->log_pages += cut->log_pages;
	shadow->stable = cut->superblock;
}

void
akv_table_thaw(Shadow *shadow, Cut *cut)
{
	uint32_t busy = 0;

	akv_latch(&shadow->latch);

	size_t slot_words = BITMAP_WORDS(akv_get_shared(&shadow->slot_end));

	if (cut->committed)
		adopt_log(shadow, cut, slot_words);
	else
	{
		/* An image lists no freed pages, so only another image can stand in for it. */
		shadow->want_image |= cut->image;
		for (uint32_t i = 0; i < cut->count; i++)
			shadow->changed[cut->records[i].page / 64] |= BIT_OF(cut->records[i].page);
	}
	for (size_t i = 0; i < slot_words; i++)
	{
		SlotUse *use = &shadow->slots[i];

		if (cut->committed)
			use->stable = use->inflight;
		else if (cut->exposed)
			use->stable |= use->inflight; /* a crash may bring back either */
		use->inflight = 0;
		busy += (uint32_t) __builtin_popcountll(akv_slots_busy(use));
	}
	shadow->slot_hint = 0;
	akv_set_shared(&shadow->releasing, 0); /* first: see akv_space_reserve() */
	akv_set_shared(&shadow->busy_slots, busy);
	shadow->changes++;
	akv_set_shared(&shadow->owed, 0);
	akv_unlatch(&shadow->latch);
	free_cut(cut);
}
