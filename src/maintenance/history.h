/* Scans for maintenance, which judges versions by rules of its own and not by a snapshot. */
#ifndef ACIKV_HISTORY_H
#define ACIKV_HISTORY_H

#include "rows/seqscan.h"

typedef unsigned (*AcikvJudge)(void *argument, AkvSlice key, const AkvVersion *version);

/*
 * Gives a scan its judge, which is offered every transaction's pending writes.  Prepared
 * transactions that have ended are resolved first, so a judge never has to answer AKV_RETRY.
 */
void acikv_history_set_judge(AcikvScan *scan, AcikvJudge judge, void *argument,
							 AkvStamp settled_below);

/* The versions of one key in a batch, newest first. */
typedef struct AcikvHistory
{
	AkvSlice key;
	AcikvRowId row_id; /* if it is a row's key */
	const AkvRow *versions;
	uint32 count;
} AcikvHistory;

/* Takes the key at `position` in the batch, and moves past it.  False at the batch's end. */
bool acikv_history_next(const AkvBatch *batch, uint32 *position, AcikvHistory *history);

/* The newest version that is no tombstone, or NULL. */
const AkvRow *acikv_history_content(const AcikvHistory *history);

#endif
