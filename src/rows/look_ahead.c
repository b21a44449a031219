/* See look_ahead.h.  The index has all the matching entries of its current leaf at hand. */
#include "postgres.h"

#include "access/nbtree.h"

#include "cluster/attach.h"
#include "rows/indexfetch.h"
#include "rows/look_ahead.h"

/* A scan that has taken fewer rows may be about to stop. */
#define MIN_ROWS 4

void
acikv_look_ahead(IndexScanDesc scan, ScanDirection direction)
{
	AcikvIndexFetch *fetch = (AcikvIndexFetch *) scan->xs_heapfetch;

	/* Neighbours are read in runs, and dead entries mostly not at all. */
	if (++fetch->entries < Max(fetch->foreseen, MIN_ROWS) || fetch->neighbours > 0 ||
		fetch->seems_dead || scan->indexRelation->rd_rel->relam != BTREE_AM_OID)
		return;

	const BTScanPosData *position = &((BTScanOpaque) scan->opaque)->currPos;
	int step = ScanDirectionIsBackward(direction) ? -1 : 1;
	unsigned wanted = Min(fetch->entries, AKV_MAX_FORESEEN);
	AcikvKey keys[AKV_MAX_FORESEEN];
	AkvSlice slices[AKV_MAX_FORESEEN];
	unsigned count = 0;

	for (int item = position->itemIndex;
		 count < wanted && item >= position->firstItem && item <= position->lastItem;
		 item += step, count++)
		slices[count] =
			acikv_key_set(&keys[count], acikv_tid_row_id(&position->items[item].heapTid));
	fetch->foreseen = fetch->entries + count;
	if (count > 1)
		akv_foresee(acikv_client(), fetch->reader.keyspace, slices, count);
}
