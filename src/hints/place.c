/* Makes and compares places in a B-tree. */
#include "postgres.h"

#include "access/genam.h"
#include "access/nbtree.h"
#include "catalog/pg_am_d.h"
#include "catalog/pg_type_d.h"

#include "hints/place.h"

/*
 * Arrays, ranges and records sort by their members' functions.  A name is stored as another type.
 */
static bool
sorts_by_itself(Relation index, int column)
{
	Oid type = index->rd_opcintype[column];

	return index_getprocid(index, column + 1, BTORDER_PROC) < FirstGenbkiObjectId &&
		   (type == ANYENUMOID || !IsPolymorphicType(type)) && type != RECORDOID && type != NAMEOID;
}

bool
acikv_index_has_places(Relation index)
{
	int count = IndexRelationGetNumberOfKeyAttributes(index);

	if (index->rd_rel->relam != BTREE_AM_OID || count > ACIKV_PLACE_COLUMNS)
		return false;
	for (int i = 0; i < count; i++)
		if (index->rd_index->indkey.values[i] <= 0 || !sorts_by_itself(index, i))
			return false;
	return true;
}

void
acikv_key_order_init(AcikvKeyOrder *order, Relation index)
{
	order->count = IndexRelationGetNumberOfKeyAttributes(index);
	for (int i = 0; i < order->count; i++)
	{
		Form_pg_attribute attribute = TupleDescAttr(RelationGetDescr(index), i);

		order->columns[i] = (AcikvKeyColumn){
			.compare = index_getprocinfo(index, i + 1, BTORDER_PROC),
			.collation = index->rd_indcollation[i],
			.options = index->rd_indoption[i],
			.length = attribute->attlen,
			.by_value = attribute->attbyval,
		};
	}
}

/* Too many for a place if the value is toasted. */
static Size
bytes_needed(const AcikvKeyColumn *column, const char *value)
{
	if (column->length > 0)
		return column->length;
	if (column->length != -1 || VARATT_IS_EXTERNAL(value) || VARATT_IS_COMPRESSED(value))
		return ACIKV_PLACE_BYTES + 1;
	return VARSIZE_ANY(value);
}

void
acikv_place_init(AcikvPlace *place, const AcikvKeyOrder *order, const Datum *values,
				 const bool *nulls, int count)
{
	Size used = 0;

	place->nulls = 0;
	place->after = false;
	place->row_id = ACIKV_NO_ROW_ID;
	for (place->count = 0; place->count < count; place->count++)
	{
		int i = place->count;

		place->nulls |= nulls[i] << i;
		place->values[i] = nulls[i] ? 0 : values[i];
		if (nulls[i] || order->columns[i].by_value)
			continue;

		Size size = bytes_needed(&order->columns[i], DatumGetPointer(values[i]));

		if (used + size > ACIKV_PLACE_BYTES)
			return;
		memcpy(place->bytes + used, DatumGetPointer(values[i]), size);
		place->values[i] = used;
		used += MAXALIGN(size);
	}
}

bool
acikv_range_init(AcikvRange *range, const AcikvKeyOrder *order, const Datum *values,
				 const bool *nulls, AcikvRowId row_id)
{
	acikv_place_init(&range->from, order, values, nulls, order->count);
	range->to = range->from;
	range->to.after = range->from.count < order->count;
	if (range->to.after)
		return false;
	range->from.row_id = row_id;
	range->to.row_id = row_id + 1;
	return true;
}

static int
compare_column(const AcikvKeyOrder *order, const AcikvPlace *a, const AcikvPlace *b, int i)
{
	const AcikvKeyColumn *column = &order->columns[i];

	if (acikv_place_is_null(a, i) || acikv_place_is_null(b, i))
	{
		int nulls_last = acikv_place_is_null(a, i) - acikv_place_is_null(b, i);

		return (column->options & INDOPTION_NULLS_FIRST) ? -nulls_last : nulls_last;
	}

	int result = DatumGetInt32(FunctionCall2Coll(column->compare, column->collation,
												 acikv_place_value(a, order, i),
												 acikv_place_value(b, order, i)));

	if (column->options & INDOPTION_DESC)
		INVERT_COMPARE_RESULT(result);
	return result;
}

/* A row id counts as one more column. */
static int
depth(const AcikvPlace *place)
{
	return place->count + (place->row_id != ACIKV_NO_ROW_ID);
}

int
acikv_place_compare_columns(const AcikvKeyOrder *order, const AcikvPlace *a, const AcikvPlace *b,
							int *shared)
{
	for (*shared = 0; *shared < Min(a->count, b->count); ++*shared)
	{
		int result = compare_column(order, a, b, *shared);

		if (result != 0)
			return result;
	}
	if (depth(a) < depth(b))
		return a->after ? 1 : -1;
	if (depth(a) > depth(b))
		return b->after ? -1 : 1;
	if (a->row_id != b->row_id)
		return a->row_id < b->row_id ? -1 : 1;
	return a->after - b->after;
}
