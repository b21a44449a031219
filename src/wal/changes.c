/*
 * A set has only each row's last version, in no useful order, and knows nothing of replica
 * identities.  So with wal_level = logical each change gets a record of its own, under the XID of
 * its subtransaction, with the tuples that heap would give a decoder.  Redo ignores these records.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/htup_details.h"
#include "access/sysattr.h"
#include "access/xloginsert.h"
#include "replication/decode.h"
#include "replication/origin.h"
#include "replication/snapbuild.h"
#include "utils/datum.h"
#include "utils/memutils.h"

#include "compat/decoding.h"
#include "wal/change_record.h"
#include "wal/changes.h"

/* ---- Logging ---- */

static bool
is_member(const Bitmapset *columns, int attribute)
{
	return bms_is_member(attribute + 1 - FirstLowInvalidHeapAttributeNumber, columns);
}

static bool
is_pointer(TupleDesc descriptor, int attribute, Datum value)
{
	return TupleDescAttr(descriptor, attribute)->attlen == -1 &&
		   VARATT_IS_EXTERNAL(DatumGetPointer(value));
}

/* Whether the tuple, if there is one, has these very bytes. */
static bool
has_value(HeapTuple tuple, TupleDesc descriptor, int attribute, Datum value)
{
	if (tuple == NULL)
		return false;

	Form_pg_attribute column = TupleDescAttr(descriptor, attribute);
	bool is_null;
	Datum own = heap_getattr(tuple, attribute + 1, descriptor, &is_null);

	return !is_null && datumIsEqual(own, value, column->attbyval, column->attlen);
}

/* What a subscriber needs of the old row to find it; NULL if the new row will do, or nothing. */
static HeapTuple
identity_of(Relation relation, HeapTuple old, HeapTuple new)
{
	if (old == NULL || relation->rd_rel->relreplident == REPLICA_IDENTITY_FULL)
		return old;

	TupleDesc descriptor = RelationGetDescr(relation);
	Bitmapset *key = RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_IDENTITY_KEY);
	Datum *values = palloc(descriptor->natts * sizeof(Datum));
	bool *nulls = palloc(descriptor->natts * sizeof(bool));
	bool needed = false;

	heap_deform_tuple(old, descriptor, values, nulls);
	for (int i = 0; i < descriptor->natts; i++)
	{
		nulls[i] |= !is_member(key, i);
		needed |= !nulls[i] && (is_pointer(descriptor, i, values[i]) ||
								!has_value(new, descriptor, i, values[i]));
	}
	return needed ? heap_form_tuple(descriptor, values, nulls) : NULL;
}

/* A decoder cannot follow pointers.  As on heap, it takes one for a value that `old` had too. */
static HeapTuple
flatten(Relation relation, HeapTuple tuple, HeapTuple old)
{
	if (tuple == NULL || !HeapTupleHasExternal(tuple))
		return tuple;

	TupleDesc descriptor = RelationGetDescr(relation);
	Datum *values = palloc(descriptor->natts * sizeof(Datum));
	bool *nulls = palloc(descriptor->natts * sizeof(bool));

	heap_deform_tuple(tuple, descriptor, values, nulls);
	for (int i = 0; i < descriptor->natts; i++)
		if (!nulls[i] && is_pointer(descriptor, i, values[i]) &&
			!has_value(old, descriptor, i, values[i]))
			values[i] = PointerGetDatum(
				detoast_external_attr((struct varlena *) DatumGetPointer(values[i])));
	return heap_form_tuple(descriptor, values, nulls);
}

static void
insert_change(Relation relation, AcikvChange action, HeapTuple old, HeapTuple new)
{
	AcikvChangeRecord record = {relation->rd_locator, action, old ? old->t_len : 0,
								new ? new->t_len : 0};

	XLogBeginInsert();
	XLogRegisterData((char *) &record, sizeof(record));
	if (old != NULL)
		XLogRegisterData((char *) old->t_data, (int) old->t_len);
	if (new != NULL)
		XLogRegisterData((char *) new->t_data, (int) new->t_len);
	XLogSetRecordFlags(XLOG_INCLUDE_ORIGIN);
	XLogInsert(ACIKV_RMGR_ID, ACIKV_RECORD_CHANGE);
}

