/*
 * The row in which a unique key was last found, by the key's hash.  It may be any row, or none, so
 * whoever follows a bookmark checks what is there, and writers have nothing to tell.
 */
#ifndef ACIKV_BOOKMARKS_H
#define ACIKV_BOOKMARKS_H

#include "table/tid.h"

/* ACIKV_NO_ROW_ID if there is none. */
AcikvRowId acikv_bookmark_find(uint64 hash);

void acikv_bookmark_set(uint64 hash, AcikvRowId row_id);

void acikv_bookmarks_request(void);
void acikv_bookmarks_startup(void);

#endif
