/*
 * Fetches records into the processor's cache ahead of their reads.
 *
 * A read waits for memory twice: for the leaf's pointers, then for the cell.  Taking each step for
 * several keys at once lets those waits overlap.  The reads then need no descent of their own.
 */
#ifndef AKV_FORESEE_H
#define AKV_FORESEE_H

#include "core/state.h"

/* Points the client's finger at the key's leaf, if that was foreseen. */
void akv_follow_foresight(AkvClient *client, AkvKeyspace id, AkvSlice key);

#endif
