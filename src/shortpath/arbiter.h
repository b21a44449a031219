/* Looks for the row that is in the way of an INSERT ... ON CONFLICT. */
#ifndef ACIKV_ARBITER_H
#define ACIKV_ARBITER_H

#include "access/skey.h"

#include "shortpath/target.h"
#include "shortpath/unique_key.h"

typedef struct AcikvArbiter
{
	AcikvTarget *target;
	List *indexes; /* OIDs; NIL means all */

	/* If just one plain unique index decides. */
	Oid only;
	const IndexInfo *columns;
	ScanKey keys;
	AcikvUniqueKey *unique_key;
} AcikvArbiter;

void acikv_arbiter_compile(AcikvProgram *program, AcikvArbiter *arbiter, AcikvTarget *target,
						   List *indexes);

/* Whether there is such a row, once its writer has ended.  This may store it in `scratch`. */
bool acikv_arbiter_finds_conflict(AcikvProgram *program, AcikvArbiter *arbiter, TupleTableSlot *row,
								  TupleTableSlot *scratch, ItemPointer tid);

/* The key that was looked for is now most likely in this row. */
void acikv_arbiter_note_row(const AcikvArbiter *arbiter, const TupleTableSlot *row);

#endif
