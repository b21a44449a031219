/* The types of akv_host.h that the layers below it use too. */
#ifndef AKV_TYPES_H
#define AKV_TYPES_H

#include "akv.h"

#define AKV_PAGE_BYTES 8192

typedef uint64_t AkvStamp;

typedef struct AkvPair
{
	AkvSlice key;
	AkvSlice value;
} AkvPair;

#define AKV_KEYSPACE_WORDS 8
#define AKV_HOST_BYTES 64

typedef struct AkvIdentity
{
	uint64_t store_id; /* random, never 0 */
	uint64_t epoch;
	uint8_t host[AKV_HOST_BYTES]; /* as the last persist's before_flush left it; zeros at first */
} AkvIdentity;

#define AKV_SUPERBLOCKS 2
#define AKV_MAX_HOLDS 15

/* Two bitmaps of holds, which count from 0: see AkvPersist.holds. */
typedef struct AkvHolds
{
	uint32_t kept;
	uint32_t renewed; /* those of them that have a new owner since the last call */
} AkvHolds;

typedef struct AkvKey
{
	uint32_t size;
	uint8_t bytes[AKV_MAX_KEY_BYTES + 1]; /* one more, for the successor of the longest key */
} AkvKey;

/* The host's own bytes on a pending write or lock.  Sealing keeps them and committing does not. */
typedef struct AkvNote
{
	uint32_t words[4];
} AkvNote;

/* Flags of versions and of lock holders. */
#define AKV_DELETED 0x01   /* a tombstone, which may have a value too */
#define AKV_PENDING 0x02   /* still in a set; has a note.  The flags below go with this one */
#define AKV_OWN 0x04	   /* the set has the view's own_stamp */
#define AKV_PUBLISHED 0x08 /* stays on when the set is sealed or committed */
#define AKV_COMMITTED 0x10 /* known to have committed, and not yet wholly applied */
#define AKV_LEFT 0x20	   /* stamped and without a client: someone must call akv_settle() */
#define AKV_FIRST 0x40	   /* the first version offered for this key in this call */

typedef struct AkvVersion
{
	AkvStamp stamp;
	uint32_t flags;
	AkvNote note; /* undefined unless AKV_PENDING */
} AkvVersion;

/* Two modes conflict if they add up to five or more. */
typedef enum AkvLockMode
{
	AKV_UNLOCKED = 0,
	AKV_KEY_SHARE,
	AKV_SHARE,
	AKV_UPDATE,
	AKV_EXCLUSIVE
} AkvLockMode;

typedef enum AkvAction
{
	AKV_PROBE, /* check the lock and the guard, and take nothing; needs no set */
	AKV_LOCK,
	AKV_PUT,   /* needs AKV_UPDATE or more */
	AKV_DELETE /* likewise; may have a short value */
} AkvAction;

typedef struct AkvLockReport
{
	AkvLockMode held; /* by the caller's set on this key before the call */

	/* The rest describes the lock in the way, after AKV_CONFLICT. */
	AkvVersion holder;
	AkvLockMode holder_mode;
	bool holder_wrote; /* a write, not just a lock */
	bool holder_keeps; /* `keep`, or an interval */
} AkvLockReport;

typedef enum AkvWait
{
	AKV_WAIT_GATE,	  /* for the gate to open, or for those inside to leave */
	AKV_WAIT_CUT,	  /* a cut for a large commit, or a large commit for a cut */
	AKV_WAIT_PERSIST, /* for another client's persist */
	AKV_WAIT_FRAME,	  /* for a frame of the cache, or a page that another client is moving */
	AKV_WAIT_READ,
	AKV_WAIT_WRITE,
	AKV_WAIT_SYNC,
	AKV_WAIT_RESIZE
} AkvWait;

/* Each is optional.  A long wait may be reported in several parts, which never nest. */
typedef struct AkvWaitHooks
{
	void (*begin)(void *argument, AkvWait wait);
	void (*end)(void *argument);
	bool (*cancelled)(void *argument);	/* polled in long waits and long loops */
	void (*cache_grew)(void *argument); /* so that another process may call akv_warm_cache() */
	void *argument;
} AkvWaitHooks;

#endif
