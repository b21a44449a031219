/* Keeps the WAL flushed behind a stream of small weak commits, which makes them cheaper. */
#ifndef ACIKV_WALFLUSH_H
#define ACIKV_WALFLUSH_H

#include "akv_host.h"

/* After a weak commit's record.  Waits for nothing and raises nothing. */
void acikv_wal_note_commit(AkvStamp stamp);

/* In the worker, whenever it wakes. */
void acikv_wal_catch_up(void);

#endif
