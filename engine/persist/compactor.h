/*
 * Keeping the file near the size of what it holds.
 *
 * A large transaction needs room for its log, its old versions and a second copy of its pages, and
 * leaves holes all over the file.  So a persist that is not hurried moves the pages out of the tail
 * (mover.h), flushes again, and cuts the tail off.  None of this is done while an image is held.
 *
 * Room that is needed again and again is kept as *spare*, so that a steady load does not make the
 * file swing.  Each such persist forgets a quarter of it.
 */
#ifndef AKV_COMPACTOR_H
#define AKV_COMPACTOR_H

#include "core/state.h"

/* In slots.  Only the client that persists uses it. */
typedef struct Compactor
{
	uint64_t surge;	  /* the most that work has lately needed beyond what is needed now */
	uint64_t spare;	  /* the part of that which was needed more than once */
	uint64_t moved;	  /* pages, ever */
	uint32_t put_off; /* how often in a row, because the store was busy */
} Compactor;

/* Says whether the file is too long.  `dropped`: much was dropped, so the past says nothing. */
bool akv_compactor_review(Compactor *compactor, Shadow *shadow, bool dropped);

/*
 * Outside the gate: moves a bounded number of pages, and says whether a flush should follow.  It is
 * only ever a saving, so it stops at whatever stands in its way, and soon if there are `waiters`.
 */
bool akv_compactor_move(Compactor *compactor, AkvClient *client, const uint32_t *waiters);

#endif
