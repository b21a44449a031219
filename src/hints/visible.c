/* Keeps the summaries of blocks.  A slot's extra word counts misses, without the lock. */
#include "postgres.h"

#include "port/pg_bitutils.h"

#include "hints/visible.h"

/* Making a summary costs about as much as this many fetches. */
#define MISSES_PER_SUMMARY 32

#define SAMPLED_BLOCKS 16

static AcikvBlockMap map;

bool
acikv_visible_has(AkvKeyspace keyspace, AcikvRowId row_id, AkvStamp xmin)
{
	AkvStamp newest = 0;
	uint32 misses;

	return acikv_block_map_find(&map, keyspace, row_id, &newest, &misses) && newest < xmin;
}

bool
acikv_visible_has_block(AkvKeyspace keyspace, BlockNumber block)
{
	return acikv_slot_is_for(acikv_block_slot(&map, keyspace, block), keyspace, block);
}

bool
acikv_visible_note_misses(AkvKeyspace keyspace, AcikvRowId row_id, uint32 misses)
{
	volatile AcikvBlockSlot *slot = acikv_block_slot(&map, keyspace, acikv_row_id_block(row_id));

	/* A summary that is too new for the reader would only get newer. */
	if (acikv_visible_has(keyspace, row_id, PG_UINT64_MAX))
		return false;
	misses += slot->extra;
	slot->extra = misses < MISSES_PER_SUMMARY ? misses : 0;
	return misses >= MISSES_PER_SUMMARY;
}

bool
acikv_visible_has_room(BlockNumber blocks)
{
	return blocks <= map.slot_count;
}

uint32
acikv_visible_claim(AkvKeyspace keyspace, BlockNumber block)
{
	AcikvBlockSlot *slot = acikv_block_slot(&map, keyspace, block);

	acikv_slot_begin_change(slot);
	(void) acikv_slot_take(slot, keyspace, block);

	uint32 claim = acikv_slot_end_change(slot);

	pg_memory_barrier();
	return claim;
}

void
acikv_visible_store(AkvKeyspace keyspace, BlockNumber block, uint32 claim,
					const AcikvBlockRows *summary)
{
	AcikvBlockSlot *slot = acikv_block_slot(&map, keyspace, block);

	acikv_slot_begin_change(slot);
	if (pg_atomic_read_u32(&slot->version) == claim + 1)
		slot->rows = *summary;
	(void) acikv_slot_end_change(slot);
}

void
acikv_visible_clear(AkvKeyspace keyspace, AcikvRowId row_id)
{
	BlockNumber block = acikv_row_id_block(row_id);
	AcikvBlockSlot *slot = acikv_block_slot(&map, keyspace, block);

	pg_memory_barrier();
	if (!acikv_slot_is_for(slot, keyspace, block))
		return;

	/* If another block has taken the slot by now, it loses a bit, which is safe. */
	acikv_slot_begin_change(slot);
	slot->rows.bits[acikv_row_word(row_id)] &= ~acikv_row_bit(row_id);
	(void) acikv_slot_end_change(slot);
}

double
acikv_visible_estimate(AkvKeyspace keyspace, BlockNumber blocks)
{
	uint64 samples = Min(blocks, SAMPLED_BLOCKS);
	double rows = 0;

	for (uint64 i = 0; i < samples; i++)
	{
		BlockNumber block = (2 * i + 1) * blocks / (2 * samples);
		const AcikvBlockSlot *slot = acikv_block_slot(&map, keyspace, block);

		if (acikv_slot_is_for(slot, keyspace, block))
			rows += pg_popcount((const char *) slot->rows.bits, sizeof(slot->rows.bits));
	}
	return samples > 0 ? rows * blocks / samples : 0;
}

void
acikv_visible_request(void)
{
	acikv_block_map_request();
}

void
acikv_visible_startup(void)
{
	acikv_block_map_startup(&map, "acikv visible rows");
}
