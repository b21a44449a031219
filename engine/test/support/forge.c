/* Forging a store's file: see forge.h. */
#include "forge.h"

#include "util/crc.h"
#include "tap.h"

static uint64_t
offset_of(SlotNo slot)
{
	return (uint64_t) slot * AKV_PAGE_BYTES;
}

void
forge_start(Forge *forge, Drive *original)
{
	forge->drive = drive_after_kill(original);
	forge->log_pages = 0;
	drive_peek(forge->drive, &forge->superblock, sizeof(Superblock), 0);
	for (SlotNo slot = forge->superblock.table.slot; slot != 0;)
	{
		CHECK(forge->log_pages < FORGE_MAX_LOG_PAGES);
		drive_peek(forge->drive, &forge->log[forge->log_pages], AKV_PAGE_BYTES, offset_of(slot));
		forge->log_slots[forge->log_pages] = slot;
		slot = forge->log[forge->log_pages++].older.slot;
	}
}

void
forge_finish(Forge *forge)
{
	for (uint32_t i = forge->log_pages; i-- > 0;)
	{
		TableLink *link = i > 0 ? &forge->log[i - 1].older : &forge->superblock.table;

		drive_poke(forge->drive, &forge->log[i], AKV_PAGE_BYTES, offset_of(forge->log_slots[i]));
		link->crc = akv_crc(&forge->log[i], AKV_PAGE_BYTES);
	}
	forge->superblock.crc = akv_crc(&forge->superblock, offsetof(Superblock, crc));
	for (SlotNo copy = 0; copy < SUPERBLOCK_COPIES; copy++)
		drive_poke(forge->drive, &forge->superblock, sizeof(Superblock), offset_of(copy));
}

PageEntry *
forge_entry(Forge *forge, PageNo page)
{
	for (TablePage *log = forge->log; log < forge->log + forge->log_pages; log++)
		for (TableRecord *record = log->records; record < log->records + log->count; record++)
			if (record->page == page)
				return record->entry.tag != 0 ? &record->entry : NULL;
	return NULL;
}

void
forge_read(Forge *forge, PageNo page, ForgedPage *content)
{
	const PageEntry *entry = forge_entry(forge, page);

	CHECK(entry != NULL);
	drive_peek(forge->drive, content, sizeof *content, offset_of(entry->slot));
}

void
forge_write(Forge *forge, PageNo page, const ForgedPage *content)
{
	PageEntry *entry = forge_entry(forge, page);

	CHECK(entry != NULL);
	drive_poke(forge->drive, content, sizeof *content, offset_of(entry->slot));
	entry->crc = akv_crc(content, sizeof *content);
}
