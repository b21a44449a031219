/* Chooses which of a tuple's values to compress, and which to take out of it. */
#ifndef ACIKV_OUT_OF_LINE_H
#define ACIKV_OUT_OF_LINE_H

#include "access/heaptoast.h"
#include "utils/rel.h"

#include "table/chunk.h"

/* A value that is leaving its tuple. */
typedef struct AcikvLeaver
{
	AttrNumber column;
	AkvSlice bytes;
	varatt_external former; /* the pointer that it was fetched from, or zeros */
} AcikvLeaver;

/* Where values go.  A user puts this first in a struct of its own. */
typedef struct AcikvOutlet
{
	bool compress;

	/* Returns the id under which the table will find the value. */
	Oid (*take)(struct AcikvOutlet *outlet, const AcikvLeaver *leaver);

	/* For each value of the old tuple that the new one does not keep. */
	void (*release)(struct AcikvOutlet *outlet, varatt_external pointer);
} AcikvOutlet;

/* Whether heap would look at this tuple's values before storing it. */
static inline bool
acikv_tuple_is_large(HeapTuple tuple)
{
	return HeapTupleHasExternal(tuple) || tuple->t_len > TOAST_TUPLE_THRESHOLD;
}

/*
 * Returns the tuple as it is to be stored: itself, or a new one.  A pointer stays only if `old`,
 * which may be NULL, has it in the same column.  The values behind all others are copied.
 */
HeapTuple acikv_shrink_tuple(Relation table, HeapTuple tuple, HeapTuple old, AcikvOutlet *outlet);

/* A new tuple with these columns, and the system columns of `model`. */
HeapTuple acikv_tuple_refill(TupleDesc descriptor, HeapTuple model, Datum *values, bool *nulls);

#endif
