/* See space.h. */
#include "pager/space.h"

#include "util/crc.h"

#define MIN_HEADROOM_PAGES 32
#define MAX_GROWTH_PAGES 8192
#define MAX_SHRINK_PAGES 4096
#define MAX_UNPLANNED_GROWTH_PAGES 128

/* In steps, so that it can be cancelled.  A failure gives the steps back to the file system. */
static AkvStatus
extend(Shadow *shadow, Disk *disk, SlotNo end)
{
	AkvStatus status = AKV_OK;
	SlotNo reached = shadow->slot_end;

	assert(akv_is_latched(&shadow->resize_latch));
	while (status == AKV_OK && reached < end)
	{
		SlotNo next = AKV_MIN(end, reached + 2 * MAX_GROWTH_PAGES);

		status = akv_disk_resize(disk, next);
		if (status == AKV_OK)
			reached = next;
		if (status == AKV_OK && reached < end)
			status = akv_check_cancelled(disk);
	}
	if (status == AKV_OK)
		akv_set_shared(&shadow->slot_end, end);
	else if (reached > shadow->slot_end)
		(void) akv_disk_resize(&(Disk){.io = disk->io}, shadow->slot_end);
	return status;
}

/* Makes the file at least `least` slots long, and up to `extra` longer if the disk has room. */
static AkvStatus
grow(Shadow *shadow, Disk *disk, uint64_t least, uint64_t extra)
{
	AkvStatus status = AKV_OK;

	for (unsigned round = 0; !akv_try_latch(&shadow->resize_latch);)
		if (!akv_wait_round(&disk->waiter, AKV_WAIT_RESIZE, &round))
			return akv_fail_cancelled(&disk->error);
	if (least > shadow->capacity)
		status = akv_shadow_fail_capacity(shadow, disk);
	else if (least > shadow->slot_end)
	{
		status = extend(shadow, disk,
						(SlotNo) AKV_MIN(least + AKV_MIN(least / 8, extra), shadow->capacity));
		if (status == AKV_NO_SPACE)
			status = extend(shadow, disk, (SlotNo) least);
	}
	akv_set_shared(&shadow->ran_out, status == AKV_NO_SPACE);
	akv_unlatch(&shadow->resize_latch);
	return status;
}

static uint64_t
headroom(const Shadow *shadow)
{
	return MIN_HEADROOM_PAGES + akv_get_shared(&shadow->durable_pages) / 8;
}

static uint64_t
slots_needed(const Shadow *shadow, uint64_t durable, uint64_t temporary)
{
	/* What a persist itself writes: the page table's log, and perhaps all of the directory. */
	uint64_t table_pages = akv_get_shared(&shadow->durable_pages) / 256 +
						   akv_get_shared(&shadow->owned[OWNER_DIRECTORY]);

	durable += akv_get_shared(&shadow->promised);
	durable += akv_shadow_slots_due(shadow);
	temporary += akv_get_shared(&shadow->promised_temporary);
	temporary += akv_get_shared(&shadow->unwritten[false]);
	return durable + (temporary > shadow->resident_pages ? temporary - shadow->resident_pages : 0) +
		   table_pages + SLACK_PAGES;
}

AkvStatus
akv_space_reserve(Shadow *shadow, Disk *disk, uint64_t durable, uint64_t temporary,
				  bool use_headroom)
{
	uint64_t least = slots_needed(shadow, durable, temporary);

	/* In this order, which is the reverse of a flush's as it ends, so that no slot counts twice. */
	least += akv_get_shared(&shadow->busy_slots);

	uint64_t releasing = akv_get_shared(&shadow->releasing);
	uint64_t spare = use_headroom ? 0 : headroom(shadow);

	least += spare - AKV_MIN(spare, releasing);
	akv_raise_to(&shadow->peak, (uint32_t) AKV_MIN(least, shadow->capacity));
	if (caa_likely(least <= akv_get_shared(&shadow->slot_end)))
		return AKV_OK;
	return grow(shadow, disk, least, MAX_GROWTH_PAGES);
}

bool
akv_space_has_room(Shadow *shadow, uint64_t durable)
{
	return slots_needed(shadow, durable, 0) + headroom(shadow) <= akv_free_slots(shadow);
}

uint64_t
akv_space_needed(const Shadow *shadow)
{
	uint64_t pending = slots_needed(shadow, 0, 0);

	return pending + akv_get_shared(&shadow->busy_slots) + headroom(shadow);
}

static SlotNo
end_of_busy_slots(const Shadow *shadow)
{
	uint32_t word = BITMAP_WORDS(shadow->slot_end) - 1;

	while (akv_slots_busy(&shadow->slots[word]) == 0)
		word--;
	return word * 64 + 64 - (SlotNo) __builtin_clzll(akv_slots_busy(&shadow->slots[word]));
}

bool
akv_space_shrink(Shadow *shadow, Disk *disk, uint64_t spare)
{
	akv_latch(&shadow->resize_latch);
	akv_latch(&shadow->latch);

	SlotNo before = shadow->slot_end;
	uint64_t wanted = akv_space_needed(shadow) + spare;
	SlotNo busy_end = end_of_busy_slots(shadow);
	SlotNo goal = (SlotNo) AKV_MIN(AKV_MAX(wanted, busy_end), before);
	SlotNo end = before - AKV_MIN(before - goal, MAX_SHRINK_PAGES);

	/* A commit promises and then looks at the end, so one of the two sees the other. */
	(void) akv_swap(&shadow->slot_end, end);
	if (akv_space_needed(shadow) > end)
		akv_set_shared(&shadow->slot_end, before);
	akv_unlatch(&shadow->latch);

	/* Failing only leaves the tail. */
	bool shrunk = shadow->slot_end < before && akv_disk_resize(disk, end) == AKV_OK;

	akv_unlatch(&shadow->resize_latch);
	return shrunk && end > goal;
}

AkvStatus
akv_space_take(Shadow *shadow, Disk *disk, SlotTaker taker, SlotNo *slot)
{
	uint64_t least;

	while ((*slot = akv_shadow_take_slot(shadow, taker, &least)) == 0)
		AKV_TRY(grow(shadow, disk, least, MAX_UNPLANNED_GROWTH_PAGES));
	return AKV_OK;
}

AkvStatus
akv_space_write(Shadow *shadow, Disk *disk, SlotTaker taker, const char *data, SlotNo *slot,
				uint32_t *crc)
{
	*crc = akv_crc(data, AKV_PAGE_BYTES);
	AKV_TRY(akv_space_take(shadow, disk, taker, slot));

	AkvStatus status = akv_disk_write(disk, *slot, data, AKV_PAGE_BYTES);

	if (status == AKV_OK)
		akv_add(&shadow->bytes_written, AKV_PAGE_BYTES);
	else
		akv_shadow_return_slot(shadow, taker, *slot);
	return status;
}
