/* Turns tuples into values and reads values back.  row.h describes the format. */
#include "postgres.h"

#include "utils/memutils.h"

#include "table/row.h"

/* A row must fit one palloc chunk, together with the headers and fields around it. */
#define MAX_ROW_BYTES (MaxAllocSize - 16384)

StaticAssertDecl(offsetof(HeapTupleHeaderData, t_infomask2) == AKV_HEADROOM,
				 "a value must begin where the engine's headroom ends");
StaticAssertDecl(((ACIKV_HAS_ORIGIN | ACIKV_HAS_SUBXID) & ~HEAP2_XACT_MASK) == 0,
				 "heap must clear our bits");
StaticAssertDecl(sizeof(AcikvNote) == sizeof(AkvNote), "a note must fill the engine's note");
StaticAssertDecl(sizeof(AcikvForward) == 1 + ACIKV_KEY_BYTES, "tombstones are stored unpadded");

uint64 acikv_own_pointer_reads;

/* Where a row's list of pointers ends and its origin begins, whether or not it has either. */
static const char *
origin_place(const AkvBatch *batch, const AkvRow *row)
{
	uint16 flags = acikv_row_header(batch, row)->t_infomask2;

	return batch->bytes + row->value_offset + row->value_size -
		   ((flags & ACIKV_HAS_SUBXID) ? sizeof(TransactionId) : 0) -
		   ((flags & ACIKV_HAS_ORIGIN) ? ACIKV_KEY_BYTES : 0);
}

AcikvRowId
acikv_row_lock_id(const AkvBatch *batch, const AkvRow *row)
{
	if (acikv_row_header(batch, row)->t_infomask2 & ACIKV_HAS_ORIGIN)
		return acikv_key_row_id(origin_place(batch, row));
	return acikv_row_id(batch, row);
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
						errdetail("Columns with STORAGE PLAIN are stored together.")));
}

void
acikv_pointers_find(AcikvPointers *pointers, TupleDesc descriptor, HeapTuple tuple)
{
	Datum values[MaxHeapAttributeNumber];
	bool nulls[MaxHeapAttributeNumber];

	pointers->count = 0;
	if (!HeapTupleHasExternal(tuple))
		return;
	heap_deform_tuple(tuple, descriptor, values, nulls);
	for (int i = 0; i < descriptor->natts; i++)
	{
		const char *value = DatumGetPointer(values[i]);

		if (nulls[i] || TupleDescAttr(descriptor, i)->attlen != -1 || !VARATT_IS_EXTERNAL(value))
			continue;
		Assert(VARATT_IS_EXTERNAL_ONDISK(value));
		pointers->offsets[pointers->count++] = value - (char *) tuple->t_data;
	}
}

void
acikv_pointers_of_row(AcikvPointers *pointers, const AkvBatch *batch, const AkvRow *row)
{
	pointers->count = 0;
	if (!acikv_row_has_pointers(batch, row))
		return;

	const char *end = origin_place(batch, row) - sizeof(pointers->count);

	memcpy(&pointers->count, end, sizeof(pointers->count));
	memcpy(pointers->offsets, end - pointers->count * sizeof(uint32),
		   pointers->count * sizeof(uint32));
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

static pg_noinline void
append_pointers(AcikvValue *value, Relation relation, HeapTuple tuple)
{
	AcikvPointers pointers;

	acikv_pointers_find(&pointers, RelationGetDescr(relation), tuple);
	append_field(value, 0, (AkvSlice){pointers.offsets, pointers.count * sizeof(uint32)});
	append_field(value, 0, (AkvSlice){&pointers.count, sizeof(pointers.count)});
}

AcikvValue
acikv_row_form(Relation relation, HeapTuple tuple, AcikvRowId origin)
{
	HeapTupleHeader header = tuple->t_data;

	check_row_size(tuple->t_len);
	acikv_reset_xact_bits(header);

	AcikvValue value = {{(char *) header + AKV_HEADROOM, tuple->t_len - AKV_HEADROOM}, NULL};
	AcikvKey key;

	if (unlikely(HeapTupleHasExternal(tuple)))
		append_pointers(&value, relation, tuple);
	if (origin != ACIKV_NO_ROW_ID)
		append_field(&value, ACIKV_HAS_ORIGIN, acikv_key_set(&key, origin));
	return value;
}

void
acikv_row_add_subxid(AcikvValue *value, TransactionId subxid)
{
	append_field(value, ACIKV_HAS_SUBXID, (AkvSlice){&subxid, sizeof(subxid)});
}
