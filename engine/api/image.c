/* The images of a file that no store has open: listing, checking, adopting, changing and making
 * them. */
#include <stdlib.h>

#include "akv_host.h"
#include "pager/tablelog.h"
#include "util/crc.h"

/* The pages that a newer part of the log has named. */
typedef struct Seen
{
	uint64_t *bits;
	uint32_t words;
	uint32_t damaged;
} Seen;

static AkvStatus
read_superblock(Disk *disk, uint32_t number, Superblock *superblock)
{
	char slot[AKV_PAGE_BYTES];
	bool held = number >= SUPERBLOCK_COPIES;

	assert(number < SUPERBLOCK_COPIES + AKV_MAX_HOLDS);
	AKV_TRY(akv_disk_read(disk, held ? 0 : number, slot, sizeof(slot)));
	memcpy(superblock, slot + (held ? akv_hold_offset(number - SUPERBLOCK_COPIES) : 0),
		   sizeof(*superblock));
	if (akv_superblock_intact(superblock) && superblock->version <= FORMAT_VERSION)
		return AKV_OK;
	return akv_fail(&disk->error, AKV_CORRUPT, "superblock %u is not intact", number);
}

bool
akv_image_identity(const AkvIo *io, uint32_t number, AkvIdentity *identity)
{
	Superblock superblock;

	if (read_superblock(&(Disk){.io = *io}, number, &superblock) != AKV_OK)
		return false;
	*identity = superblock.identity;
	return true;
}

static AkvStatus
check_record(Disk *disk, const TableRecord *record, Seen *seen)
{
	uint32_t old_words = seen->words;
	uint64_t *bits = akv_grow(seen->bits, &seen->words, record->page / 64 + 1, sizeof(uint64_t));
	char data[AKV_PAGE_BYTES];

	if (bits == NULL)
		return akv_fail_memory(&disk->error);
	seen->bits = bits;
	memset(bits + old_words, 0, (seen->words - old_words) * sizeof(uint64_t));
	if (akv_bit(bits, record->page))
		return AKV_OK;
	bits[record->page / 64] |= BIT_OF(record->page);
	if (record->entry.tag == 0)
		return AKV_OK;
	AKV_TRY(akv_disk_read(disk, record->entry.slot, data, sizeof(data)));
	seen->damaged += akv_crc(data, sizeof(data)) != record->entry.crc;
	return AKV_OK;
}

static AkvStatus
check_pages(Disk *disk, uint32_t number, Seen *seen)
{
	Superblock superblock;
	uint64_t file_bytes;
	TablePage page;

	AKV_TRY(read_superblock(disk, number, &superblock));
	AKV_TRY(akv_disk_size(disk, &file_bytes));

	uint64_t slots_left = file_bytes / AKV_PAGE_BYTES;

	for (TableLink link = superblock.table; link.slot != 0; link = page.older)
	{
		if (slots_left-- == 0)
			return akv_fail(&disk->error, AKV_CORRUPT, "the page table goes round in a circle");
		AKV_TRY(akv_table_read(disk, link, &page));
		for (uint32_t i = 0; i < page.count; i++)
			AKV_TRY(check_record(disk, &page.records[i], seen));
	}
	return AKV_OK;
}

static AkvStatus
adopt(Disk *disk, uint32_t number)
{
	Superblock superblock;

	AKV_TRY(read_superblock(disk, number, &superblock));
	return akv_superblock_repair(disk, &superblock);
}

static AkvStatus
report(AkvStatus status, const Disk *disk, AkvError *error)
{
	if (status != AKV_OK && error != NULL)
		*error = disk->error;
	return status;
}

AkvStatus
akv_image_check(const AkvIo *io, uint32_t number, uint32_t *damaged, AkvError *error)
{
	Disk disk = {.io = *io};
	Seen seen = {0};
	AkvStatus status = check_pages(&disk, number, &seen);

	free(seen.bits);
	*damaged = seen.damaged;
	return report(status, &disk, error);
}

AkvStatus
akv_image_adopt(const AkvIo *io, uint32_t number, AkvError *error)
{
	Disk disk = {.io = *io};

	return report(adopt(&disk, number), &disk, error);
}

static AkvStatus
set_host(Disk *disk, const uint8_t *host)
{
	Superblock superblock;

	AKV_TRY(akv_superblock_open(disk, &superblock));
	memcpy(superblock.identity.host, host, sizeof(superblock.identity.host));
	return akv_superblock_repair(disk, &superblock);
}

AkvStatus
akv_image_set_host(const AkvIo *io, const uint8_t *host, AkvError *error)
{
	Disk disk = {.io = *io};

	return report(set_host(&disk, host), &disk, error);
}

AkvStatus
akv_image_create(const AkvIo *io, const AkvIdentity *identity, AkvError *error)
{
	Disk disk = {.io = *io};
	Superblock superblock = akv_superblock_new(identity);

	return report(akv_superblock_repair(&disk, &superblock), &disk, error);
}
