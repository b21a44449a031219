/* See shadow.h. */
#include "pager/shadow.h"

#include "util/crc.h"

/* Small commits that run side by side reserve the same slots; this covers them. */
#define SLACK_PAGES 16
#define MIN_HEADROOM_PAGES 32
#define MAX_GROWTH_PAGES 8192
#define MIN_SHRINK_PAGES 512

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
	const PageEntry *entry = &shadow->entries[page];
	bool durable = is_durable(entry);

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
place_page(Shadow *shadow, PageNo page, SlotNo slot, uint32_t crc)
{
	PageEntry *entry = &shadow->entries[page];

	entry->slot = slot;
	entry->crc = crc;
	akv_set_shared(&entry->tag, entry->tag | PAGE_TRUSTED);
}

static void
drop_patch(Shadow *shadow, PageNo page)
{
	if (akv_page_patch(shadow, page) == 0)
		return;
	akv_set_shared(&shadow->entries[page].next, 0);
	akv_add(&shadow->dropped_patches, 1);
}

static AkvStatus
fail_capacity(Shadow *shadow, Disk *disk)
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
	return *page < shadow->capacity ? AKV_OK : fail_capacity(shadow, disk);
}

void
akv_shadow_adopt(Shadow *shadow, PageNo page, const PageEntry *entry)
{
	enter_page(shadow, page, entry);
	shadow->changed[page / 64] = 0;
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
akv_shadow_link(Shadow *shadow, PageNo page, PageNo next)
{
	akv_latch(&shadow->latch);
	akv_set_shared(&shadow->entries[page].next, next);
	mark_changed(shadow, page);
	akv_unlatch(&shadow->latch);
}

/* ---- The file's size ---- */

static uint64_t
free_slots(Shadow *shadow)
{
	uint32_t busy = akv_get_shared(&shadow->busy_slots);
	uint32_t end = akv_get_shared(&shadow->slot_end);

	return end > busy ? end - busy : 0;
}

/* Makes the file at least this many slots long. */
static AkvStatus
grow(Shadow *shadow, Disk *disk, uint64_t least)
{
	AkvStatus status = AKV_OK;

	akv_latch(&shadow->resize_latch);
	if (least > shadow->capacity)
		status = fail_capacity(shadow, disk);
	else if (least > shadow->slot_end)
	{
		SlotNo end =
			(SlotNo) AKV_MIN(least + AKV_MIN(least / 8, MAX_GROWTH_PAGES), shadow->capacity);

		status = akv_disk_resize(disk, end);
		if (status == AKV_NO_SPACE)
		{
			end = (SlotNo) least;
			status = akv_disk_resize(disk, end);
		}
		if (status == AKV_OK)
			akv_set_shared(&shadow->slot_end, end);
	}
	akv_set_shared(&shadow->ran_out, status == AKV_NO_SPACE);
	akv_unlatch(&shadow->resize_latch);
	return status;
}

static uint64_t
slots_needed(Shadow *shadow, uint64_t durable, uint64_t temporary, bool use_headroom)
{
	uint64_t pages = akv_get_shared(&shadow->durable_pages);
	uint64_t table_pages = pages / 256;

	durable += akv_get_shared(&shadow->unwritten[true]) + akv_get_shared(&shadow->promised);
	temporary += akv_get_shared(&shadow->unwritten[false]);
	return durable + (temporary > shadow->resident_pages ? temporary - shadow->resident_pages : 0) +
		   akv_get_shared(&shadow->owed) + table_pages + SLACK_PAGES +
		   (use_headroom ? 0 : MIN_HEADROOM_PAGES + pages / 8);
}

AkvStatus
akv_shadow_reserve(Shadow *shadow, Disk *disk, uint64_t durable, uint64_t temporary,
				   bool use_headroom)
{
	uint64_t needed = slots_needed(shadow, durable, temporary, use_headroom);

	/* In this order, which is the reverse of a flush's as it ends, so that no slot counts twice. */
	uint64_t least = akv_get_shared(&shadow->busy_slots) + needed;
	uint64_t releasing =
		akv_get_shared(&shadow->flush_failed) ? 0 : akv_get_shared(&shadow->releasing);

	if (caa_likely(least <= akv_get_shared(&shadow->slot_end) + releasing))
		return AKV_OK;
	return grow(shadow, disk, least - releasing);
}

bool
akv_shadow_has_room(Shadow *shadow, uint64_t durable)
{
	return slots_needed(shadow, durable, 0, false) <= free_slots(shadow);
}

void
akv_shadow_shrink(Shadow *shadow, Disk *disk, bool tightly)
{
	uint64_t spare = tightly
						 ? SLACK_PAGES
						 : 2 * (uint64_t) akv_get_shared(&shadow->durable_pages) + MAX_GROWTH_PAGES;

	if (free_slots(shadow) < spare + MIN_SHRINK_PAGES)
		return;
	akv_latch(&shadow->resize_latch);
	akv_latch(&shadow->latch);

	uint32_t words = BITMAP_WORDS(shadow->slot_end);

	while (akv_slots_busy(&shadow->slots[words - 1]) == 0)
		words--;

	uint64_t end =
		AKV_MAX((uint64_t) words * 64, shadow->busy_slots + slots_needed(shadow, spare, 0, false));
	bool worth_it = end + MIN_SHRINK_PAGES <= shadow->slot_end;

	if (worth_it)
		akv_set_shared(&shadow->slot_end, (SlotNo) end);
	akv_unlatch(&shadow->latch);
	if (worth_it)
		(void) akv_disk_resize(disk, (SlotNo) end); /* failing only leaves the tail */
	akv_unlatch(&shadow->resize_latch);
}

/* ---- Reading and writing ---- */

/* Takes the lowest free slot, which keeps the file compact.  Needs the latch and a free slot. */
static SlotNo
take_lowest(Shadow *shadow, bool for_flush)
{
	while (~akv_slots_busy(&shadow->slots[shadow->slot_hint]) == 0)
		shadow->slot_hint++;

	SlotUse *use = &shadow->slots[shadow->slot_hint];
	SlotNo slot = shadow->slot_hint * 64 + (SlotNo) __builtin_ctzll(~akv_slots_busy(use));

	*(for_flush ? &use->inflight : &use->temporary) |= BIT_OF(slot);
	adjust(&shadow->busy_slots, +1);
	if (for_flush && shadow->owed > 0)
		adjust(&shadow->owed, -1);
	return slot;
}

/* A flush may take any free slot; eviction leaves it its own; a temporary page comes last. */
static AkvStatus
take_slot(Shadow *shadow, Disk *disk, bool for_flush, bool temporary, SlotNo *slot)
{
	for (;;)
	{
		akv_latch(&shadow->latch);

		uint64_t spoken_for = for_flush ? 0 : shadow->owed;

		if (temporary)
			spoken_for += shadow->unwritten[true] + SLACK_PAGES;
		*slot = free_slots(shadow) > spoken_for ? take_lowest(shadow, for_flush) : 0;
		akv_unlatch(&shadow->latch);
		if (*slot != 0)
			return AKV_OK;
		AKV_TRY(grow(shadow, disk, akv_get_shared(&shadow->busy_slots) + spoken_for + 1));
	}
}

AkvStatus
akv_shadow_read(Shadow *shadow, Disk *disk, PageNo page, char *data)
{
	akv_latch(&shadow->latch);

	PageEntry entry = shadow->entries[page];

	akv_unlatch(&shadow->latch);
	AKV_TRY(akv_disk_read(disk, entry.slot, data, AKV_PAGE_BYTES));
	if (akv_crc(data, AKV_PAGE_BYTES) != entry.crc)
		return akv_fail(&disk->error, AKV_CORRUPT, "page %u, in slot %u, fails its checksum", page,
						entry.slot);
	return AKV_OK;
}

AkvStatus
akv_shadow_write(Shadow *shadow, Disk *disk, PageNo page, const char *data)
{
	uint32_t crc = akv_crc(data, AKV_PAGE_BYTES);
	SlotNo slot;

	AKV_TRY(take_slot(shadow, disk, false, !(akv_page_tag(shadow, page) & PAGE_DURABLE), &slot));

	AkvStatus status = akv_disk_write(disk, slot, data, AKV_PAGE_BYTES);

	akv_latch(&shadow->latch);
	shadow->slots[slot / 64].temporary &= ~BIT_OF(slot);
	adjust(&shadow->busy_slots, -1);
	if (status == AKV_OK)
	{
		akv_add(&shadow->bytes_written, AKV_PAGE_BYTES);
		account(shadow, page, -1);
		place_page(shadow, page, slot, crc);
		account(shadow, page, +1);
	}
	else
		shadow->slot_hint = AKV_MIN(shadow->slot_hint, slot / 64);
	akv_unlatch(&shadow->latch);
	return status;
}

AkvStatus
akv_shadow_take(Shadow *shadow, Disk *disk, SlotNo *slot)
{
	return take_slot(shadow, disk, true, false, slot);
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

void
akv_shadow_assign(Shadow *shadow, PageNo page, SlotNo slot, uint32_t crc)
{
	akv_latch(&shadow->latch);

	/* The flush records this change itself, so the next delta need not. */
	uint64_t changed = shadow->changed[page / 64];

	account(shadow, page, -1);
	place_page(shadow, page, slot, crc);
	account(shadow, page, +1);
	shadow->changed[page / 64] = changed;
	akv_unlatch(&shadow->latch);
}
