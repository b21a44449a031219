/* Keeps the deleted rows of blocks.  A slot's extra word says how far back its stamps reach. */
#include "postgres.h"

#include "hints/block_map.h"
#include "hints/deleted.h"

#define REACHES_ZERO PG_UINT32_MAX

static AcikvBlockMap map;

static AkvStamp
earliest_of(AkvStamp latest, uint32 reach)
{
	return reach == REACHES_ZERO ? 0 : latest - reach;
}

bool
acikv_deleted_find(AkvKeyspace keyspace, AcikvRowId row_id, AcikvDeletion *deletion)
{
	uint32 reach;

	if (!acikv_block_map_find(&map, keyspace, row_id, &deletion->latest, &reach))
		return false;
	deletion->earliest = earliest_of(deletion->latest, reach);
	return true;
}

void
acikv_deleted_add(AkvKeyspace keyspace, AcikvRowId row_id, AkvStamp deleted_by)
{
	BlockNumber block = acikv_row_id_block(row_id);
	AcikvBlockSlot *slot = acikv_block_slot(&map, keyspace, block);
	AkvStamp earliest = deleted_by;

	acikv_slot_begin_change(slot);
	if (!acikv_slot_take(slot, keyspace, block))
		earliest = Min(earliest, earliest_of(slot->rows.newest, slot->extra));
	acikv_block_rows_add(&slot->rows, row_id, deleted_by);
	slot->extra = Min(slot->rows.newest - earliest, REACHES_ZERO);
	(void) acikv_slot_end_change(slot);
}

void
acikv_deleted_request(void)
{
	acikv_block_map_request();
}

void
acikv_deleted_startup(void)
{
	acikv_block_map_startup(&map, "acikv deleted rows");
}
