/* Makes and drops a relfilenode's file, anchor page and keyspaces, in step with its transaction. */
#ifndef ACIKV_CREATE_DROP_H
#define ACIKV_CREATE_DROP_H

#include "utils/rel.h"

#include "cluster/label.h"
#include "compat/storage.h"
#include "table/table.h"

/* Callbacks of the access method. */
void acikv_relation_set_new_filelocator(Relation relation, const RelFileLocator *node,
										char persistence, TransactionId *frozen_xid,
										MultiXactId *min_multi);
void acikv_relation_nontransactional_truncate(Relation relation);

/*
 * For SET TABLESPACE: makes the storage of `node`, whose row ids go on from the relation's, and
 * returns its empty keyspaces.  The relation's present storage lasts until commit.
 */
AcikvKeyspaces acikv_storage_move(Relation relation, const RelFileLocator *node);

/* An empty keyspace for a file that PostgreSQL has copied.  It goes if the transaction fails. */
AkvKeyspace acikv_storage_for_copy(const AcikvLabel *label);

/* The keyspace for a table's large values, which it makes if need be. */
AkvKeyspace acikv_storage_for_values(Relation relation);

/* For a locked table that is becoming a view: drops any keyspaces when the transaction commits. */
void acikv_storage_drop(Oid relid);

/* Whether this transaction will drop the keyspace if it commits. */
bool acikv_storage_is_doomed(AkvKeyspace keyspace);

void acikv_storage_init(void);

#endif
