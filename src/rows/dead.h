/* Which rows an index may forget. */
#ifndef ACIKV_DEAD_H
#define ACIKV_DEAD_H

#include "rows/reader.h"

/*
 * Who has deleted a row and committed: ACIKV_NOT_DELETED if nobody, 0 if it has no version at all.
 */
AkvStamp acikv_row_deleted_by(Relation table, AcikvRowId row_id);

/* A delete below this is durable, and every snapshot that can read the table sees it. */
AkvStamp acikv_dead_horizon(Relation table);

/* The same for one delete.  Cheaper, and may lag. */
bool acikv_delete_is_final(Relation table, AkvStamp deleted_by);

/* Whether nothing but a persist is needed to make a delete final. */
bool acikv_delete_is_seen_by_all(Relation table, AkvStamp deleted_by);

#endif
