/* Finds the gaps in a stretch of an index where a scan has met many dead entries. */
#ifndef ACIKV_SURVEY_H
#define ACIKV_SURVEY_H

#include "rows/leaf_walk.h"

/* Fewer dead entries in a row are cheaper to pass than to leap. */
#define ACIKV_MIN_GAP_ENTRIES 8

/*
 * Surveys from a place up to the entry of row `until`, or to the end of the scan's keys.  Gives up
 * after `max_live` entries that are not dead.  The walk is the survey's own, and has its watch.
 */
void acikv_survey(AcikvWalk *walk, const AcikvPlace *from, AcikvRowId until, uint64 max_live);

#endif
