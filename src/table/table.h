/* A relation's keyspaces and its row ids, as its anchor page names them. */
#ifndef ACIKV_TABLE_H
#define ACIKV_TABLE_H

#include "port/atomics.h"
#include "storage/smgr.h"
#include "utils/rel.h"

#include "base/failure.h"
#include "compat/storage.h"
#include "table/tid.h"

/* The access method's callbacks.  Its handler sets this, so before any relation has them. */
extern const struct TableAmRoutine *acikv_routine;

/* Whether a table access method is this one. */
bool acikv_is_method(Oid method);

bool acikv_is_table(Relation relation);

/* The same without opening or locking the relation; false if there is none. */
bool acikv_is_table_oid(Oid relid);

/* The OIDs of any relation and of its partitions, if it has some.  Takes no locks. */
List *acikv_with_partitions(Oid relid);

typedef struct AcikvKeyspaces
{
	AkvKeyspace rows;
	AkvKeyspace values; /* or 0 */
} AcikvKeyspaces;

/*
 * Makes keyspaces and the anchor that names them, in an empty file.  `creator` is the transaction
 * whose abort takes the file away, or 0.  The caller holds the storage lock.
 */
AcikvKeyspaces acikv_table_create(SMgrRelation file, char persistence, AkvStamp creator,
								  AcikvRowId first_row_id, bool with_values);

/* Tries both, whatever fails.  Never raises once the backend has used the store. */
AkvStatus acikv_keyspaces_drop(AcikvKeyspaces keyspaces);

/*
 * The relation is moving to keyspace `successor` and keeps its indexes.  Until the transaction
 * ends, row ids used there are used up here too, since a rollback leaves their index entries.
 */
void acikv_table_link(Relation relation, AkvKeyspace successor);

/* Call when the transaction has ended. */
void acikv_table_forget_links(void);

/* Swaps the keyspaces at once for an empty one, which it returns.  Row ids start again. */
AcikvKeyspaces acikv_table_reset(Relation relation);

/* Whether the store can serve this relation, or why not. */
bool acikv_table_is_usable(Relation relation, AcikvFailure *failure);

/* The same for VACUUM and ANALYZE, which must go on to other tables: warns if it cannot. */
bool acikv_table_can_be_maintained(Relation relation, const char *command);

/* Cheap after the first call.  Raises if the store cannot serve this relation. */
AkvKeyspace acikv_table_keyspace(Relation relation);

/* The keyspace for large values, or 0 if there is none yet.  Writes nothing; cheap unless 0. */
AkvKeyspace acikv_table_value_keyspace(Relation relation);

/* Makes it, unless another backend just has.  It lasts as long as the rows' keyspace. */
AkvKeyspace acikv_table_add_value_keyspace(Relation relation);

/* Call at each write.  True unless the last call here had the same XID, and sometimes even then. */
bool acikv_table_meets_writer(Relation relation, TransactionId writer);

/* Call at each delete, and each move of a row. */
void acikv_table_note_delete(Relation relation);

/* Stamps above those of the table's deletes, and of all its writes.  Not for recovery. */
AkvStamp acikv_table_deletes_end(Relation relation);
AkvStamp acikv_table_writes_end(Relation relation);

/* Whether everyone who has written to the table has ended and been persisted. */
bool acikv_table_is_durable(AkvKeyspace keyspace);

/* A shared word for the time of the last weak commit, 0 at first.  NULL if the keyspace is gone. */
pg_atomic_uint64 *acikv_table_commit_clock(AkvKeyspace keyspace);

/* Autovacuum leaves a table alone until the horizon moves or row ids reach this end. */
typedef struct AcikvVacuumPause
{
	AkvStamp horizon;
	AcikvRowId row_id_end;
} AcikvVacuumPause;

/* Shared, and zero at first.  VACUUM's lock on the relation guards it. */
AcikvVacuumPause *acikv_table_vacuum_pause(Relation relation);

/* The first of some consecutive row ids that this relfilenode has never had, crashes included. */
AcikvRowId acikv_table_new_row_ids(Relation relation, int count);

static inline AcikvRowId
acikv_table_new_row_id(Relation relation)
{
	return acikv_table_new_row_ids(relation, 1);
}

/* Every row id handed out so far is below this. */
AcikvRowId acikv_table_row_id_end(Relation relation);

/* Never hands out a row id below `end` from now on. */
void acikv_table_skip_row_ids(Relation relation, AcikvRowId end);

#endif
