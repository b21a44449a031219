/*
 * Work on chains of pages, which may be of any length.
 *
 * These run inside the gate, but over as many stays as they need.  So the caller holds no pin or
 * latch, and must expect merges to have run.  They cannot be cancelled.
 */
#ifndef AKV_CHAIN_H
#define AKV_CHAIN_H

#include "pager/cache.h"

/* Counts one step of such work, and starts a new stay if this one is spent. */
void akv_pace(Pager *pager);

void akv_chain_free(Pager *pager, PageNo first);

/* Returns the last page.  If either tag is durable, the caller must keep cuts away. */
PageNo akv_chain_retag(Pager *pager, PageNo first, uint32_t tag);

/*
 * Lets a reader follow a chain over several stays, though another may free it meanwhile.  Start the
 * watch while the chain is sure to exist.  A client has one at a time.
 */
void akv_chain_watch(Pager *pager, PageNo first);
void akv_chain_unwatch(Pager *pager);

/* False if the watched chain is gone.  Else it stays until akv_chain_let_go(). */
bool akv_chain_hold(Pager *pager);
void akv_chain_let_go(Pager *pager);

#endif
