/* The parsers alone: see skim.h. */
#include "skim.h"

#include <stdlib.h>

#include "mangle.h"
#include "sample.h"
#include "tap.h"
#include "tree/tree.h"

#define OWNERS (OWNER_KEYSPACES + SAMPLE_MAX_KEYSPACES)

static void
check_recovered(const Shadow *shadow)
{
	uint32_t busy = 0;

	for (size_t i = 0; i < BITMAP_WORDS(shadow->slot_end); i++)
		busy += (uint32_t) __builtin_popcountll(akv_slots_busy(&shadow->slots[i]));
	MANGLE_INSIST(busy == SUPERBLOCK_COPIES + shadow->log_pages + shadow->durable_pages,
				  "recovered pages share slots");
}

AkvStatus
skim_table(Drive *drive, AkvError *error)
{
	static alignas(AKV_PAGE_BYTES) char memory[SAMPLE_MAX_PAGES * (sizeof(PageEntry) + 4)];
	Region region = {.base = memset(memory, 0, sizeof memory)};
	Disk disk = {.io = drive->io};
	Shadow shadow = {0};

	akv_shadow_lay_out(&shadow, &region, SAMPLE_MAX_PAGES, OWNERS);
	CHECK(region.used <= sizeof memory);

	AkvStatus status = akv_table_open(&shadow, &disk);

	if (status == AKV_OK)
		check_recovered(&shadow);
	*error = disk.error;
	return status;
}

static void
skim_node(ForgedPage *content)
{
	Node *node = (Node *) content;

	if (!akv_tree_vet_node(content->bytes, false))
		return;
	for (unsigned rank = node->level > 0; rank < node->count; rank++)
	{
		bool found;

		MANGLE_INSIST(akv_node_search(node, akv_node_cell(node, rank).key, &found) == rank && found,
					  "a sound node loses the key of rank %u", rank);
	}
}

static void
skim_patches(Forge *forge, PageNo page, const ForgedPage *patches)
{
	const TablePage *newest = &forge->log[0];

	for (const TableRecord *record = newest->records; record < newest->records + newest->count;
		 record++)
	{
		ForgedPage leaf;
		Lines lines;

		if (!(record->entry.tag & PAGE_NODE) || record->entry.next != page)
			continue;
		forge_read(forge, record->page, &leaf);
		if (akv_patch_apply(patches->bytes, record->page, leaf.bytes, &lines))
			skim_node(&leaf);
	}
}

void
skim_page(Forge *forge, PageNo page)
{
	uint32_t tag = forge_entry(forge, page)->tag;
	ForgedPage content;

	forge_read(forge, page, &content);
	if (tag & PAGE_NODE)
		skim_node(&content);
	else if ((tag & PAGE_OWNER_MASK) == OWNER_PATCHES)
		skim_patches(forge, page, &content);
}
