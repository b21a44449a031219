/* What persists keep from one to the next.  The calls are in akv_host.h. */
#ifndef AKV_PERSIST_H
#define AKV_PERSIST_H

#include "persist/compactor.h"

typedef struct Persister
{
	int32_t busy;	  /* a futex, held for a whole persist; guards the writing of all below */
	uint32_t waiters; /* for their turn, or for the end of their own; changed by akv_add() */
	uint64_t cuts_begun;
	uint64_t cuts_durable; /* the last of them that was flushed */
	AkvStamp durable_below;
	AkvStamp cut_floor; /* the least stamp of any set at that cut */
	uint64_t durable_weak_commits;
	int64_t flushing_since_us; /* the oldest weak commit that was cut and is not yet durable */
	uint64_t persists;
	int64_t last_end_us;
	int64_t last_duration_us;
	Compactor compactor;
	bool large_drop; /* has been swept since the compactor last looked */
	bool purge_unfinished;
} Persister;

#endif
