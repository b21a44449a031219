/* See shadow.h. */
#include "pager/shadow.h"

#include "util/crc.h"

#define GIVEN_UP_CRC 0

static void
adjust(uint32_t *counter, int by)
{
	akv_set_shared(counter, *counter + (uint32_t) by);
}

static bool
is_durable(const PageEntry *entry)
{
	return (entry->tag & PAGE_DURABLE) != 0;
}

void
akv_shadow_lay_out(Shadow *shadow, Region *region, uint32_t capacity, uint32_t owner_capacity)
{
	shadow->capacity = capacity;
	shadow->owner_capacity = owner_capacity;
	shadow->entries = akv_carve_array(region, PageEntry, capacity);
	shadow->used = akv_carve_array(region, uint64_t, BITMAP_WORDS(capacity) + 1);
	shadow->changed = akv_carve_array(region, uint64_t, BITMAP_WORDS(capacity));
	shadow->slots = akv_carve_array(region, SlotUse, BITMAP_WORDS(capacity) + 1);
	shadow->owned = akv_carve_array(region, uint32_t, owner_capacity);
	shadow->page_end = 1;
}

/* ---- Entries.  The static functions need the latch. ---- */

static void
mark_changed(Shadow *shadow, PageNo page)
{
	if (is_durable(&shadow->entries[page]))
		akv_set_shared(&shadow->changed[page / 64], shadow->changed[page / 64] | BIT_OF(page));
}

/*
 * Adds an entry to the counters and slot bitmaps (+1), or takes it out (-1).  Every change to an
 * entry stands between the two.
 */
static void
account(Shadow *shadow, PageNo page, int sign)
{
	assert(akv_is_latched(&shadow->latch));

	const PageEntry *entry = &shadow->entries[page];
	bool durable = is_durable(entry);

	shadow->changes++;
	mark_changed(shadow, page);
	adjust(&shadow->owned[entry->tag & PAGE_OWNER_MASK], sign);
	if (durable)
		adjust(&shadow->durable_pages, sign);
	if (entry->slot == 0)
	{
		adjust(&shadow->unwritten[durable], sign);
		return;
	}

	SlotUse *use = &shadow->slots[entry->slot / 64];
	uint64_t bit = BIT_OF(entry->slot);
	uint64_t before = akv_slots_busy(use) & bit;

	*(durable ? &use->current : &use->temporary) ^= bit;
	if ((akv_slots_busy(use) & bit) == before)
		return;
	adjust(&shadow->busy_slots, sign);
	if (sign < 0)
		shadow->slot_hint = AKV_MIN(shadow->slot_hint, entry->slot / 64);
}

static void
enter_page(Shadow *shadow, PageNo page, const PageEntry *from)
{
	PageEntry *entry = &shadow->entries[page];

	entry->slot = from->slot;
	entry->crc = from->crc;
	akv_set_shared(&entry->next, from->next);
	akv_set_shared(&entry->tag, from->tag);
	akv_set_shared(&shadow->used[page / 64], shadow->used[page / 64] | BIT_OF(page));
	akv_set_shared(&shadow->page_end, AKV_MAX(shadow->page_end, page + 1));
	account(shadow, page, +1);
}

static void
drop_patch(Shadow *shadow, PageNo page)
{
	if (akv_page_patch(shadow, page) == 0)
		return;
	akv_set_shared(&shadow->entries[page].next, 0);
	akv_add(&shadow->dropped_patches, 1);
}

AkvStatus
akv_shadow_fail_capacity(const Shadow *shadow, Disk *disk)
{
	return akv_fail(&disk->error, AKV_NO_SPACE, "the store has reached its size limit of %u MB",
					shadow->capacity / (1024 * 1024 / AKV_PAGE_BYTES));
}

AkvStatus
akv_shadow_allocate(Shadow *shadow, Disk *disk, uint32_t tag, PageNo *page)
{
	uint64_t free_bits;

	akv_latch(&shadow->latch);
	while ((free_bits = ~(shadow->used[shadow->page_hint] | (shadow->page_hint == 0))) == 0)
		shadow->page_hint++;
	*page = shadow->page_hint * 64 + (PageNo) __builtin_ctzll(free_bits);
	if (*page < shadow->capacity)
		enter_page(shadow, *page, &(PageEntry){.tag = tag});
	akv_unlatch(&shadow->latch);
	return *page < shadow->capacity ? AKV_OK : akv_shadow_fail_capacity(shadow, disk);
}

