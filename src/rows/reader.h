/*
 * Reads a table's keyspace as a snapshot sees it.
 *
 * Stamps are top-level XIDs, and the store holds nothing of aborted transactions, so judging a
 * version needs neither the commit log nor pg_subtrans.
 */
#ifndef ACIKV_READER_H
#define ACIKV_READER_H

#include "utils/snapshot.h"

#include "table/row.h"

#define ACIKV_MAX_UNSEEN 32
#define ACIKV_NOT_DELETED PG_UINT64_MAX

/* It points to itself, so it must not be copied. */
typedef struct AcikvReader
{
	/*
	 * Takes the one version of each row that the snapshot sees.  A caller may put in a judge of its
	 * own, which sets `undecided` when it answers AKV_RETRY for a transaction that has ended.
	 */
	AkvView view;
	AkvStamp undecided;

	Relation relation;
	AkvKeyspace keyspace;
	Snapshot snapshot; /* an MVCC snapshot, or NULL */
	AkvStamp xmin;
	AkvStamp xmax;
	AkvStamp frozen_below;

	/* Set by acikv_reader_isolate(). */
	bool serializable;
	bool ss2pl;

	/* For each row read, the writer of the first version that the snapshot misses. */
	AkvStamp unseen[ACIKV_MAX_UNSEEN];
	int unseen_count;
	bool row_has_unseen;

	/* Who deleted the last row read, or ACIKV_NOT_DELETED; 0 if the view had no version of it. */
	AkvStamp deleted_by;
} AcikvReader;

/* The row that was last handed to the executor, which often asks for it again at once. */
typedef struct AcikvLastRow
{
	AkvKeyspace keyspace;
	Snapshot snapshot; /* SnapshotSelf for a newest version that no one was writing */
	AkvBatch *batch;
	const AkvRow *row; /* NULL after any read, and once the batch is freed */
} AcikvLastRow;

extern AcikvLastRow acikv_last_row;

static inline void
acikv_reader_hand_out(const AcikvReader *reader, AkvBatch *batch, const AkvRow *row)
{
	acikv_last_row = (AcikvLastRow){reader->keyspace, reader->snapshot, batch, row};
}

/* Frees a batch whose rows may have been handed out. */
void acikv_batch_free(AkvBatch *batch);

/*
 * If `snapshot` is NULL or not an MVCC snapshot, the view takes each row's newest version that is
 * no tombstone, whoever wrote it.  The reader takes no locks and reports no conflicts.
 */
void acikv_reader_init(AcikvReader *reader, Relation relation, Snapshot snapshot);

/* Makes reads raise the conflicts of SERIALIZABLE and ss2pl.  Locking is up to the caller. */
void acikv_reader_isolate(AcikvReader *reader);

/* Whether reads take the locks of ss2pl just now. */
bool acikv_reads_lock(void);

/* Raises the error of ss2pl.  `relation` may be NULL. */
_Noreturn void acikv_ss2pl_conflict(Relation relation);

/* Whether the snapshot counts another transaction as ended.  Judges may call this. */
bool acikv_reader_sees(const AcikvReader *reader, AkvStamp stamp);

/* Likewise for a version of this transaction's. */
static inline bool
acikv_reader_sees_own(const AcikvReader *reader, const AkvVersion *version)
{
	return reader->snapshot != NULL &&
		   acikv_note_unpack(&version->note).cid < reader->snapshot->curcid;
}

/* For judges: keeps `deleted_by` up to date. */
static inline void
acikv_reader_note(AcikvReader *reader, const AkvVersion *version)
{
	bool tombstone = (version->flags & (AKV_DELETED | AKV_PENDING)) == AKV_DELETED;

	if (version->flags & AKV_FIRST)
		reader->deleted_by = tombstone ? version->stamp : ACIKV_NOT_DELETED;
}

/* akv_read() and akv_scan() that retry and raise.  A range's batch is empty only at its end. */
void acikv_read_row(AcikvReader *reader, AcikvRowId row_id, AkvBatch *batch);
void acikv_read_range(AcikvReader *reader, AkvCursor *cursor, AkvBatch *batch);

/* The first row id in a range that has any version in the reader's view, or else `end`. */
AcikvRowId acikv_read_next_row_id(AcikvReader *reader, AcikvRowId first, AcikvRowId end);

static inline void
acikv_reader_tuple(const AcikvReader *reader, AkvBatch *batch, const AkvRow *row, HeapTuple tuple)
{
	acikv_row_to_tuple(batch, row, reader->frozen_below, RelationGetRelid(reader->relation), tuple);
}

#endif
