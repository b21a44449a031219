/* Reads a CHANGE record.  This calls nothing of PostgreSQL's, so that it can be fuzzed alone. */
#ifndef ACIKV_CHANGE_RECORD_H
#define ACIKV_CHANGE_RECORD_H

#include "wal/records.h"

/*
 * False unless the bytes are a record with the tuples that its action needs, each with a sound
 * header.  As with heap's records, only the WAL's checksum vouches for the columns.
 */
bool acikv_change_record_read(AkvSlice bytes, AcikvChangeRecord *record);

#endif
