/* Fetches the rows that index entries point to. */
#ifndef ACIKV_INDEXFETCH_H
#define ACIKV_INDEXFETCH_H

#include "rows/seqscan.h"

/* How index_scan.c runs a scan, until the next rescan. */
typedef enum AcikvScanMode
{
	ACIKV_SCAN_UNDECIDED,
	ACIKV_SCAN_PLAIN,	 /* no hints */
	ACIKV_SCAN_HINTED,	 /* summaries, and no gaps */
	ACIKV_SCAN_COUNTING, /* the same, but it may find gaps for later scans */
	ACIKV_SCAN_WALKING	 /* it leaps gaps */
} AcikvScanMode;

typedef struct AcikvIndexFetch
{
	IndexFetchTableData base;
	AcikvReader reader; /* for the MVCC snapshot last used, if any */

	AcikvRowId previous; /* the row last asked for */
	uint32 neighbours;	 /* how many in succession were close to the one before */
	AcikvScan *run;		 /* its batch is the run; NULL until there is one */

	/* For look_ahead.c: how many entries the index has given, and at which it looks again. */
	uint64 entries;
	uint64 foreseen;

	/* The last row that the reader missed is deleted or rolled back. */
	bool seems_dead;

	AcikvScanMode mode;
	struct AcikvLeaps *leaps;
} AcikvIndexFetch;

/* Whether reads with this snapshot may go by hints.  If so, the reader is now set up for it. */
bool acikv_index_fetch_takes_hints(AcikvIndexFetch *fetch, Snapshot snapshot);

IndexFetchTableData *acikv_index_fetch_begin(Relation relation);
void acikv_index_fetch_reset(IndexFetchTableData *base);
void acikv_index_fetch_end(IndexFetchTableData *base);
bool acikv_index_fetch_tuple(IndexFetchTableData *base, ItemPointer tid, Snapshot snapshot,
							 TupleTableSlot *slot, bool *call_again, bool *all_dead);

#endif
