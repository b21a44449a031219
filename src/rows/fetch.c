/*
 * Fetches single rows by TID.
 *
 * MVCC, dirty and self snapshots choose the version themselves.  The last two return a TID that
 * names their choice.  SnapshotAny fetches the version that the TID names.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/predicate.h"
#include "utils/snapmgr.h"

#include "base/settings.h"
#include "rows/fetch.h"
#include "rows/large.h"
#include "rows/row_version.h"
#include "rows/ss2pl.h"
#include "rows/trigger_tags.h"
#include "xact/xact.h"

/* A read of a row as it is now, for a dirty or self snapshot. */
typedef struct Present
{
	AcikvReader reader;
	bool dirty;
	bool being_written;
	AkvVersion writer; /* the first of another transaction's writes */
	bool taken;
} Present;

/* ---- Choosing a version ---- */

static const AkvRow *
read_visible(AcikvReader *reader, AcikvRowId row_id, AkvBatch *batch)
{
	acikv_read_row(reader, row_id, batch);
	return batch->count > 0 ? &batch->rows[0] : NULL;
}

static unsigned
judge_present(void *argument, AkvSlice key, const AkvVersion *version)
{
	Present *present = argument;
	bool deleted = version->flags & AKV_DELETED;

	acikv_reader_note(&present->reader, version);
	if (version->flags & AKV_FIRST)
	{
		present->being_written = false;
		present->taken = false;
	}
	if (!acikv_version_in_doubt(version))
		return deleted ? 0 : AKV_TAKE;
	if (acikv_version_vanished(version))
		return 0;

	present->being_written = true;
	present->writer = *version;
	if (deleted || present->taken || !present->dirty)
		return AKV_OLDER;

	/* This stands for the row if it turns out to have no committed version. */
	present->taken = true;
	return AKV_TAKE | AKV_OLDER;
}

/* A unique check calls this with a leaf page locked, so it reports writers and never waits. */
static const AkvRow *
read_present(Present *present, AcikvRowId row_id, Snapshot snapshot, AkvBatch *batch)
{
	present->dirty = snapshot->snapshot_type == SNAPSHOT_DIRTY;
	present->reader.view.judge = judge_present;
	present->reader.view.argument = present;
	do
	{
		present->being_written = false;
		acikv_read_row(&present->reader, row_id, batch);
	} while (present->being_written && (present->writer.flags & AKV_PUBLISHED) &&
			 acikv_xact_resolve(present->writer.stamp));

	const AkvRow *row = batch->count > 0 ? &batch->rows[batch->count - 1] : NULL;

	if (!present->dirty)
		return row;

	snapshot->xmin = InvalidTransactionId;
	snapshot->xmax = InvalidTransactionId;
	snapshot->speculativeToken = 0;
	if (row == NULL || !present->being_written)
		return row;
	if (acikv_version_in_doubt(&row->version))
	{
		snapshot->xmin = acikv_version_xid(&present->writer);
		snapshot->speculativeToken = acikv_note_unpack(&present->writer.note).speculative_token;
	}
	else
		snapshot->xmax = acikv_version_xid(&present->writer);
	return row;
}

/* Reads a row for a reader that has not been isolated, under a snapshot of any kind. */
static const AkvRow *
read_any_kind(Present *present, Relation relation, AcikvRowId row_id, Snapshot snapshot,
			  AkvBatch *batch)
{
	acikv_reader_init(&present->reader, relation, snapshot);
	present->dirty = false;
	if (snapshot->snapshot_type == SNAPSHOT_DIRTY || snapshot->snapshot_type == SNAPSHOT_SELF)
		return read_present(present, row_id, snapshot, batch);

	/* The planner's look at the ends of an index must not stop a query that skips damage. */
	present->reader.view.skip_damaged =
		acikv_skip_damaged_pages && snapshot->snapshot_type == SNAPSHOT_NON_VACUUMABLE;
	return read_visible(&present->reader, row_id, batch);
}

