/*
 * The file's size, and the room in it that work has been promised.
 *
 * The file keeps a free slot for each page that will need one.  So a full disk is found by
 * akv_space_reserve(), before a commit, and not after it.  Work that adds data also leaves some
 * *headroom*, for work that frees space.  The slots that the flush in flight will free can stand in
 * for the headroom and for nothing else, since the flush may fail.
 *
 * The file may shrink at any moment.  So work that cannot fail, and needs more than the slack,
 * promises its pages first and reserves afterwards.
 */
#ifndef AKV_SPACE_H
#define AKV_SPACE_H

#include "pager/shadow.h"

/* Outside the gate: grows the file until it has room for all that is pending and these pages. */
AkvStatus akv_space_reserve(Shadow *shadow, Disk *disk, uint64_t durable, uint64_t temporary,
							bool use_headroom);

/* Counts pages to come as pending; a negative number takes them back. */
static inline void
akv_space_promise(Shadow *shadow, int64_t pages)
{
	akv_add(&shadow->promised, (uint64_t) pages);
}

static inline void
akv_space_promise_temporary(Shadow *shadow, int64_t pages)
{
	akv_add(&shadow->promised_temporary, (uint64_t) pages);
}

/* Whether all that is pending and this many more pages fit in the file as it is, with headroom. */
bool akv_space_has_room(Shadow *shadow, uint64_t durable);

/* The slots that the file needs now: for what it holds, for all that is pending, and headroom. */
uint64_t akv_space_needed(const Shadow *shadow);

/*
 * Gives a part of the free tail back to the file system, which holds up writers meanwhile, and says
 * whether more could go.  Leaves `spare` slots more than are needed.
 */
bool akv_space_shrink(Shadow *shadow, Disk *disk, uint64_t spare);

/*
 * Takes a slot.  If none was reserved, it grows the file, but by little: this may be in the gate.
 */
AkvStatus akv_space_take(Shadow *shadow, Disk *disk, SlotTaker taker, SlotNo *slot);

/* Takes a slot and writes a page there, for akv_shadow_assign(). */
AkvStatus akv_space_write(Shadow *shadow, Disk *disk, SlotTaker taker, const char *data,
						  SlotNo *slot, uint32_t *crc);

#endif
