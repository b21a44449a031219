/*
 * The three names of a row: its row id, its key in the store, and its TIDs.
 *
 * The executor names a version of a row by TID, but a row keeps its id when it is updated in place.
 * So the offset number holds a tag as well: offset = 1 + row id % 256 + 256 * tag.  Only row locks
 * and triggers need tags.  Scans, indexes and the ctid that SQL shows have ACIKV_TAG_BASE.
 */
#ifndef ACIKV_TID_H
#define ACIKV_TID_H

#include "storage/itemptr.h"

#include "akv_host.h"

/* 256 to a block, so that every row id has a TID. */
typedef uint64 AcikvRowId;

#define ACIKV_ROWS_PER_BLOCK 256
#define ACIKV_ROW_ID_LIMIT ((AcikvRowId) MaxBlockNumber * ACIKV_ROWS_PER_BLOCK)

/* The version that the statement sees.  If it sees none, this means ACIKV_TAG_NEWEST. */
#define ACIKV_TAG_BASE 0
/*
 * The newest committed version, even if it has been deleted since, or the first of a row we made.
 */
#define ACIKV_TAG_NEWEST 1
/* This transaction's successive versions in place. */
#define ACIKV_TAG_FIRST_OWN 2
#define ACIKV_TAG_LAST_OWN 254

#define ACIKV_NO_ROW_ID (~(AcikvRowId) 0)

static inline BlockNumber
acikv_row_id_block(AcikvRowId row_id)
{
	return (BlockNumber) (row_id / ACIKV_ROWS_PER_BLOCK);
}

static inline AcikvRowId
acikv_block_row_id(BlockNumber block)
{
	return (AcikvRowId) block * ACIKV_ROWS_PER_BLOCK;
}

static inline void
acikv_tid_set(ItemPointer tid, AcikvRowId row_id, unsigned tag)
{
	BlockNumber block = acikv_row_id_block(row_id);
	uint32 halves = block >> 16 | block << 16;

	/* In one store, since whoever copies the TID next would wait for two. */
	memcpy(&tid->ip_blkid, &halves, sizeof(halves));
	tid->ip_posid = 1 + row_id % ACIKV_ROWS_PER_BLOCK + tag * ACIKV_ROWS_PER_BLOCK;
}

static inline AcikvRowId
acikv_tid_row_id(const ItemPointerData *tid)
{
	return acikv_block_row_id(ItemPointerGetBlockNumberNoCheck(tid)) +
		   (ItemPointerGetOffsetNumberNoCheck(tid) - 1U) % ACIKV_ROWS_PER_BLOCK;
}

static inline unsigned
acikv_tid_tag(const ItemPointerData *tid)
{
	return (ItemPointerGetOffsetNumberNoCheck(tid) - 1U) / ACIKV_ROWS_PER_BLOCK;
}

static inline void
acikv_tid_retag(ItemPointer tid, unsigned tag)
{
	acikv_tid_set(tid, acikv_tid_row_id(tid), tag);
}

/* A row id, most significant byte first, so that keys sort as row ids do. */
#define ACIKV_KEY_BYTES 5

typedef struct AcikvKey
{
	uint8 bytes[ACIKV_KEY_BYTES];
} AcikvKey;

/* Fills `key`, and returns a slice of it. */
static inline AkvSlice
acikv_key_set(AcikvKey *key, AcikvRowId row_id)
{
	for (int i = 0; i < ACIKV_KEY_BYTES; i++)
		key->bytes[i] = (uint8) (row_id >> (BITS_PER_BYTE * (ACIKV_KEY_BYTES - 1 - i)));
	return (AkvSlice){key->bytes, ACIKV_KEY_BYTES};
}

static inline AcikvRowId
acikv_key_row_id(const void *key)
{
	const uint8 *bytes = key;
	uint32 block = (uint32) bytes[0] << 24 | bytes[1] << 16 | bytes[2] << 8 | bytes[3];

	return acikv_block_row_id(block) + bytes[4];
}

/* The first row id at or after a key of any length, such as a cursor's. */
static inline AcikvRowId
acikv_key_ceiling(const AkvKey *key)
{
	AcikvKey padded = {{0}};

	memcpy(padded.bytes, key->bytes, Min(key->size, ACIKV_KEY_BYTES));
	return acikv_key_row_id(padded.bytes) + (key->size > ACIKV_KEY_BYTES ? 1 : 0);
}

/* Sets a cursor on the row ids from `first` up to but not including `end`. */
static inline void
acikv_cursor_init(AkvCursor *cursor, AcikvRowId first, AcikvRowId end)
{
	AcikvKey from;
	AcikvKey to;

	end = Min(end, ACIKV_ROW_ID_LIMIT);
	akv_cursor_init(cursor, acikv_key_set(&from, Min(first, end)), acikv_key_set(&to, end));
}

#endif
