/* Changes a closed store's file and puts its checksums right, so that only the content is wrong. */
#ifndef AKV_TEST_FORGE_H
#define AKV_TEST_FORGE_H

#include "drive.h"
#include "pager/tablelog.h"

#define FORGE_MAX_LOG_PAGES 8

typedef struct ForgedPage
{
	alignas(uint64_t) char bytes[AKV_PAGE_BYTES];
} ForgedPage;

/* Change `superblock` and `log` freely, then call forge_finish(). */
typedef struct Forge
{
	Drive *drive;
	Superblock superblock;
	TablePage log[FORGE_MAX_LOG_PAGES]; /* newest first */
	SlotNo log_slots[FORGE_MAX_LOG_PAGES];
	uint32_t log_pages;
} Forge;

/* Works on a copy of `original`, which the caller frees as forge->drive. */
void forge_start(Forge *forge, Drive *original);
void forge_finish(Forge *forge);

/* The page's entry in force; NULL if the page is free. */
PageEntry *forge_entry(Forge *forge, PageNo page);

void forge_read(Forge *forge, PageNo page, ForgedPage *content);
void forge_write(Forge *forge, PageNo page, const ForgedPage *content);

#endif
