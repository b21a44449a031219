/* Finds the version of a row that a TID names, and what has become of it. */
#ifndef ACIKV_ROW_VERSION_H
#define ACIKV_ROW_VERSION_H

#include "executor/tuptable.h"

#include "rows/reader.h"

/* Two more ways to name a version, which no TID has. */
#define ACIKV_TAG_LAST 255	  /* the newest that is ours or committed */
#define ACIKV_TAG_STAMPED 256 /* the committed version with a given stamp */

typedef struct AcikvVersionName
{
	AcikvRowId row_id;
	unsigned tag;
	Snapshot snapshot; /* decides ACIKV_TAG_BASE; without an MVCC snapshot the active one does */
	AkvStamp stamp;	   /* for ACIKV_TAG_STAMPED */
} AcikvVersionName;

/* What others have written and not committed plays no part in this. */
typedef struct AcikvFound
{
	AcikvReader reader;
	AcikvVersionName name;
	AkvBatch *batch;

	const AkvRow *row;		 /* the version named, or NULL if it is gone */
	const AkvRow *tombstone; /* the row's tombstone, or NULL */
	bool replaced;
	AkvVersion next; /* the version that replaced it */
} AcikvFound;

static inline AcikvVersionName
acikv_version_name(const ItemPointerData *tid, Snapshot snapshot)
{
	return (AcikvVersionName){
		.row_id = acikv_tid_row_id(tid), .tag = acikv_tid_tag(tid), .snapshot = snapshot};
}

/* The batch for reads of one row.  Asking for it ends the life of what it held. */
AkvBatch *acikv_scratch_batch(void);

/* Gives the batch's memory back if a huge row has passed through it. */
void acikv_scratch_trim(void);

/*
 * The result lasts until the next read or trim.  It may miss that another transaction has replaced
 * a version that was just handed out, so a write needs the engine's guard.
 */
const AcikvFound *acikv_version_find(Relation relation, AcikvVersionName name);

/* The same, but may repeat its last answer: an UPDATE fetches each row just before changing it. */
const AcikvFound *acikv_version_recall(Relation relation, AcikvVersionName name);

/* Call when replacing a version of a row, which outdates what was read of it. */
void acikv_version_note_write(AcikvRowId row_id);

/* Gives the slot its own copy of a row. */
HeapTuple acikv_version_store(const AcikvReader *reader, AkvBatch *batch, const AkvRow *row,
							  TupleTableSlot *slot);

/* The TID under which SERIALIZABLE locks a version, which differs from version to version. */
void acikv_version_predicate_tid(AcikvRowId row_id, AkvStamp stamp, ItemPointer tid);

#endif
