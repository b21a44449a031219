/* The gaps of one index, in its order and without overlaps.  gaps.h says what a gap is. */
#ifndef ACIKV_GAP_SET_H
#define ACIKV_GAP_SET_H

#include "hints/place.h"

#define ACIKV_MAX_GAPS 64

typedef struct AcikvGap
{
	AcikvRange range;
	AkvStamp newest_delete;
	AkvStamp seen_at; /* the xmax of a snapshot that sees all its deletes */
	uint64 entries;	  /* an estimate of what it is worth */
	bool follows_cut;
} AcikvGap;

typedef struct AcikvGapSet
{
	int count;
	AcikvGap gaps[ACIKV_MAX_GAPS + 1]; /* one more, until room has been made for it */
} AcikvGapSet;

/* A snapshot with a greater xmax than another was taken later, and sees all that the other sees. */
static inline bool
acikv_gap_holds_for(const AcikvGap *gap, AkvStamp xmin, AkvStamp xmax)
{
	return xmin > gap->newest_delete || xmax > gap->seen_at;
}

/*
 * The first gap that ends after `place` and holds for a snapshot, together with those that continue
 * it.  False if there is none.
 */
bool acikv_gap_set_next(const AcikvGapSet *set, const AcikvKeyOrder *order, const AcikvPlace *place,
						AkvStamp xmin, AkvStamp xmax, AcikvGap *found);

/* Adds those parts of a gap that the set lacks.  A full set forgets what is worth least. */
void acikv_gap_set_add(AcikvGapSet *set, const AcikvKeyOrder *order, const AcikvGap *gap);

/* Takes a range out of all gaps. */
void acikv_gap_set_cut(AcikvGapSet *set, const AcikvKeyOrder *order, const AcikvRange *range);

#endif
