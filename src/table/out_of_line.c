/*
 * Makes heap's choices, so that STORAGE, COMPRESSION and toast_tuple_target mean the same here.
 * PostgreSQL's helpers do the rest, except those that need a TOAST table.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/toast_compression.h"
#include "access/toast_helper.h"

#include "table/out_of_line.h"

typedef struct Shrinker
{
	ToastTupleContext toast;
	TupleDesc descriptor;
	AcikvOutlet *outlet;
	Size header_bytes;

	Datum values[MaxHeapAttributeNumber];
	bool nulls[MaxHeapAttributeNumber];
	Datum old_values[MaxHeapAttributeNumber];
	bool old_nulls[MaxHeapAttributeNumber];
	ToastAttrInfo attributes[MaxHeapAttributeNumber];
} Shrinker;

static struct varlena *
form_pointer(Oid table, Oid id, const struct varlena *value)
{
	struct varlena *pointer = palloc(TOAST_POINTER_SIZE);
	int32 stored_bytes = (int32) acikv_stored_bytes(value).size;
	varatt_external fields = {.va_rawsize = stored_bytes + VARHDRSZ,
							  .va_extinfo = stored_bytes,
							  .va_valueid = id,
							  .va_toastrelid = table};

	if (VARATT_IS_COMPRESSED(value))
	{
		fields.va_rawsize = (int32) VARDATA_COMPRESSED_GET_EXTSIZE(value) + VARHDRSZ;
		VARATT_EXTERNAL_SET_SIZE_AND_COMPRESS_METHOD(fields, stored_bytes,
													 VARDATA_COMPRESSED_GET_COMPRESS_METHOD(value));
	}
	SET_VARTAG_EXTERNAL(pointer, VARTAG_ONDISK);
	memcpy(VARDATA_EXTERNAL(pointer), &fields, sizeof(fields));
	return pointer;
}

static void
take_out(Shrinker *shrinker, int index)
{
	ToastAttrInfo *attribute = &shrinker->attributes[index];
	struct varlena *value = (struct varlena *) DatumGetPointer(shrinker->values[index]);
	AcikvLeaver leaver = {.column = (AttrNumber) (index + 1), .bytes = acikv_stored_bytes(value)};

	if (attribute->tai_oldexternal != NULL && VARATT_IS_EXTERNAL_ONDISK(attribute->tai_oldexternal))
		leaver.former = acikv_pointer_read(attribute->tai_oldexternal);

	Oid id = shrinker->outlet->take(shrinker->outlet, &leaver);

	shrinker->values[index] =
		PointerGetDatum(form_pointer(RelationGetRelid(shrinker->toast.ttc_rel), id, value));
	if (attribute->tai_colflags & TOASTCOL_NEEDS_FREE)
		pfree(value);
	attribute->tai_colflags |= TOASTCOL_IGNORE | TOASTCOL_NEEDS_FREE;
	shrinker->toast.ttc_flags |= TOAST_NEEDS_CHANGE | TOAST_NEEDS_FREE;
}

static void
compress(Shrinker *shrinker, int index)
{
	if (shrinker->outlet->compress &&
		TupleDescAttr(shrinker->descriptor, index)->attstorage != TYPSTORAGE_EXTERNAL)
		toast_tuple_try_compression(&shrinker->toast, index);
	else
		shrinker->attributes[index].tai_colflags |= TOASTCOL_INCOMPRESSIBLE;
}

/*
 * The largest value that is left of one kind, or -1 if there is none or the tuple is small enough.
 */
static int
next_victim(Shrinker *shrinker, Size target_bytes, bool to_compress, bool storage_is_main)
{
	Size data_bytes =
		heap_compute_data_size(shrinker->descriptor, shrinker->values, shrinker->nulls);

	if (shrinker->header_bytes + data_bytes <= target_bytes)
		return -1;
	return toast_tuple_find_biggest_attribute(&shrinker->toast, to_compress, storage_is_main);
}

