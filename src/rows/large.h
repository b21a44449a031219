/* Writes, frees and reads the values that are stored apart from their rows. */
#ifndef ACIKV_LARGE_H
#define ACIKV_LARGE_H

#include "executor/tuptable.h"

#include "rows/reader.h"
#include "table/out_of_line.h"

/* How a row is being written.  Its values are written in the same way. */
typedef struct AcikvWriter
{
	Relation table;
	AcikvNote note;		  /* for the transaction's set, after acikv_xact_prepare_write() */
	AkvStamp loaded_as;	  /* unless this is set: then they commit at once, with this stamp */
	Relation predecessor; /* in a rewrite, the table whose values keep their ids; else NULL */
} AcikvWriter;

/*
 * Stores the values that must leave a tuple, and returns what is left: the tuple itself, or a new
 * one.  Its pointers name the table, and can be detoasted at once.  `old` is the version that it
 * replaces, or NULL; the caller holds that row's lock.  What is not kept of `old` is freed.
 */
HeapTuple acikv_large_store(const AcikvWriter *writer, HeapTuple tuple, HeapTuple old);

/* Frees the values of a version that the transaction has just deleted. */
void acikv_large_free(const AcikvWriter *writer, HeapTuple old);

/* Whether any version of a value is in a keyspace, which may be 0, or in a set. */
bool acikv_large_id_is_used(AkvKeyspace keyspace, Oid id);

/* An id that neither keyspace uses, and that no one else is given.  Each may be 0. */
Oid acikv_large_new_id(AkvKeyspace keyspace, AkvKeyspace other);

/* Copies `length` of a value's stored bytes from `offset` on.  Raises if they are gone. */
void acikv_large_read(Relation table, Oid id, size_t offset, size_t length, char *destination);

/*
 * Nothing keeps the values of a version that no snapshot of ours sees.  This copies those of some
 * columns into the slot's tuple, or returns false if they are gone, and so the version too.
 * `columns` is offset by FirstLowInvalidHeapAttributeNumber.
 */
bool acikv_large_hold(Relation table, TupleTableSlot *slot, const Bitmapset *columns);

/* The same for a constraint's check, which may go on to compute the row's index entries. */
bool acikv_large_hold_indexed(Relation table, TupleTableSlot *slot);

/* For a reader that skips damaged pages: takes out the rows whose values lie on one, and warns. */
void acikv_large_drop_damaged(AcikvReader *reader, AkvBatch *batch);

#endif
