/* Sizes and changes maps of blocks. */
#include "postgres.h"

#include "port/pg_bitutils.h"
#include "storage/shmem.h"

#include "base/settings.h"
#include "cluster/shared.h"
#include "hints/block_map.h"

/* A slot for each page of the cache, within limits. */
#define MIN_SLOTS 4096
#define MAX_SLOTS (1 << 22)

static uint32
count_slots(void)
{
	int pages = acikv_cache_size_kb / (AKV_PAGE_BYTES / 1024);

	return pg_prevpower2_32(Min(Max(pages, MIN_SLOTS), MAX_SLOTS));
}

void
acikv_block_map_request(void)
{
	RequestAddinShmemSpace(count_slots() * sizeof(AcikvBlockSlot));
}

void
acikv_block_map_startup(AcikvBlockMap *map, const char *name)
{
	map->slot_count = count_slots();
	map->slots = acikv_shared_array(name, map->slot_count * sizeof(AcikvBlockSlot));
	memset(map->slots, 0, map->slot_count * sizeof(AcikvBlockSlot));
	for (uint32 i = 0; i < map->slot_count; i++)
	{
		SpinLockInit(&map->slots[i].lock);
		pg_atomic_init_u32(&map->slots[i].version, 0);
	}
}

void
acikv_slot_begin_change(AcikvBlockSlot *slot)
{
	SpinLockAcquire(&slot->lock);
	pg_atomic_write_u32(&slot->version, pg_atomic_read_u32(&slot->version) + 1);
	pg_write_barrier();
}

uint32
acikv_slot_end_change(AcikvBlockSlot *slot)
{
	uint32 version = pg_atomic_read_u32(&slot->version) + 1;

	pg_write_barrier();
	pg_atomic_write_u32(&slot->version, version);
	SpinLockRelease(&slot->lock);
	return version;
}

bool
acikv_slot_take(AcikvBlockSlot *slot, AkvKeyspace keyspace, BlockNumber block)
{
	if (acikv_slot_is_for(slot, keyspace, block))
		return false;
	slot->keyspace = keyspace;
	slot->block = block;
	slot->extra = 0;
	slot->rows = (AcikvBlockRows){0};
	return true;
}
