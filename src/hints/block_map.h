/*
 * A shared map from blocks of row ids to a bit for each row, of a fixed size.
 *
 * A block has one possible slot, and takes it from whichever had it.  Readers take no lock: they
 * check that the slot's version stood still.
 */
#ifndef ACIKV_BLOCK_MAP_H
#define ACIKV_BLOCK_MAP_H

#include "storage/spin.h"

#include "hints/keyspace_hash.h"
#include "table/table.h"

#define ACIKV_BLOCK_WORDS (ACIKV_ROWS_PER_BLOCK / 64)

/* A set of one block's rows, each added with a stamp. */
typedef struct AcikvBlockRows
{
	AkvStamp newest;
	uint64 bits[ACIKV_BLOCK_WORDS];
} AcikvBlockRows;

typedef struct AcikvBlockSlot
{
	slock_t lock;
	pg_atomic_uint32 version; /* odd during a change */
	BlockNumber block;
	uint32 extra; /* the map's owner's; 0 when a block takes the slot */
	AkvKeyspace keyspace;
	AcikvBlockRows rows;
} AcikvBlockSlot;

typedef struct AcikvBlockMap
{
	AcikvBlockSlot *slots;
	uint32 slot_count; /* a power of two */
} AcikvBlockMap;

void acikv_block_map_request(void);
void acikv_block_map_startup(AcikvBlockMap *map, const char *name);

static inline AcikvBlockSlot *
acikv_block_slot(const AcikvBlockMap *map, AkvKeyspace keyspace, BlockNumber block)
{
	return &map->slots[(acikv_keyspace_hash(keyspace) + block) & (map->slot_count - 1)];
}

static inline int
acikv_row_word(AcikvRowId row_id)
{
	return row_id / 64 % ACIKV_BLOCK_WORDS;
}

static inline uint64
acikv_row_bit(AcikvRowId row_id)
{
	return UINT64CONST(1) << row_id % 64;
}

static inline void
acikv_block_rows_add(AcikvBlockRows *rows, AcikvRowId row_id, AkvStamp stamp)
{
	rows->bits[acikv_row_word(row_id)] |= acikv_row_bit(row_id);
	rows->newest = Max(rows->newest, stamp);
}

/* Without the lock this is only a guess. */
static inline bool
acikv_slot_is_for(const volatile AcikvBlockSlot *slot, AkvKeyspace keyspace, BlockNumber block)
{
	return slot->keyspace == keyspace && slot->block == block;
}

/* Whether the map has a row.  If so, gives its block's newest stamp and extra word. */
static inline bool
acikv_block_map_find(const AcikvBlockMap *map, AkvKeyspace keyspace, AcikvRowId row_id,
					 AkvStamp *newest, uint32 *extra)
{
	BlockNumber block = acikv_row_id_block(row_id);
	AcikvBlockSlot *slot = acikv_block_slot(map, keyspace, block);
	uint32 version = pg_atomic_read_u32(&slot->version);

	pg_read_barrier();
	if (!acikv_slot_is_for(slot, keyspace, block) ||
		!(slot->rows.bits[acikv_row_word(row_id)] & acikv_row_bit(row_id)))
		return false;
	*newest = slot->rows.newest;
	*extra = slot->extra;
	pg_read_barrier();
	return version % 2 == 0 && pg_atomic_read_u32(&slot->version) == version;
}

/* A change takes the slot's lock, and gives it a new version.  Ending it returns that. */
void acikv_slot_begin_change(AcikvBlockSlot *slot);
uint32 acikv_slot_end_change(AcikvBlockSlot *slot);

/*
 * During a change: gives the slot to a block.  Returns whether it was another's, and so is empty.
 */
bool acikv_slot_take(AcikvBlockSlot *slot, AkvKeyspace keyspace, BlockNumber block);

#endif
