/* See mover.h. */
#include "pager/mover.h"

#include <stdlib.h>

#include "util/crc.h"
#include "util/gate.h"

typedef struct Move
{
	PageNo page;
	SlotNo from;
	SlotNo to; /* 0 until it has one */
	uint32_t crc;
} Move;

static unsigned
choose(Shadow *shadow, Mover *mover, Move *moves)
{
	unsigned count = 0;

	akv_latch(&shadow->latch);

	PageNo stop = AKV_MIN(mover->next + WORK_PER_STAY, shadow->page_end);

	for (; mover->next < stop && count < RUN_SLOTS; mover->next++)
	{
		const PageEntry *entry = &shadow->entries[mover->next];

		if (entry->slot < mover->end)
			continue;
		shadow->slots[entry->slot / 64].stable |= BIT_OF(entry->slot);
		moves[count++] = (Move){.page = mover->next, .from = entry->slot, .crc = entry->crc};
	}
	mover->done = mover->next >= shadow->page_end;
	akv_unlatch(&shadow->latch);
	return count;
}

/* AKV_NO_SPACE if others have taken the slots before the tail. */
static AkvStatus
copy(Shadow *shadow, Disk *disk, Mover *mover, Move *move)
{
	char data[AKV_PAGE_BYTES];
	uint64_t least_slots;

	AKV_TRY(akv_disk_read(disk, move->from, data, sizeof(data)));
	if (akv_crc(data, sizeof(data)) != move->crc)
		return AKV_OK;
	move->to = akv_shadow_take_slot(shadow, FOR_TEMPORARY_PAGE, &least_slots);
	if (move->to == 0 || move->to >= mover->end)
		return akv_fail(&disk->error, AKV_NO_SPACE, "the store has no room to move its pages");
	return akv_shadow_flush(shadow, disk, &mover->run, data, move->to, &move->crc);
}

AkvStatus
akv_move_some(Shadow *shadow, Disk *disk, Mover *mover)
{
	Move moves[RUN_SLOTS];
	AkvStatus status = AKV_OK;
	unsigned count = choose(shadow, mover, moves);

	if (count == 0)
		return AKV_OK;
	if (mover->run.bytes == NULL)
		mover->run.bytes = malloc((size_t) RUN_SLOTS * AKV_PAGE_BYTES);
	if (mover->run.bytes == NULL)
		return akv_fail_memory(&disk->error);
	for (unsigned i = 0; i < count && status == AKV_OK; i++)
		status = copy(shadow, disk, mover, &moves[i]);
	if (status == AKV_OK)
		status = akv_disk_drain(disk, &mover->run);
	for (const Move *move = moves; move < moves + count; move++)
	{
		if (move->to != 0 && status == AKV_OK)
			mover->moved += akv_shadow_relocate(shadow, move->page, move->from, move->to);
		else if (move->to != 0)
			akv_shadow_return_slot(shadow, FOR_TEMPORARY_PAGE, move->to);
	}
	return status;
}

bool
akv_flush_would_free(Shadow *shadow, SlotNo end)
{
	uint64_t found = 0;
	uint64_t mask = ~(BIT_OF(end) - 1);

	akv_latch(&shadow->latch);
	for (size_t i = end / 64; found == 0 && i < BITMAP_WORDS(akv_get_shared(&shadow->slot_end));
		 i++)
	{
		const SlotUse *use = &shadow->slots[i];

		found = use->stable & ~(use->current | use->temporary) & mask;
		mask = UINT64_MAX;
	}
	akv_unlatch(&shadow->latch);
	return found != 0;
}
