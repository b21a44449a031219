/* See compactor.h. */
#include "persist/compactor.h"

#include <stdlib.h>

#include "core/tidy.h"
#include "pager/mover.h"

/* A file may be longer than it needs by an eighth, which is how it grows, and by this much. */
#define TOLERATED_PAGES 64

/* A persist moves this many pages, or an eighth of a larger store. */
#define MOVED_PAGES_PER_PERSIST 32768

/* Under load, the pages in the tail may soon be written elsewhere anyway. */
#define MAX_PUT_OFF 3

bool
akv_compactor_review(Compactor *compactor, Shadow *shadow, bool dropped)
{
	uint64_t peak = akv_swap(&shadow->peak, 0);
	uint64_t needed = akv_space_needed(shadow);
	uint64_t surge = dropped || peak < needed ? 0 : peak - needed;

	if (dropped)
		*compactor = (Compactor){.moved = compactor->moved, .put_off = MAX_PUT_OFF};

	/* A load that has come back before gets the benefit of the doubt. */
	uint64_t tolerated = TOLERATED_PAGES + compactor->spare;

	compactor->spare = AKV_MAX(compactor->spare * 3 / 4, AKV_MIN(surge, compactor->surge));
	compactor->surge = AKV_MAX(compactor->surge * 3 / 4, surge);

	uint64_t wanted = needed + compactor->spare;
	bool too_long = akv_get_shared(&shadow->slot_end) > wanted + wanted / 8 + tolerated;

	if (!too_long)
		compactor->put_off = 0;
	return too_long;
}

static AkvStatus
move_pages(AkvClient *client, Mover *mover, const uint32_t *waiters)
{
	Pager *pager = &client->pager;
	uint32_t eighth = akv_get_shared(&pager->shadow->durable_pages) / 8;
	uint32_t most = AKV_MAX(eighth, MOVED_PAGES_PER_PERSIST);

	/* Until the flush a moved page has two slots, and the second must be no one else's. */
	while (!mover->done &&
		   mover->moved < (akv_get_shared(waiters) > 0 ? MAX_HURRIED_PAGES : most) &&
		   akv_space_has_room(pager->shadow, 0))
	{
		AKV_TRY(akv_check_cancelled(&pager->disk));
		AKV_TRY(akv_enter_gate(client));
		AKV_TRY(akv_leave_gate(client, akv_move_some(pager->shadow, &pager->disk, mover)));
	}
	return AKV_OK;
}

bool
akv_compactor_move(Compactor *compactor, AkvClient *client, const uint32_t *waiters)
{
	Shadow *shadow = client->pager.shadow;

	/* A held image would keep the tail in any case. */
	if (shadow->holds != 0 ||
		(akv_get_shared(&client->store->changed) && compactor->put_off++ < MAX_PUT_OFF))
		return false;

	uint64_t wanted = akv_space_needed(shadow) + compactor->spare;
	Mover mover = {.end = (SlotNo) AKV_MIN(wanted, shadow->capacity)};

	(void) move_pages(client, &mover, waiters);
	free(mover.run.bytes);
	compactor->moved += mover.moved;
	return akv_flush_would_free(shadow, mover.end);
}
