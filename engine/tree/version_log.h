/*
 * The version log: records that commits have replaced, for the snapshots that still see them.
 *
 * It lives in temporary pages, so an old snapshot costs disk and not memory, and no persist holds
 * it.  Each client fills a page of its own and then adds it to a pile.  There are two piles, so
 * that the older can fall wholly below the horizon while the younger takes new pages.
 *
 * A key's versions form a chain, newest first, whose stamps are in no order.  Each saved version
 * has *jumps* to the last ones whose depth in the chain is a multiple of 32, of 1024, and so on,
 * with the least stamp on the way there.  So an old snapshot passes over n versions in O(log n)
 * steps.  A version's jumps are made from those of the one before it.  If that is trimmed or not in
 * the cache, the count starts again.
 *
 * Invariant: a record's link to its older version may be followed only if the record's stamp is not
 * below `trimmed_below`, read during the same stay inside the gate.
 */
#ifndef AKV_VERSION_LOG_H
#define AKV_VERSION_LOG_H

#include "pager/blob.h"
#include "tree/record.h"

/* What the log adds to a version, unless it has tens of thousands before it. */
#define VERSION_OVERHEAD_BYTES 33

typedef struct VersionPile
{
	PageNo first;
	AkvStamp newest; /* of the writers who replaced what it holds */
} VersionPile;

typedef struct VersionLog
{
	AkvStamp trimmed_below;

	alignas(CACHE_LINE_BYTES) Latch latch;
	VersionPile young;
	VersionPile old;
} VersionLog;

typedef struct VersionWriter
{
	PageNo page;
	uint32_t used;
	AkvStamp newest;
} VersionWriter;

/* Saves the record at `old`, and links `successor` to the copy. */
AkvStatus akv_version_save(Pager *pager, VersionLog *log, VersionWriter *writer, const char *old,
						   Record *successor);

/* Takes over a large value that a writer with this stamp has replaced.  As in chain.h. */
void akv_version_retire_blob(Pager *pager, VersionLog *log, BlobRef blob, AkvStamp stamp);

/*
 * Replaces `record` and `value` with the version before; AKV_NOT_FOUND if there is none.  Unless
 * `unseen_from` is 0, it goes on to the last of the run of versions whose stamps are not below
 * that, or as far as this stay allows.
 */
AkvStatus akv_version_older(Pager *pager, const VersionLog *log, AkvStamp unseen_from,
							Record *record, char *value);

/*
 * Takes the piles below `horizon` out of the log, and waits until no reader can be in them.  The
 * caller is outside the gate, holds off cancelling, and then frees the two chains.
 */
void akv_version_detach(VersionLog *log, Gate *gate, const Waiter *waiter, AkvStamp horizon,
						PageNo chains[2]);

bool akv_version_log_is_empty(VersionLog *log);

#endif
