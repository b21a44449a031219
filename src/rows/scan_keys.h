/* What the keys of a forward scan of a B-tree say about where it starts, and about each entry. */
#ifndef ACIKV_SCAN_KEYS_H
#define ACIKV_SCAN_KEYS_H

#include "access/genam.h"
#include "access/itup.h"

#include "hints/place.h"

/*
 * Where the keys begin.  False if they match nothing, or are of a kind that the rest cannot take.
 */
bool acikv_keys_start(IndexScanDesc scan, const AcikvKeyOrder *order, AcikvPlace *start);

bool acikv_keys_fix_column(IndexScanDesc scan, AttrNumber column);

typedef enum AcikvMatch
{
	ACIKV_MATCHES,
	ACIKV_DIFFERS,
	ACIKV_PAST_MATCHES /* no later entry matches either */
} AcikvMatch;

/* For an entry that is not before the start. */
AcikvMatch acikv_keys_match(IndexScanDesc scan, IndexTuple entry);

/*
 * From an entry that differs, a later place before which no entry matches.  False if none is known.
 */
bool acikv_keys_skip(IndexScanDesc scan, const AcikvKeyOrder *order, const AcikvPlace *entry,
					 AcikvPlace *next);

#endif
