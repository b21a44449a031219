/*
 * The engine's calls that change the store, each followed by its record if rows are being logged.
 */
#ifndef ACIKV_LOGGED_H
#define ACIKV_LOGGED_H

#include "utils/rel.h"

#include "cluster/label.h"

/* True for a permanent table's, and for an unlogged table's that release 1.0 made. */
bool acikv_keyspace_is_logged(AkvKeyspace keyspace);

/* These raise. */
AkvKeyspace acikv_logged_create(const AcikvLabel *label);
void acikv_logged_load(AkvKeyspace keyspace, AkvSlice key, AkvSlice value, AkvStamp stamp,
					   bool deleted);

/* This does not, and takes a client so that it can be used while the store is being opened. */
AkvStatus acikv_logged_drop(AkvClient *client, AkvKeyspace keyspace);

/* Ends the snapshots on standbys that may need what was deleted or replaced below `horizon`. */
void acikv_log_conflict(Relation table, AkvStamp horizon);

/* Logs the last write to each key of the client's sealed set, and its locks if asked to. */
void acikv_log_set(AkvStamp stamp, bool with_locks);

#endif