void
akv_shadow_adopt(Shadow *shadow, PageNo page, const PageEntry *entry)
{
	akv_latch(&shadow->latch);
	enter_page(shadow, page, entry);
	shadow->changed[page / 64] = 0;
	akv_unlatch(&shadow->latch);
}

void
akv_shadow_free(Shadow *shadow, PageNo page)
{
	PageEntry *entry = &shadow->entries[page];

	akv_latch(&shadow->latch);
	if (entry->tag != 0) /* a damaged tree may name a page twice */
	{
		account(shadow, page, -1);
		drop_patch(shadow, page);
		entry->slot = 0;
		entry->crc = 0;
		akv_set_shared(&entry->next, 0);
		akv_set_shared(&entry->tag, 0);
		akv_set_shared(&shadow->used[page / 64], shadow->used[page / 64] & ~BIT_OF(page));
		shadow->page_hint = AKV_MIN(shadow->page_hint, page / 64);
	}
	akv_unlatch(&shadow->latch);
}

SlotNo
akv_shadow_touch(Shadow *shadow, PageNo page)
{
	PageEntry *entry = &shadow->entries[page];

	akv_latch(&shadow->latch);

	SlotNo slot = entry->slot;
	const SlotUse *use = &shadow->slots[slot / 64];
	bool is_base =
		akv_is_durable_node(entry->tag) && ((use->stable | use->inflight) & BIT_OF(slot)) != 0;

	account(shadow, page, -1);
	drop_patch(shadow, page);
	entry->slot = 0;
	akv_set_shared(&entry->tag, entry->tag & ~PAGE_VETTED);
	account(shadow, page, +1);
	akv_unlatch(&shadow->latch);
	return is_base ? slot : 0;
}

/* The entry has kept the base's checksum. */
bool
akv_shadow_patch(Shadow *shadow, PageNo page, SlotNo base, PageNo patch_page)
{
	akv_latch(&shadow->latch);

	bool intact = (shadow->slots[base / 64].stable & BIT_OF(base)) != 0;

	if (intact)
	{
		account(shadow, page, -1);
		shadow->entries[page].slot = base;
		akv_set_shared(&shadow->entries[page].next, patch_page);
		account(shadow, page, +1);
	}
	akv_unlatch(&shadow->latch);
	return intact;
}

void
akv_shadow_retag(Shadow *shadow, PageNo page, uint32_t tag)
{
	PageEntry *entry = &shadow->entries[page];

	akv_latch(&shadow->latch);
	account(shadow, page, -1);
	akv_set_shared(&entry->tag, tag | (entry->tag & PAGE_TRUSTED));
	account(shadow, page, +1);
	akv_unlatch(&shadow->latch);
}

void
akv_shadow_note_vetted(Shadow *shadow, PageNo page)
{
	akv_latch(&shadow->latch);
	akv_set_shared(&shadow->entries[page].tag, shadow->entries[page].tag | PAGE_VETTED);
	akv_unlatch(&shadow->latch);
}

void
akv_shadow_link(Shadow *shadow, PageNo page, PageNo next)
{
	akv_latch(&shadow->latch);
	akv_set_shared(&shadow->entries[page].next, next);
	mark_changed(shadow, page);
	akv_unlatch(&shadow->latch);
}

void
akv_shadow_give_up(Shadow *shadow, PageNo page)
{
	akv_latch(&shadow->latch);
	shadow->entries[page].crc = GIVEN_UP_CRC;
	akv_set_shared(&shadow->has_given_up, true);
	mark_changed(shadow, page);
	akv_unlatch(&shadow->latch);
}

bool
akv_shadow_is_given_up(Shadow *shadow, PageNo page)
{
	akv_latch(&shadow->latch);

	bool given_up = akv_page_tag(shadow, page) != 0 && shadow->entries[page].slot != 0 &&
					shadow->entries[page].crc == GIVEN_UP_CRC;

	akv_unlatch(&shadow->latch);
	return given_up;
}

Superblock
akv_shadow_stable(Shadow *shadow)
{
	akv_latch(&shadow->latch);

	Superblock stable = shadow->stable;

	akv_unlatch(&shadow->latch);
	return stable;
}

/* ---- Slots ---- */

/* Read in the reverse of the order in which a flush changes them, so the sum is never too small. */
uint64_t
akv_shadow_slots_due(const Shadow *shadow)
{
	int64_t due = akv_get_shared(&shadow->unwritten[true]);

	due -= akv_get_shared(&shadow->cut_pages);
	due += akv_get_shared(&shadow->owed);
	return (uint64_t) AKV_MAX(due, 0);
}

