/*
 * Holds: old images that stay whole in the file while someone copies it.
 *
 * A hold keeps a superblock in a spare sector of slot 0, and the image's slots busy.  The slots of
 * all holds are kept as one set, which is emptied when none of the old holds is left.  A restart
 * ends all holds, and nothing erases their superblocks: whoever adopts one checks every page.
 */
#ifndef AKV_HOLDS_H
#define AKV_HOLDS_H

#include "pager/shadow.h"

typedef struct HoldSource
{
	AkvHolds (*ask)(void *argument); /* may be NULL */
	void *argument;
} HoldSource;

static inline size_t
akv_hold_offset(uint32_t hold)
{
	return (hold + 1) * sizeof(Superblock);
}

/*
 * For the client that persists, during its flush.  A renewed hold gets the stable image, and also
 * the slots of the one in flight, whose superblock the copy may have read instead.
 */
AkvStatus akv_holds_update(Shadow *shadow, Disk *disk, const HoldSource *source);

#endif
