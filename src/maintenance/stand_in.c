/*
 * ANALYZE keeps a copy of each row in its sample, and a row of format 1 holds all of its values.
 * So it is given pointers instead, which lead back into the row.  Few are followed: most statistics
 * need only a large value's size.  ANALYZE's snapshot keeps the version that was sampled.
 */
#include "postgres.h"

#include "utils/hsearch.h"

#include "maintenance/stand_in.h"
#include "rows/large.h"
#include "rows/row_version.h"
#include "table/tuple_slot.h"

typedef struct StandIn
{
	Oid id; /* the hash key */
	Oid table;
	AcikvRowId row_id;
	AkvStamp stamp;
	AttrNumber column;
} StandIn;

typedef struct SampledRow
{
	AcikvOutlet outlet;
	Relation table;
	AcikvRowId row_id;
	AkvStamp stamp;
} SampledRow;

static HTAB *stand_ins;

static void
forget_stand_ins(void *argument)
{
	stand_ins = NULL;
}

static void
begin_stand_ins(void)
{
	HASHCTL layout = {
		.keysize = sizeof(Oid), .entrysize = sizeof(StandIn), .hcxt = CurrentMemoryContext};
	MemoryContextCallback *callback = palloc0(sizeof(MemoryContextCallback));

	callback->func = forget_stand_ins;
	MemoryContextRegisterResetCallback(CurrentMemoryContext, callback);
	stand_ins = hash_create("acikv stand-ins", 256, &layout, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
}

static Oid
add_stand_in(AcikvOutlet *outlet, const AcikvLeaver *leaver)
{
	const SampledRow *row = (const SampledRow *) outlet;
	Oid id = acikv_large_new_id(acikv_table_value_keyspace(row->table), 0);

	if (stand_ins == NULL)
		begin_stand_ins();
	*(StandIn *) hash_search(stand_ins, &id, HASH_ENTER, NULL) =
		(StandIn){id, RelationGetRelid(row->table), row->row_id, row->stamp, leaver->column};
	return id;
}

void
acikv_stand_in_for_values(Relation table, TupleTableSlot *slot, AkvStamp stamp)
{
	HeapTuple tuple = ExecFetchSlotHeapTuple(slot, false, NULL);

	if (tuple->t_len <= TOAST_TUPLE_THRESHOLD)
		return;

	SampledRow row = {{.take = add_stand_in}, table, acikv_tid_row_id(&tuple->t_self), stamp};
	HeapTuple small = acikv_shrink_tuple(table, tuple, tuple, &row.outlet);

	if (small != tuple)
		acikv_slot_store(slot, small, true);
}

static unsigned
judge_sampled(void *argument, AkvSlice key, const AkvVersion *version)
{
	const StandIn *stand_in = argument;

	return version->stamp == stand_in->stamp && !(version->flags & AKV_DELETED) ? AKV_TAKE
																				: AKV_OLDER;
}

/* Empty if the version is gone.  Lies in the scratch batch. */
static AkvSlice
read_sampled(Relation table, StandIn *stand_in)
{
	AkvBatch *batch = acikv_scratch_batch();
	AcikvReader reader;
	HeapTupleData tuple;
	bool is_null;

	acikv_reader_init(&reader, table, NULL);
	reader.view = (AkvView){.judge = judge_sampled, .argument = stand_in};
	acikv_read_row(&reader, stand_in->row_id, batch);
	if (batch->count == 0)
		return (AkvSlice){0};
	acikv_reader_tuple(&reader, batch, batch->rows, &tuple);

	Datum value = heap_getattr(&tuple, stand_in->column, RelationGetDescr(table), &is_null);

	if (is_null || VARATT_IS_EXTERNAL(DatumGetPointer(value)))
		return (AkvSlice){0};
	return acikv_stored_bytes((struct varlena *) DatumGetPointer(value));
}

bool
acikv_stand_in_read(Relation table, Oid id, size_t offset, size_t length, char *destination)
{
	StandIn *stand_in = stand_ins != NULL ? hash_search(stand_ins, &id, HASH_FIND, NULL) : NULL;

	if (stand_in == NULL || stand_in->table != RelationGetRelid(table))
		return false;

	AkvSlice bytes = read_sampled(table, stand_in);

	if (bytes.data == NULL || bytes.size < offset + length)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("ANALYZE of acikv table \"%s\" has changed a row of its own sample",
					   RelationGetRelationName(table)));
	memcpy(destination, (const char *) bytes.data + offset, length);
	acikv_scratch_trim();
	return true;
}
