/*
 * Finds the version of a row that a TID names.
 *
 * A row's versions, newest first, are: pending writes of at most one transaction, then committed
 * ones.  A tombstone, if there is one, is the newest.
 */
#include "postgres.h"

#include "utils/snapmgr.h"

#include "rows/row_version.h"
#include "table/tuple_slot.h"
#include "xact/xact.h"

#define MAX_IDLE_BATCH_BYTES ((size_t) 1024 * 1024)

static AkvBatch scratch;
static AcikvFound last_found;
static bool last_found_valid;

/* The transaction with this stamp has replaced no row at or above this row id, in any table. */
static AkvStamp replacing_stamp;
static AcikvRowId replaced_end;

AkvBatch *
acikv_scratch_batch(void)
{
	last_found_valid = false;
	return &scratch;
}

void
acikv_scratch_trim(void)
{
	if (unlikely(scratch.capacity > MAX_IDLE_BATCH_BYTES))
		acikv_batch_free(acikv_scratch_batch());
}

static bool
is_named(const AcikvFound *found, const AkvVersion *version)
{
	unsigned tag = found->name.tag;

	if (tag == ACIKV_TAG_LAST)
		return true;
	if ((version->flags & AKV_OWN) && tag == ACIKV_TAG_BASE)
		return acikv_reader_sees_own(&found->reader, version);
	if (version->flags & AKV_OWN)
		return tag == acikv_version_tag(version);
	if (tag == ACIKV_TAG_STAMPED)
		return version->stamp == found->name.stamp;
	return tag == ACIKV_TAG_NEWEST || acikv_reader_sees(&found->reader, version->stamp);
}

static unsigned
judge_named(void *argument, AkvSlice key, const AkvVersion *version)
{
	AcikvFound *found = argument;

	if (version->flags & AKV_FIRST)
		found->replaced = false;

	if (acikv_version_in_doubt(version))
	{
		if (!(version->flags & AKV_PUBLISHED) || !acikv_reader_sees(&found->reader, version->stamp))
			return AKV_OLDER;
		found->reader.undecided = version->stamp;
		return AKV_RETRY;
	}

	bool deleted = version->flags & AKV_DELETED;

	if (!deleted && is_named(found, version))
		return AKV_TAKE;

	bool newest = !found->replaced;

	found->replaced = true;
	found->next = *version;
	return deleted && newest ? AKV_TAKE | AKV_OLDER : AKV_OLDER;
}

static Snapshot
naming_snapshot(Snapshot snapshot)
{
	if (snapshot != NULL && snapshot->snapshot_type == SNAPSHOT_MVCC)
		return snapshot;
	return ActiveSnapshotSet() ? GetActiveSnapshot() : NULL;
}

/* The stamp from which on no committed version can be the one named, or 0. */
static AkvStamp
first_unnamed(const AcikvFound *found)
{
	if (found->name.tag == ACIKV_TAG_BASE)
		return found->reader.xmax;
	return found->name.tag == ACIKV_TAG_STAMPED ? found->name.stamp + 1 : 0;
}

static void
read_named(AcikvFound *found)
{
	AkvBatch *batch = found->batch;

	found->replaced = false;
	found->row = NULL;
	found->tombstone = NULL;
	found->reader.view.unseen_from = first_unnamed(found);
	acikv_read_row(&found->reader, found->name.row_id, batch);
	for (uint32 i = 0; i < batch->count; i++)
	{
		if (batch->rows[i].version.flags & AKV_DELETED)
			found->tombstone = &batch->rows[i];
		else
			found->row = &batch->rows[i];
	}
}

/*
 * Whether the version wanted has just been handed out, and we have not replaced it.  That spares
 * a read for an upsert, and for each row of a statement that changes rows in order of id.
 */
static bool
is_last_row(AkvKeyspace keyspace, AcikvVersionName name, Snapshot snapshot)
{
	const AcikvLastRow *last = &acikv_last_row;
	bool named = name.tag == ACIKV_TAG_BASE
					 ? snapshot != NULL && last->snapshot == snapshot
					 : name.tag == ACIKV_TAG_NEWEST && last->snapshot == SnapshotSelf;

	return last->row != NULL && named && last->keyspace == keyspace &&
		   !(last->row->version.flags & AKV_PENDING) &&
		   acikv_row_id(last->batch, last->row) == name.row_id &&
		   (name.row_id >= replaced_end || replacing_stamp != acikv_xact_stamp());
}

const AcikvFound *
acikv_version_find(Relation relation, AcikvVersionName name)
{
	AcikvFound *found = &last_found;
	Snapshot snapshot = naming_snapshot(name.snapshot);

	found->batch = acikv_scratch_batch();
	found->name = name;
	acikv_reader_init(&found->reader, relation, snapshot);
	if (is_last_row(found->reader.keyspace, name, snapshot))
	{
		found->batch = acikv_last_row.batch;
		found->row = acikv_last_row.row;
		found->tombstone = NULL;
		found->replaced = false;
		return found;
	}
	found->reader.view = (AkvView){.judge = judge_named, .argument = found};
	read_named(found);

	/* The TID came from a newer snapshot than the one at hand, or from our own insert. */
	if (unlikely(found->row == NULL && name.tag == ACIKV_TAG_BASE))
	{
		found->name.tag = ACIKV_TAG_NEWEST;
		read_named(found);
	}
	last_found_valid = true;
	return found;
}

const AcikvFound *
acikv_version_recall(Relation relation, AcikvVersionName name)
{
	const AcikvFound *found = &last_found;

	if (last_found_valid && found->name.row_id == name.row_id && found->name.tag == name.tag &&
		found->reader.relation == relation && found->reader.snapshot == name.snapshot &&
		found->row != NULL && !found->replaced && !(found->row->version.flags & AKV_PENDING))
		return found;
	return acikv_version_find(relation, name);
}

void
acikv_version_note_write(AcikvRowId row_id)
{
	AkvStamp stamp = acikv_xact_stamp();

	last_found_valid = false;
	replaced_end = stamp == replacing_stamp ? Max(replaced_end, row_id + 1) : row_id + 1;
	replacing_stamp = stamp;
}

HeapTuple
acikv_version_store(const AcikvReader *reader, AkvBatch *batch, const AkvRow *row,
					TupleTableSlot *slot)
{
	HeapTupleData tuple;

	acikv_reader_tuple(reader, batch, row, &tuple);

	MemoryContext caller = MemoryContextSwitchTo(slot->tts_mcxt);
	HeapTuple copy = heap_copytuple(&tuple);

	MemoryContextSwitchTo(caller);
	acikv_slot_store(slot, copy, true);
	return copy;
}

/*
 * As on heap, a reader conflicts with whoever replaces the version that it read, and not with later
 * writers.  Versions whose stamps give one tag share a lock, which is safe.
 */
void
acikv_version_predicate_tid(AcikvRowId row_id, AkvStamp stamp, ItemPointer tid)
{
	acikv_tid_set(tid, row_id, stamp % (ACIKV_TAG_LAST_OWN + 1));
}
