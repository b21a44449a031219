/*
 * The work that needs the gate closed: merges, purges, and sweeps of dropped keyspaces.
 *
 * Each does what it can with the gate open first.  Unless they say otherwise, these functions are
 * called outside the gate.
 */
#ifndef AKV_TIDY_H
#define AKV_TIDY_H

#include "core/state.h"

/* Merges, unless someone has since this client found the skip list full. */
AkvStatus akv_make_room(AkvClient *client);

/*
 * AKV_CORRUPT if a leaf that the next merge needs has been found damaged.  Nothing can be persisted
 * then until its keyspace is dropped, so nothing should be committed.
 */
AkvStatus akv_check_mergeable(AkvClient *client);

/*
 * Closes the gate on a store with no commit half applied, an empty skip list and no dropped
 * keyspace.  Says how many pages the sweep freed.  If it fails, the gate is open.
 */
AkvStatus akv_close_tidied(AkvClient *client, uint32_t *swept_pages);

/* Tidying that keeps someone waiting stops after this many pages, and so always makes progress. */
#define MAX_HURRIED_PAGES 1024

typedef struct Purge
{
	AkvStamp horizon;
	const uint32_t *waiters; /* shared; may be NULL */

	/* Results; start them at zero. */
	uint64_t leaves;
	int64_t freed_pages;
	bool unfinished;
} Purge;

/*
 * Removes the tombstones below the horizon from all trees, closing the gate for one parent's leaves
 * at a time.  It passes over what it cannot read or has no room to rewrite, stops if it is
 * cancelled or keeps others waiting, and fails only by poisoning.
 */
AkvStatus akv_purge(AkvClient *client, Purge *purge);

/* False if the durable horizon is that high already.  Only the client that persists calls it. */
bool akv_raise_durable_horizon(AkvStore *store, AkvStamp horizon);

#endif
