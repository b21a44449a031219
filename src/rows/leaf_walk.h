/* Walks forward over the entries of a B-tree, and leaps the gaps that hold for a snapshot. */
#ifndef ACIKV_LEAF_WALK_H
#define ACIKV_LEAF_WALK_H

#include "access/genam.h"
#include "access/itup.h"

#include "hints/gaps.h"
#include "rows/reader.h"

typedef struct AcikvWalk
{
	IndexScanDesc scan; /* lends its index and its keys */
	AcikvReader *reader;
	AcikvKeyOrder order;
	AcikvWatch watch;

	/* The entry that the walk stands on. */
	IndexTuple tuple;
	AcikvRowId row_id;
	bool killed;  /* the index knows that it is dead to all */
	bool matches; /* the scan's keys */

	AcikvPlace landing;		/* where the last seek or leap went */
	uint64 steps;			/* entries since then, this one included */
	AkvStamp newest_delete; /* in the gaps leapt since the last seek */

	bool has_gap;
	AcikvGap gap; /* the next */

	OffsetNumber offset; /* of the next entry */
	int posting;
	bool has_page;
	PGAlignedBlock page; /* a copy */
} AcikvWalk;

/* The index must have places.  The caller sets `watch` before it seeks. */
void acikv_walk_init(AcikvWalk *walk, IndexScanDesc scan, AcikvReader *reader);

/* Goes to a place, and reads the index anew from there. */
void acikv_walk_seek(AcikvWalk *walk, const AcikvPlace *place);

/* After a seek: whether the scan's keys may reach any gap. */
bool acikv_walk_meets_gap(const AcikvWalk *walk, const AcikvPlace *start);

/* False if no further entry can match. */
bool acikv_walk_next(AcikvWalk *walk);

/* On an entry that does not match: seeks past those that cannot either, as a skip scan would. */
void acikv_walk_skip(AcikvWalk *walk);

/* acikv_range_init() for the entry that the walk stands on. */
bool acikv_walk_entry(const AcikvWalk *walk, AcikvRange *entry);

#endif
