/*
 * The root of the file, kept twice, in slots 0 and 1.
 *
 * A persist writes the first copy, syncs, then writes the second, which the next persist syncs
 * before it touches the first again.  So one whole copy always survives a torn write, and at rest
 * the two are alike, so that damage to one does not turn the store back.
 */
#ifndef AKV_SUPERBLOCK_H
#define AKV_SUPERBLOCK_H

#include "pager/disk.h"

#define FORMAT_VERSION 2
#define SUPERBLOCK_MAGIC "AciKV\r\n"
#define SUPERBLOCK_COPIES AKV_SUPERBLOCKS

/* A page of the page-table log; slot 0 for none. */
typedef struct TableLink
{
	SlotNo slot;
	uint32_t crc;
} TableLink;

/* Every format keeps the first three fields and the checksum where they are. */
typedef struct Superblock
{
	char magic[8];
	uint32_t version;
	uint32_t features; /* a reader must know every bit that is set; none is defined */
	AkvIdentity identity;
	TableLink table;		  /* the newest page of the log */
	uint32_t directory;		  /* the first page of the keyspace directory */
	uint32_t page_bytes;	  /* AKV_PAGE_BYTES */
	uint64_t keyspace_serial; /* the last one given out */
	uint8_t zeros[388];
	uint32_t crc; /* of all before it */
} Superblock;

_Static_assert(sizeof(Superblock) == 512, "a superblock is one sector");
_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the file format is little-endian");

/* That of an empty store. */
Superblock akv_superblock_new(const AkvIdentity *identity);

bool akv_superblock_intact(const Superblock *superblock);

/* Sets the checksum and writes one copy, without syncing. */
AkvStatus akv_superblock_write(Disk *disk, Superblock *superblock, SlotNo copy);

/*
 * Syncs after such a write.  If that fails, the disk may have half of a copy that reads still show
 * whole.  So this wipes the copy, and the next opening leaves the other one for last.
 */
AkvStatus akv_superblock_sync(Disk *disk, SlotNo copy);

/* Syncs the file and gives its newest superblock, after writing the first one if it is empty. */
AkvStatus akv_superblock_open(Disk *disk, Superblock *superblock);

/*
 * Writes both copies again.  One may be damaged or behind; and after a failed sync the kernel may
 * show a copy that the disk does not have.
 */
AkvStatus akv_superblock_repair(Disk *disk, Superblock *superblock);

#endif