/*
 * The same, into a slot.  Another's uncommitted row loses its large values if that transaction
 * fails, so they are copied.  If they are gone already, so is the row when it is read again.
 */
static const AkvRow *
store_any_kind(Present *present, Relation relation, AcikvRowId row_id, Snapshot snapshot,
			   AkvBatch *batch, TupleTableSlot *slot)
{
	const AkvRow *row;

	while ((row = read_any_kind(present, relation, row_id, snapshot, batch)) != NULL)
	{
		acikv_version_store(&present->reader, batch, row, slot);
		if (!acikv_version_in_doubt(&row->version) || acikv_large_hold_indexed(relation, slot))
			break;
		CHECK_FOR_INTERRUPTS();
	}
	return row;
}

/*
 * The tag for a version that was found without an MVCC snapshot.  An exclusion constraint tells a
 * row from its rivals by comparing this TID with an untagged one.  That is of a row just inserted,
 * or the constraint is new, and then its check runs restricted and with writers locked out.  In
 * both cases ACIKV_TAG_BASE names the version too.
 */
static unsigned
present_tag(Relation relation, const AkvVersion *version)
{
	if (acikv_version_is_own_first(version) || version->stamp == FrozenTransactionId ||
		(InSecurityRestrictedOperation() && CheckRelationLockedByMe(relation, ShareLock, true)))
		return ACIKV_TAG_BASE;
	return acikv_version_tag(version);
}

/* ---- Fetching ---- */

bool
acikv_fetch_visible(AcikvReader *reader, AcikvRowId row_id, TupleTableSlot *slot)
{
	AkvBatch *batch = acikv_scratch_batch();
	const AkvRow *row = read_visible(reader, row_id, batch);

	if (row == NULL)
		return false;

	HeapTuple tuple = acikv_version_store(reader, batch, row, slot);

	acikv_reader_hand_out(reader, batch, row);
	if (reader->ss2pl)
		acikv_ss2pl_lock_row(reader->relation, batch, row);
	if (reader->serializable && !(row->version.flags & AKV_OWN))
	{
		ItemPointerData tid;

		acikv_version_predicate_tid(row_id, row->version.stamp, &tid);
		PredicateLockTID(reader->relation, &tid, reader->snapshot,
						 HeapTupleHeaderGetRawXmin(tuple->t_data));

		/* Whoever wrote the row before that lock was there has not seen it. */
		acikv_read_row(reader, row_id, batch);
	}
	acikv_scratch_trim();
	return true;
}

bool
acikv_fetch_present(Relation relation, AcikvRowId row_id, Snapshot snapshot, TupleTableSlot *slot,
					AkvStamp *deleted_by)
{
	Present present;
	AkvBatch *batch = acikv_scratch_batch();
	const AkvRow *row = store_any_kind(&present, relation, row_id, snapshot, batch, slot);

	*deleted_by = present.reader.deleted_by;
	if (row == NULL)
		return false;

	/* The caller would wait for a writer, and depends on a row that it finds. */
	if (present.dirty && acikv_reads_lock())
	{
		if (present.being_written)
			acikv_ss2pl_conflict(relation);
		acikv_ss2pl_lock_row(relation, batch, row);
	}
	acikv_tid_retag(&slot->tts_tid, present_tag(relation, &row->version));
	if (present.dirty && !present.being_written && !acikv_reads_lock())
		acikv_last_row = (AcikvLastRow){present.reader.keyspace, SnapshotSelf, batch, row};
	acikv_scratch_trim();
	return true;
}

static bool
fetch_named(Relation relation, ItemPointer tid, TupleTableSlot *slot)
{
	const AcikvFound *found = acikv_version_find(relation, acikv_version_name(tid, NULL));

	if (found->row == NULL)
		return false;

	HeapTuple tuple = acikv_version_store(&found->reader, found->batch, found->row, slot);

	if (found->replaced)
		HeapTupleHeaderSetXmax(tuple->t_data, acikv_version_xid(&found->next));
	if (found->replaced && (found->next.flags & AKV_OWN))
		acikv_tag_for_triggers(relation, slot, acikv_version_tag(&found->row->version));
	acikv_scratch_trim();
	return true;
}

