/*
 * Sparing a persist the leaves that have hardly changed: just before the cut they become patches.
 *
 * To the cut that is the same as an eviction.  The leaf is clean again, and the patch page is one
 * more dirty page.  It is only ever a saving, so whatever stands in its way is passed over.
 *
 * Invariants
 *   1. Only the client that persists makes patches or frees their pages, and no flush is in flight.
 *   2. A patch page is filled in one stay inside the gate, and never changes after it.
 *   3. No patch page is added past a quarter of the store, or to a disk that is nearly full.
 */
#ifndef AKV_PATCHER_H
#define AKV_PATCHER_H

#include "core/state.h"

/* Outside the gate.  Fails only if it is cancelled or the store is poisoned. */
AkvStatus akv_patch_leaves(AkvClient *client);

#endif
