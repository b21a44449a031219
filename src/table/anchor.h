/* The anchor: the one page of an acikv relation's own file, which says where its rows are. */
#ifndef ACIKV_ANCHOR_H
#define ACIKV_ANCHOR_H

#include "storage/bufmgr.h"
#include "storage/smgr.h"
#include "utils/rel.h"

#include "akv_host.h"
#include "base/failure.h"
#include "compat/storage.h"

#define ACIKV_ANCHOR_BLOCK 0

/* On disk, after the page header. */
typedef struct AcikvAnchor
{
	uint32 magic;
	uint32 version;
	uint64 store_id;
	AkvKeyspace keyspace;
	Oid database;
	Oid relfilenode;
	uint64 row_id_end;	/* no row id from here on has been handed out */
	AkvKeyspace values; /* for large values, or 0 */
} AcikvAnchor;

/* Writes the anchor into an empty file. */
void acikv_anchor_create(SMgrRelation file, AkvKeyspace keyspace, AkvKeyspace values,
						 uint64 row_id_end, bool log);

/* Whether the file of a table of any access method starts with an anchor. */
bool acikv_anchor_exists(Relation relation);

/* Whether the relation is unlogged and was emptied by a crash. */
bool acikv_anchor_was_reset(Relation relation);

/*
 * Reads the anchor, and checks that the open store has this very relation's keyspace.  With
 * RBM_ZERO_ON_ERROR, a page that PostgreSQL rejects is a failure instead of an error.
 */
bool acikv_anchor_read(Relation relation, ReadBufferMode mode, AcikvAnchor *anchor,
					   AcikvFailure *failure);

/* Pins the page and locks it exclusively.  Here and above, `values` is 0 unless it exists. */
Buffer acikv_anchor_lock(Relation relation, AcikvAnchor *anchor);

/* Changes a locked anchor, with a WAL record if the relation needs one. */
void acikv_anchor_update(Relation relation, Buffer buffer, const AcikvAnchor *anchor);

/* Raises the row_id_end of a file that its relation has left.  It must not be a temporary one. */
void acikv_anchor_advance(RelFileLocator node, bool permanent, uint64 row_id_end);

#endif
