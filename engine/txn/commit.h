/*
 * A write set's life: begin, roll back, publish, apply or discard, release.
 *
 * Invariants
 *   1. All that can fail for lack of space does so by akv_publish().  A failure while applying
 *      poisons the store, which to the user is a crash.
 *   2. Locks are released only after the whole set is applied.  So the order in which sets are
 *      applied respects their conflicts, and any cut between whole sets is a consistent past.
 *   3. A large set is applied over many stays inside the gate, so that merges can run.  It is
 *      `spanning` meanwhile, which keeps cuts away.
 *   4. A very large one lets them pass, once it is sealed.  Recovery then applies the rest.  No
 *      one else can have written those keys meanwhile: the set has had the locks all along.
 */
#ifndef AKV_COMMIT_H
#define AKV_COMMIT_H

#include "txn/write.h"

/* A stay inside the gate handles at most this many of a set's entries. */
#define ENTRIES_PER_STAY 256

/* Outside the gate: applies or discards a set, and leaves it idle.  Fails only by poisoning. */
AkvStatus akv_finish_set(AkvClient *client, WriteSet *set, bool committed);

/* Outside the gate: makes a published set's log and large values part of every cut. */
AkvStatus akv_seal_pages(AkvClient *client, WriteSet *set);

/* Lets a set take writes again.  Its transaction has not ended for anyone. */
void akv_unpublish(AkvClient *client);

#endif
