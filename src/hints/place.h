/*
 * Places between the entries of a B-tree, which sorts them by key and then by row id.
 *
 * A place does not depend on pages, and holds no pointer, so it can lie in shared memory.
 */
#ifndef ACIKV_PLACE_H
#define ACIKV_PLACE_H

#include "fmgr.h"

#include "table/table.h"

#define ACIKV_PLACE_COLUMNS 6
#define ACIKV_PLACE_BYTES 64

typedef struct AcikvKeyColumn
{
	FmgrInfo *compare;
	Oid collation;
	int16 options; /* INDOPTION_* */
	int16 length;
	bool by_value;
} AcikvKeyColumn;

/* How an index sorts. */
typedef struct AcikvKeyOrder
{
	int count;
	AcikvKeyColumn columns[ACIKV_PLACE_COLUMNS];
} AcikvKeyOrder;

/* Before or after all entries that begin with some values; or, with a whole key, before a row. */
typedef struct AcikvPlace
{
	uint8 count;
	uint8 nulls; /* a bit for each column */
	bool after;
	AcikvRowId row_id;				   /* or ACIKV_NO_ROW_ID */
	Datum values[ACIKV_PLACE_COLUMNS]; /* offsets into `bytes` for those not passed by value */
	char bytes[ACIKV_PLACE_BYTES];
} AcikvPlace;

typedef struct AcikvRange
{
	AcikvPlace from;
	AcikvPlace to;
} AcikvRange;

/* Whether an index is a B-tree on few plain columns, and sorts without running a user's code. */
bool acikv_index_has_places(Relation index);

/* The order lasts for as long as the index is open. */
void acikv_key_order_init(AcikvKeyOrder *order, Relation index);

/* The place before the entries that begin so.  It leaves out the values that do not fit. */
void acikv_place_init(AcikvPlace *place, const AcikvKeyOrder *order, const Datum *values,
					  const bool *nulls, int count);

/* The range around one entry.  False if its key does not fit, so that it may hold others too. */
bool acikv_range_init(AcikvRange *range, const AcikvKeyOrder *order, const Datum *values,
					  const bool *nulls, AcikvRowId row_id);

/* Negative if `a` comes first.  `shared` gets the number of leading columns that are equal. */
int acikv_place_compare_columns(const AcikvKeyOrder *order, const AcikvPlace *a,
								const AcikvPlace *b, int *shared);

static inline bool
acikv_place_precedes(const AcikvKeyOrder *order, const AcikvPlace *a, const AcikvPlace *b)
{
	int shared;

	return acikv_place_compare_columns(order, a, b, &shared) < 0;
}

static inline int
acikv_place_shared_columns(const AcikvKeyOrder *order, const AcikvPlace *a, const AcikvPlace *b)
{
	int shared;

	(void) acikv_place_compare_columns(order, a, b, &shared);
	return shared;
}

static inline bool
acikv_place_is_null(const AcikvPlace *place, int column)
{
	return place->nulls & (1 << column);
}

static inline Datum
acikv_place_value(const AcikvPlace *place, const AcikvKeyOrder *order, int column)
{
	Datum value = place->values[column];

	return order->columns[column].by_value ? value : PointerGetDatum(place->bytes + value);
}

#endif
