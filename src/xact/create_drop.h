/* Makes and drops a relfilenode's file, anchor page and keyspace, in step with its transaction. */
#ifndef ACIKV_CREATE_DROP_H
#define ACIKV_CREATE_DROP_H

#include "utils/rel.h"

#include "akv_host.h"

/* Callbacks of the access method. */
void acikv_relation_set_new_filenode(Relation relation, const RelFileNode *node, char persistence,
									 TransactionId *frozen_xid, MultiXactId *min_multi);
void acikv_relation_nontransactional_truncate(Relation relation);

/*
 * For SET TABLESPACE: makes the storage of `node`, whose row ids go on from the relation's, and
 * returns its empty keyspace.  The relation's present file and keyspace last until commit.
 */
AkvKeyspace acikv_storage_move(Relation relation, const RelFileNode *node);

/* Drops an acikv table's keyspace when the transaction commits.  The table must be locked. */
void acikv_storage_drop(Oid relid);

/* Whether this transaction will drop the keyspace if it commits. */
bool acikv_storage_is_doomed(AkvKeyspace keyspace);

void acikv_storage_init(void);

#endif
