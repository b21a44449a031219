/* See holds.h. */
#include "pager/holds.h"

_Static_assert((AKV_MAX_HOLDS + 1) * sizeof(Superblock) <= AKV_PAGE_BYTES, "holds fit in slot 0");

static void
hold_slots(Shadow *shadow, AkvHolds holds)
{
	bool keeps_old = (holds.kept & ~holds.renewed) != 0;
	uint32_t busy = 0;

	akv_latch(&shadow->latch);
	for (size_t i = 0; i < BITMAP_WORDS(akv_get_shared(&shadow->slot_end)); i++)
	{
		SlotUse *use = &shadow->slots[i];

		use->held = (keeps_old ? use->held : 0) | (holds.renewed ? use->stable | use->inflight : 0);
		busy += (uint32_t) __builtin_popcountll(akv_slots_busy(use));
	}
	shadow->slot_hint = 0;
	akv_set_shared(&shadow->releasing, 0);
	akv_set_shared(&shadow->busy_slots, busy);
	shadow->changes++;
	akv_unlatch(&shadow->latch);
}

AkvStatus
akv_holds_update(Shadow *shadow, Disk *disk, const HoldSource *source)
{
	if (source->ask == NULL)
		return AKV_OK;

	AkvHolds holds = source->ask(source->argument);

	assert((holds.renewed & ~holds.kept) == 0 && holds.kept < 1U << AKV_MAX_HOLDS);
	if (holds.renewed != 0 || holds.kept != shadow->holds)
		hold_slots(shadow, holds);
	shadow->holds = holds.kept;
	shadow->unwritten_holds = (shadow->unwritten_holds & holds.kept) | holds.renewed;
	for (; shadow->unwritten_holds != 0; shadow->unwritten_holds &= shadow->unwritten_holds - 1)
		AKV_TRY(akv_disk_write_at(disk, akv_hold_offset(__builtin_ctz(shadow->unwritten_holds)),
								  &shadow->stable, sizeof(Superblock)));
	return AKV_OK;
}
