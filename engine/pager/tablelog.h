/*
 * The page table on disk, and the steps of a persist that make it so.
 *
 * The log is a chain of pages from the superblock, newest first, each holding the checksum of the
 * next.  A persist puts a delta in front: the entries that changed.  When the deltas outgrow the
 * table it starts a new chain with a full image.  Recovery reads the chain and nothing else; the
 * first record that it meets for a page counts.
 *
 * A persist calls akv_table_freeze(), writes the pages that have no slot, calls akv_table_write()
 * and akv_table_commit(), and always ends with akv_table_thaw().  One client persists at a time.
 */
#ifndef AKV_TABLELOG_H
#define AKV_TABLELOG_H

#include "pager/holds.h"
#include "pager/space.h"

typedef struct TableRecord
{
	PageNo page;
	PageEntry entry; /* zeros if the page is free or temporary */
} TableRecord;

#define TABLE_PAGE_RECORDS 409

typedef struct TablePage
{
	TableLink older;
	uint32_t count;
	TableRecord records[TABLE_PAGE_RECORDS];
} TablePage;

_Static_assert(sizeof(TablePage) == AKV_PAGE_BYTES, "a table page fills a slot");

/* The frozen table, in the private memory of the client that persists. */
typedef struct Cut
{
	TableRecord *records;
	uint32_t *frames; /* for the cache: which frame holds a record's page, if it has no slot */
	uint32_t count;
	bool image;
	SlotNo *log_slots;
	uint32_t log_pages;
	DiskRun run;
	Superblock superblock;
	bool exposed;	/* its superblock may be on disk */
	bool committed; /* it is */
	bool sync_failed;
} Cut;

/* Recovers the page table, or starts an empty one. */
AkvStatus akv_table_open(Shadow *shadow, Disk *disk);

/* Reads one page of the log and checks it against its link. */
AkvStatus akv_table_read(Disk *disk, TableLink link, TablePage *page);

/* No one else may be using the table.  After a failure there is nothing to thaw. */
AkvStatus akv_table_freeze(Shadow *shadow, Disk *disk, Cut *cut);

AkvStatus akv_table_write(Shadow *shadow, Disk *disk, Cut *cut);

/* Syncs, and switches the superblock.  After cut->sync_failed, the file's state is unknown. */
AkvStatus akv_table_commit(Shadow *shadow, Disk *disk, Cut *cut, const HoldSource *holds);

/* Frees the last epoch's slots if the cut committed; else leaves its changes for the next one. */
void akv_table_thaw(Shadow *shadow, Cut *cut);

#endif