void
acikv_wal_log_change(Relation relation, HeapTuple old, HeapTuple new)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "acikv change", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	AcikvChange action = old == NULL   ? ACIKV_CHANGE_INSERT
						 : new == NULL ? ACIKV_CHANGE_DELETE
									   : ACIKV_CHANGE_UPDATE;

	insert_change(relation, action, flatten(relation, identity_of(relation, old, new), NULL),
				  flatten(relation, new, old));
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

/* ---- Decoding ---- */

static AcikvChangeRecord
read_change(XLogReaderState *reader)
{
	AkvSlice bytes = {XLogRecGetData(reader), XLogRecGetDataLen(reader)};
	AcikvChangeRecord record;

	if (!TransactionIdIsNormal(XLogRecGetXid(reader)) || !acikv_change_record_read(bytes, &record))
		ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
				errmsg("acikv record at %X/%X is damaged", LSN_FORMAT_ARGS(reader->ReadRecPtr)));
	return record;
}

static AcikvDecodedRow *
copy_tuple(ReorderBuffer *reorder, const char *data, uint32 bytes)
{
	if (bytes == 0)
		return NULL;

	AcikvDecodedRow *copy = ReorderBufferAllocTupleBuf(reorder, bytes - SizeofHeapTupleHeader);
	HeapTuple tuple = ACIKV_DECODED_TUPLE(copy);

	memcpy(tuple->t_data, data, bytes);
	tuple->t_len = bytes;
	tuple->t_tableOid = InvalidOid;
	ItemPointerSetInvalid(&tuple->t_self);
	return copy;
}

static void
queue_change(LogicalDecodingContext *context, XLogRecordBuffer *buffer)
{
	static const ReorderBufferChangeType actions[] = {
		[ACIKV_CHANGE_INSERT] = REORDER_BUFFER_CHANGE_INSERT,
		[ACIKV_CHANGE_UPDATE] = REORDER_BUFFER_CHANGE_UPDATE,
		[ACIKV_CHANGE_DELETE] = REORDER_BUFFER_CHANGE_DELETE,
	};
	AcikvChangeRecord record = read_change(buffer->record);
	RepOriginId origin = XLogRecGetOrigin(buffer->record);
	const char *tuples = XLogRecGetData(buffer->record) + sizeof(record);

	if (record.table.dbOid != context->slot->data.database ||
		(context->callbacks.filter_by_origin_cb != NULL &&
		 filter_by_origin_cb_wrapper(context, origin)))
		return;

	ReorderBufferChange *change = ReorderBufferAllocChange(context->reorder);

	change->action = actions[record.action];
	change->origin_id = origin;
	ACIKV_CHANGED_FILE(change) = record.table;
	change->data.tp.oldtuple = copy_tuple(context->reorder, tuples, record.old_bytes);
	change->data.tp.newtuple =
		copy_tuple(context->reorder, tuples + record.old_bytes, record.new_bytes);
	change->data.tp.clear_toast_afterwards = true;
	ReorderBufferQueueChange(context->reorder, XLogRecGetXid(buffer->record), buffer->origptr,
							 change, false);
}

void
acikv_wal_decode(LogicalDecodingContext *context, XLogRecordBuffer *buffer)
{
	TransactionId xid = XLogRecGetXid(buffer->record);

	if ((XLogRecGetInfo(buffer->record) & XLR_RMGR_INFO_MASK) != ACIKV_RECORD_CHANGE)
		return;

	/* Such a record is damaged.  Advancing the slot is the way past one. */
	if (!TransactionIdIsNormal(xid))
	{
		if (!context->fast_forward)
			(void) read_change(buffer->record);
		return;
	}
	ReorderBufferProcessXid(context->reorder, xid, buffer->origptr);

	/* Even a decoder that only moves its slot on needs the transaction's snapshot. */
	if (SnapBuildCurrentState(context->snapshot_builder) >= SNAPBUILD_FULL_SNAPSHOT &&
		SnapBuildProcessChange(context->snapshot_builder, xid, buffer->origptr) &&
		!context->fast_forward)
		queue_change(context, buffer);
}