static void
shrink(Shrinker *shrinker)
{
	Size target = RelationGetToastTupleTarget(shrinker->toast.ttc_rel, (int) TOAST_TUPLE_TARGET);
	int index;

	while ((index = next_victim(shrinker, target, true, false)) >= 0)
	{
		compress(shrinker, index);
		if (shrinker->header_bytes + shrinker->attributes[index].tai_size > target)
			take_out(shrinker, index);
	}
	while ((index = next_victim(shrinker, target, false, false)) >= 0)
		take_out(shrinker, index);
	while ((index = next_victim(shrinker, target, true, true)) >= 0)
		compress(shrinker, index);
	while ((index = next_victim(shrinker, TOAST_TUPLE_TARGET_MAIN, false, true)) >= 0)
		take_out(shrinker, index);
}

/* Clears the flag too, on which PostgreSQL's cleanup would delete them from a TOAST table. */
static void
release_replaced(Shrinker *shrinker)
{
	if (!(shrinker->toast.ttc_flags & TOAST_NEEDS_DELETE_OLD))
		return;
	shrinker->toast.ttc_flags &= ~TOAST_NEEDS_DELETE_OLD;
	for (int i = 0; i < shrinker->descriptor->natts; i++)
		if (shrinker->attributes[i].tai_colflags & TOASTCOL_NEEDS_DELETE_OLD)
			shrinker->outlet->release(shrinker->outlet,
									  acikv_pointer_read(DatumGetPointer(shrinker->old_values[i])));
}

static void
begin_shrinking(Shrinker *shrinker, Relation table, HeapTuple tuple, HeapTuple old)
{
	TupleDesc descriptor = RelationGetDescr(table);

	shrinker->descriptor = descriptor;
	shrinker->toast = (ToastTupleContext){.ttc_rel = table,
										  .ttc_values = shrinker->values,
										  .ttc_isnull = shrinker->nulls,
										  .ttc_attr = shrinker->attributes};
	heap_deform_tuple(tuple, descriptor, shrinker->values, shrinker->nulls);
	if (old != NULL)
	{
		heap_deform_tuple(old, descriptor, shrinker->old_values, shrinker->old_nulls);
		shrinker->toast.ttc_oldvalues = shrinker->old_values;
		shrinker->toast.ttc_oldisnull = shrinker->old_nulls;
	}
	toast_tuple_init(&shrinker->toast);

	bool has_nulls = shrinker->toast.ttc_flags & TOAST_HAS_NULLS;

	shrinker->header_bytes =
		MAXALIGN(SizeofHeapTupleHeader + (has_nulls ? BITMAPLEN(descriptor->natts) : 0));
}

HeapTuple
acikv_shrink_tuple(Relation table, HeapTuple tuple, HeapTuple old, AcikvOutlet *outlet)
{
	Shrinker shrinker;

	shrinker.outlet = outlet;
	begin_shrinking(&shrinker, table, tuple, old);
	shrink(&shrinker);
	release_replaced(&shrinker);
	if (shrinker.toast.ttc_flags & TOAST_NEEDS_CHANGE)
		tuple = acikv_tuple_refill(shrinker.descriptor, tuple, shrinker.values, shrinker.nulls);
	toast_tuple_cleanup(&shrinker.toast);
	return tuple;
}

HeapTuple
acikv_tuple_refill(TupleDesc descriptor, HeapTuple model, Datum *values, bool *nulls)
{
	HeapTuple tuple = heap_form_tuple(descriptor, values, nulls);

	tuple->t_self = model->t_self;
	tuple->t_tableOid = model->t_tableOid;
	tuple->t_data->t_choice = model->t_data->t_choice;
	tuple->t_data->t_ctid = model->t_data->t_ctid;
	tuple->t_data->t_infomask &= ~HEAP_XACT_MASK;
	tuple->t_data->t_infomask |= model->t_data->t_infomask & HEAP_XACT_MASK;
	return tuple;
}
