/*
 * Rows that readers have found to be deleted or rolled back, so that the next need not ask the
 * store. That is final until a crash, so writers have nothing to tell.
 */
#ifndef ACIKV_DELETED_H
#define ACIKV_DELETED_H

#include "table/table.h"

/* Bounds on the stamp of a delete.  That of a row with no version at all is 0. */
typedef struct AcikvDeletion
{
	AkvStamp earliest;
	AkvStamp latest;
} AcikvDeletion;

bool acikv_deleted_find(AkvKeyspace keyspace, AcikvRowId row_id, AcikvDeletion *deletion);

/* The row must have had an index entry: an id that has none may yet get its row. */
void acikv_deleted_add(AkvKeyspace keyspace, AcikvRowId row_id, AkvStamp deleted_by);

void acikv_deleted_request(void);
void acikv_deleted_startup(void);

#endif
