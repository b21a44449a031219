/*
 * Emptying the file's tail, by copying the pages there to the lowest free slots.
 *
 * A page moves from slot to slot and not through the cache, and keeps its checksum and its patch.
 * Its old slot counts as stable before it is read, even if no image has it.  So that slot stays as
 * it is until the next flush, whose cut waits for everyone who may still be reading it.  Only the
 * client that persists moves pages, and no flush is in flight.
 */
#ifndef AKV_MOVER_H
#define AKV_MOVER_H

#include "pager/space.h"

/* Set `end` and zero the rest.  Free run.bytes afterwards. */
typedef struct Mover
{
	SlotNo end;	 /* the tail starts here */
	PageNo next; /* the page to look at */
	bool done;
	uint32_t moved;
	DiskRun run;
} Mover;

/* Inside the gate: does one stay's worth.  A damaged page is left where it is. */
AkvStatus akv_move_some(Shadow *shadow, Disk *disk, Mover *mover);

/* Whether a flush that writes a new image of the page table would free any slot from `end` on. */
bool akv_flush_would_free(Shadow *shadow, SlotNo end);

#endif
