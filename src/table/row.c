/* Turns tuples into values and reads values back.  row.h describes the format. */
#include "postgres.h"

#include "access/detoast.h"
#include "access/heaptoast.h"
#include "access/toast_helper.h"
#include "utils/memutils.h"

#include "table/row.h"

/* A row must fit one palloc chunk, together with the headers that its users put before it. */
#define MAX_ROW_BYTES (MaxAllocSize - 1024)

StaticAssertDecl(offsetof(HeapTupleHeaderData, t_infomask2) == AKV_HEADROOM,
				 "a value must begin where the engine's headroom ends");
StaticAssertDecl(((ACIKV_HAS_ORIGIN | ACIKV_HAS_SUBXID) & ~HEAP2_XACT_MASK) == 0,
				 "heap must clear our bits");
StaticAssertDecl(sizeof(AcikvNote) == sizeof(AkvNote), "a note must fill the engine's note");
StaticAssertDecl(sizeof(AcikvForward) == 1 + ACIKV_KEY_BYTES, "tombstones are stored unpadded");

AcikvRowId
acikv_row_lock_id(const AkvBatch *batch, const AkvRow *row)
{
	const char *value = batch->bytes + row->value_offset;
	const HeapTupleHeaderData *header = (const HeapTupleHeaderData *) (value - AKV_HEADROOM);
	const char *end = value + row->value_size;

	if (!(header->t_infomask2 & ACIKV_HAS_ORIGIN))
		return acikv_row_id(batch, row);
	if (header->t_infomask2 & ACIKV_HAS_SUBXID)
		end -= sizeof(TransactionId);
	return acikv_key_row_id(end - ACIKV_KEY_BYTES);
}

AcikvFate
acikv_tombstone_read(const AkvBatch *batch, const AkvRow *row, AcikvRowId *moved_to)
{
	const AcikvForward *forward = (const AcikvForward *) (batch->bytes + row->value_offset);

	*moved_to = ACIKV_NO_ROW_ID;
	if (row->value_size != sizeof(*forward))
		return ACIKV_FATE_DELETED;
	if (forward->fate != ACIKV_FATE_OTHER_PARTITION)
		*moved_to = acikv_key_row_id(forward->key.bytes);
	return forward->fate;
}

AkvSlice
acikv_tombstone_form(AcikvForward *forward, AcikvFate fate, AcikvRowId moved_to)
{
	forward->fate = fate;
	acikv_key_set(&forward->key, moved_to == ACIKV_NO_ROW_ID ? 0 : moved_to);
	return (AkvSlice){forward, fate == ACIKV_FATE_DELETED ? 0 : sizeof(*forward)};
}

static void
check_row_size(Size bytes)
{
	if (bytes > MAX_ROW_BYTES)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
						errmsg("row is too big: size %zu, maximum size %zu", bytes, MAX_ROW_BYTES),
						errdetail("An acikv table stores all of a row's columns together.")));
}

static Size
data_bytes(const ToastTupleContext *toast)
{
	return heap_compute_data_size(RelationGetDescr(toast->ttc_rel), toast->ttc_values,
								  toast->ttc_isnull);
}

/* Heap would move this attribute to its TOAST table.  Returns the bytes that would save. */
static Size
set_aside(ToastTupleContext *toast, int attribute)
{
	toast->ttc_attr[attribute].tai_colflags |= TOASTCOL_IGNORE;
	return toast->ttc_attr[attribute].tai_size - TOAST_POINTER_SIZE;
}

/* Compresses the attributes that heap would, which depends on those it would store out of line. */
static void
compress_attributes(ToastTupleContext *toast, Size target_bytes)
{
	TupleDesc descriptor = RelationGetDescr(toast->ttc_rel);
	Size allowed_bytes = target_bytes;
	int biggest;

	while (data_bytes(toast) > allowed_bytes &&
		   (biggest = toast_tuple_find_biggest_attribute(toast, true, false)) >= 0)
	{
		if (TupleDescAttr(descriptor, biggest)->attstorage == TYPSTORAGE_EXTENDED)
			toast_tuple_try_compression(toast, biggest);
		else
			toast->ttc_attr[biggest].tai_colflags |= TOASTCOL_INCOMPRESSIBLE;
		if ((Size) toast->ttc_attr[biggest].tai_size > target_bytes)
			allowed_bytes += set_aside(toast, biggest);
	}
	while (data_bytes(toast) > allowed_bytes &&
		   (biggest = toast_tuple_find_biggest_attribute(toast, false, false)) >= 0)
		allowed_bytes += set_aside(toast, biggest);
	while (data_bytes(toast) > allowed_bytes &&
		   (biggest = toast_tuple_find_biggest_attribute(toast, true, true)) >= 0)
		toast_tuple_try_compression(toast, biggest);
}

/* Returns a flattened and compressed copy, or NULL if the tuple is right as it is. */
static HeapTuple
pack_tuple(Relation relation, HeapTuple tuple)
{
	TupleDesc descriptor = RelationGetDescr(relation);
	Datum values[MaxHeapAttributeNumber];
	bool nulls[MaxHeapAttributeNumber];
	ToastAttrInfo attributes[MaxHeapAttributeNumber];
	ToastTupleContext toast = {
		.ttc_rel = relation, .ttc_values = values, .ttc_isnull = nulls, .ttc_attr = attributes};
	Size target_bytes = RelationGetToastTupleTarget(relation, (int) TOAST_TUPLE_TARGET);
	HeapTuple packed = NULL;

	heap_deform_tuple(tuple, descriptor, values, nulls);
	toast_tuple_init(&toast);
	compress_attributes(&toast, target_bytes - Min(target_bytes, tuple->t_data->t_hoff));
	check_row_size(tuple->t_data->t_hoff + data_bytes(&toast));
	if (toast.ttc_flags & TOAST_NEEDS_CHANGE)
		packed = heap_form_tuple(descriptor, values, nulls);
	toast_tuple_cleanup(&toast);
	return packed;
}

static void
append_field(AcikvValue *value, uint16 flag, AkvSlice field)
{
	size_t size = value->slice.size + field.size;
	char *copy = palloc(size);

	memcpy(copy, value->slice.data, value->slice.size);
	memcpy(copy + value->slice.size, field.data, field.size);
	*(uint16 *) copy |= flag;
	if (value->allocated != NULL)
		pfree(value->allocated);
	*value = (AcikvValue){{copy, size}, copy};
}

AcikvValue
acikv_row_form(Relation relation, HeapTuple tuple, AcikvRowId origin)
{
	HeapTuple packed = NULL;

	if (unlikely(HeapTupleHasExternal(tuple) || tuple->t_len > TOAST_TUPLE_THRESHOLD))
		packed = pack_tuple(relation, tuple);
	if (packed != NULL)
		tuple = packed;

	HeapTupleHeader header = tuple->t_data;

	header->t_infomask = (header->t_infomask & ~HEAP_XACT_MASK) | HEAP_XMAX_INVALID;
	header->t_infomask2 &= ~HEAP2_XACT_MASK;

	AcikvValue value = {{(char *) header + AKV_HEADROOM, tuple->t_len - AKV_HEADROOM}, packed};
	AcikvKey key;

	if (origin != ACIKV_NO_ROW_ID)
		append_field(&value, ACIKV_HAS_ORIGIN, acikv_key_set(&key, origin));
	return value;
}

void
acikv_row_add_subxid(AcikvValue *value, TransactionId subxid)
{
	append_field(value, ACIKV_HAS_SUBXID, (AkvSlice){&subxid, sizeof(subxid)});
}
