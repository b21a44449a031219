/*
 * What comes before a merge or a purge, with the gate open: finding the leaves that it will need,
 * and bringing them into the cache.  Each call does one stay's worth.
 */
#ifndef AKV_SURVEY_H
#define AKV_SURVEY_H

#include "tree/merge.h"

/* Loads the leaves for a skip list's keys from `at` on, and moves `at`; unbounded at the end. */
AkvStatus akv_survey_list(const Merge *merge, SkipRef list, TreeBound *at);

/* A look at the leaves that share a parent with the leaf of a key.  Start it zeroed. */
typedef struct Survey
{
	bool done;
	unsigned rank;	 /* of the next leaf to look at */
	uint32_t leaves; /* that have dead tombstones */
	TreeBound next;	 /* where the next parent starts */
} Survey;

/* Also loads their neighbours, which a purge may join them to.  Passes over what it cannot read. */
AkvStatus akv_survey_purge(const Merge *merge, AkvSlice key, Survey *survey);

#endif