/* Marks a slot as being written (+1), or takes the mark off (-1). */
static void
mark_slot(Shadow *shadow, SlotTaker taker, SlotNo slot, int sign)
{
	SlotUse *use = &shadow->slots[slot / 64];

	assert(akv_is_latched(&shadow->latch));
	*(taker == FOR_FLUSH ? &use->inflight : &use->temporary) ^= BIT_OF(slot);
	shadow->changes++;
	adjust(&shadow->busy_slots, sign);
	if (taker == FOR_FLUSH && (sign < 0 || shadow->owed > 0))
		adjust(&shadow->owed, -sign);
}

SlotNo
akv_shadow_take_slot(Shadow *shadow, SlotTaker taker, uint64_t *least_slots)
{
	uint64_t spoken_for = 0;
	SlotNo slot = 0;

	akv_latch(&shadow->latch);
	if (taker == FOR_DURABLE_PAGE)
		spoken_for = shadow->owed;
	else if (taker == FOR_TEMPORARY_PAGE)
		spoken_for = akv_shadow_slots_due(shadow) + SLACK_PAGES;
	*least_slots = shadow->busy_slots + spoken_for + 1;
	if (akv_free_slots(shadow) > spoken_for)
	{
		uint64_t free_bits;

		while ((free_bits = ~akv_slots_busy(&shadow->slots[shadow->slot_hint])) == 0)
			shadow->slot_hint++;
		slot = shadow->slot_hint * 64 + (SlotNo) __builtin_ctzll(free_bits);
		mark_slot(shadow, taker, slot, +1);
	}
	akv_unlatch(&shadow->latch);
	return slot;
}

void
akv_shadow_return_slot(Shadow *shadow, SlotTaker taker, SlotNo slot)
{
	akv_latch(&shadow->latch);
	mark_slot(shadow, taker, slot, -1);
	shadow->slot_hint = AKV_MIN(shadow->slot_hint, slot / 64);
	akv_unlatch(&shadow->latch);
}

void
akv_shadow_assign(Shadow *shadow, SlotTaker taker, PageNo page, SlotNo slot, uint32_t crc)
{
	PageEntry *entry = &shadow->entries[page];

	akv_latch(&shadow->latch);

	uint64_t changed = shadow->changed[page / 64];

	if (taker != FOR_FLUSH)
		mark_slot(shadow, taker, slot, -1);
	account(shadow, page, -1);
	entry->slot = slot;
	entry->crc = crc;
	akv_set_shared(&entry->tag, entry->tag | PAGE_TRUSTED);
	account(shadow, page, +1);

	/* The flush records this change itself, so the next delta need not. */
	if (taker == FOR_FLUSH)
		akv_set_shared(&shadow->changed[page / 64], changed);
	akv_unlatch(&shadow->latch);
}

bool
akv_shadow_relocate(Shadow *shadow, PageNo page, SlotNo from, SlotNo to)
{
	PageEntry *entry = &shadow->entries[page];

	akv_latch(&shadow->latch);

	bool still_there = entry->slot == from;

	mark_slot(shadow, FOR_TEMPORARY_PAGE, to, -1);
	shadow->slot_hint = AKV_MIN(shadow->slot_hint, to / 64);
	if (still_there)
	{
		account(shadow, page, -1);
		entry->slot = to;
		account(shadow, page, +1);
	}
	akv_unlatch(&shadow->latch);
	return still_there;
}

/* ---- Reading and writing ---- */

AkvStatus
akv_shadow_read(Shadow *shadow, Disk *disk, PageNo page, char *data)
{
	akv_latch(&shadow->latch);

	PageEntry entry = shadow->entries[page];

	akv_unlatch(&shadow->latch);
	AKV_TRY(akv_disk_read(disk, entry.slot, data, AKV_PAGE_BYTES));
	if (akv_crc(data, AKV_PAGE_BYTES) != entry.crc)
		return akv_fail_page(disk, page, "page %u, in slot %u, fails its checksum", page,
							 entry.slot);
	return AKV_OK;
}

AkvStatus
akv_shadow_flush(Shadow *shadow, Disk *disk, DiskRun *run, const char *data, SlotNo slot,
				 uint32_t *crc)
{
	char *place;

	AKV_TRY(akv_disk_add(disk, run, slot, &place));
	memcpy(place, data, AKV_PAGE_BYTES);
	*crc = akv_crc(place, AKV_PAGE_BYTES);
	akv_add(&shadow->bytes_written, AKV_PAGE_BYTES);
	return AKV_OK;
}
