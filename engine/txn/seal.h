/*
 * Sealed sets, which are how a host prepares a transaction.
 *
 * Sealing makes a set's log and large values durable pages, so every persist holds them.  Applying
 * the set and freeing those pages fall within one epoch, so an image has one or the other.
 */
#ifndef AKV_SEAL_H
#define AKV_SEAL_H

#include "txn/commit.h"

/*
 * Rebuilds the sealed sets of a store that is being opened, with their locks, and leaves them.
 * `lost_sets` is as for akv_open_hosted().
 */
AkvStatus akv_recover_sets(AkvClient *client, uint32_t *lost_sets);

#endif