static bool
names_a_row(const ItemPointerData *tid)
{
	return ItemPointerIsValid(tid) && acikv_tid_tag(tid) <= ACIKV_TAG_LAST_OWN;
}

bool
acikv_tuple_fetch_row_version(Relation relation, ItemPointer tid, Snapshot snapshot,
							  TupleTableSlot *slot)
{
	acikv_xact_touch(relation);
	if (!names_a_row(tid))
		return false;
	if (snapshot->snapshot_type == SNAPSHOT_ANY)
		return fetch_named(relation, tid, slot);
	if (snapshot->snapshot_type != SNAPSHOT_MVCC)
	{
		AkvStamp deleted_by;

		return acikv_fetch_present(relation, acikv_tid_row_id(tid), snapshot, slot, &deleted_by);
	}

	/* This TID comes from SQL, where a row has only one. */
	if (acikv_tid_tag(tid) != ACIKV_TAG_BASE)
		return false;

	AcikvReader reader;

	acikv_reader_init(&reader, relation, snapshot);
	acikv_reader_isolate(&reader);
	return acikv_fetch_visible(&reader, acikv_tid_row_id(tid), slot);
}

bool
acikv_tuple_tid_valid(TableScanDesc scan, ItemPointer tid)
{
	return names_a_row(tid) &&
		   acikv_block_row_id(ItemPointerGetBlockNumber(tid)) < acikv_table_row_id_end(scan->rs_rd);
}

void
acikv_tuple_get_latest_tid(TableScanDesc scan, ItemPointer tid)
{
	AcikvRowId row_id = acikv_tid_row_id(tid);

	while (row_id != ACIKV_NO_ROW_ID)
	{
		Present present;
		AkvBatch *batch = acikv_scratch_batch();
		const AkvRow *row = read_any_kind(&present, scan->rs_rd, row_id, scan->rs_snapshot, batch);

		if (row != NULL)
		{
			acikv_tid_set(tid, row_id, ACIKV_TAG_BASE);
			break;
		}

		const AcikvFound *found = acikv_version_find(
			scan->rs_rd, (AcikvVersionName){.row_id = row_id, .tag = ACIKV_TAG_LAST});

		if (found->tombstone == NULL)
			break;
		acikv_tombstone_read(found->batch, found->tombstone, &row_id);
		CHECK_FOR_INTERRUPTS();
	}
	acikv_scratch_trim();
}

/* A snapshot sees at most one version of a row: is it the slot's? */
bool
acikv_tuple_satisfies_snapshot(Relation relation, TupleTableSlot *slot, Snapshot snapshot)
{
	if (snapshot->snapshot_type == SNAPSHOT_ANY)
		return true;

	Present present;
	AkvBatch *batch = acikv_scratch_batch();
	const AkvRow *row =
		read_any_kind(&present, relation, acikv_tid_row_id(&slot->tts_tid), snapshot, batch);

	if (row == NULL)
		return false;

	HeapTupleData seen;
	bool is_null;
	Datum xmin = slot_getsysattr(slot, MinTransactionIdAttributeNumber, &is_null);
	Datum cmin = slot_getsysattr(slot, MinCommandIdAttributeNumber, &is_null);

	acikv_reader_tuple(&present.reader, batch, row, &seen);

	bool same = HeapTupleHeaderGetRawXmin(seen.t_data) == DatumGetTransactionId(xmin) &&
				(!(row->version.flags & AKV_OWN) ||
				 HeapTupleHeaderGetRawCommandId(seen.t_data) == DatumGetCommandId(cmin));

	acikv_scratch_trim();
	return same;
}
