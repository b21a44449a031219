/* The read locks of acikv.concurrency = ss2pl.  A conflict raises a serialization failure. */
#ifndef ACIKV_SS2PL_H
#define ACIKV_SS2PL_H

#include "table/row.h"

/* Locks a version that was just read, unless it is our own. */
void acikv_ss2pl_lock_row(Relation relation, const AkvBatch *batch, const AkvRow *row);

/* Locks the row ids from `first` on, whether or not they are in use. */
void acikv_ss2pl_lock_from(Relation relation, AcikvRowId first);

/* Every transaction, in whichever mode, calls this after it has written a row under a new id. */
void acikv_ss2pl_note_new_row(Relation relation, AkvKeyspace keyspace);

/* Call after acikv_xact_init(), so that the last check comes before the set is published. */
void acikv_ss2pl_init(void);

#endif
