/* Puts records together and inserts them.  Whether they are needed is the caller's business. */
#ifndef ACIKV_WRITE_H
#define ACIKV_WRITE_H

#include "wal/entries.h"
#include "wal/records.h"

/* Returns the record's end. */
XLogRecPtr acikv_wal_insert(AcikvRecordKind kind, const void *data, size_t bytes);
XLogRecPtr acikv_wal_mark(AcikvMarkKind kind, uint64 number, XLogRecPtr position);

/* Entries are gathered into records of a moderate size.  One of another kind ends the record. */
void acikv_wal_add_entry(AcikvRecordKind kind, const AcikvEntry *entry);

/* Inserts what has been gathered, if anything, or forgets it. */
void acikv_wal_end_entries(void);
void acikv_wal_discard_entries(void);

#endif
