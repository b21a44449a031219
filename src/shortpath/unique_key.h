/*
 * Finds the row with a unique key through its bookmark, which spares a descent of the index.  It is
 * for snapshots that can see only one such row, and a miss means only that the index must be asked.
 */
#ifndef ACIKV_UNIQUE_KEY_H
#define ACIKV_UNIQUE_KEY_H

#include "access/skey.h"
#include "executor/tuptable.h"
#include "utils/rel.h"
#include "utils/snapshot.h"

typedef struct AcikvUniqueKey AcikvUniqueKey;

/* `keys` sets each column of a plain unique index equal to a value of the type in `types`. */
AcikvUniqueKey *acikv_unique_key_compile(Relation index, ScanKey keys, const Oid *types);

/*
 * Looks for the values that the scan keys have now.  A row that is found counts as an index scan.
 */
bool acikv_unique_key_find(AcikvUniqueKey *key, Relation table, Relation index, Snapshot snapshot,
						   TupleTableSlot *row);

/* Bookmarks the row that has the values last looked for. */
void acikv_unique_key_mark(const AcikvUniqueKey *key, const TupleTableSlot *row);

#endif
