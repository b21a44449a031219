/*
 * Builds the primary's write sets again from their records, and ends them as their transactions
 * did.
 */
#ifndef ACIKV_REBUILD_H
#define ACIKV_REBUILD_H

#include "akv_host.h"

/* All of this is for the startup process.  AKV_INVALID means that a record makes no sense. */
AkvStatus acikv_rebuild_set(AkvClient *client, AkvStamp stamp, AkvSlice entries);
AkvStatus acikv_rebuild_load(AkvClient *client, AkvSlice entries);

/* Does nothing if there is no such set. */
AkvStatus acikv_rebuild_finish(AkvClient *client, AkvStamp stamp, bool committed);

/* Finishes the sets below `end` as the commit log says, but for those of these transactions. */
AkvStatus acikv_rebuild_finish_ended(AkvClient *client, AkvStore *store, AkvStamp end,
									 const TransactionId *prepared, int prepared_count);

/* Call before a persist, so that its image has the sets so far. */
AkvStatus acikv_rebuild_seal_all(AkvClient *client, AkvStore *store);

#endif
