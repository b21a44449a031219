/* See superblock.h. */
#include "pager/superblock.h"

#include <sys/random.h>

#include "util/crc.h"

static bool
has_magic(const Superblock *superblock)
{
	return memcmp(superblock->magic, SUPERBLOCK_MAGIC, sizeof(superblock->magic)) == 0;
}

Superblock
akv_superblock_new(const AkvIdentity *identity)
{
	return (Superblock){.magic = SUPERBLOCK_MAGIC,
						.version = FORMAT_VERSION,
						.identity = *identity,
						.page_bytes = AKV_PAGE_BYTES};
}

bool
akv_superblock_intact(const Superblock *superblock)
{
	return has_magic(superblock) &&
		   superblock->crc == akv_crc(superblock, offsetof(Superblock, crc));
}

AkvStatus
akv_superblock_write(Disk *disk, Superblock *superblock, SlotNo copy)
{
	superblock->crc = akv_crc(superblock, offsetof(Superblock, crc));
	return akv_disk_write(disk, copy, superblock, sizeof(*superblock));
}

AkvStatus
akv_superblock_sync(Disk *disk, SlotNo copy)
{
	AkvStatus status = akv_disk_sync(disk);

	/* Through a Disk of its own, so that the sync's error stands. */
	if (status != AKV_OK)
		(void) akv_disk_write(&(Disk){.io = disk->io}, copy, &(Superblock){0}, sizeof(Superblock));
	return status;
}

/*
 * An empty file, or one with no more than the very first write, which may be torn or only in the
 * kernel's cache.  Not someone else's file.
 */
static bool
is_unborn(const Superblock *first, uint64_t file_bytes)
{
	for (size_t i = 0; i < sizeof(first->magic); i++)
		if (first->magic[i] != 0 && first->magic[i] != SUPERBLOCK_MAGIC[i])
			return false;
	return file_bytes <= sizeof(*first) && first->identity.epoch == 0;
}

static AkvStatus
format(Disk *disk, Superblock *superblock, uint64_t file_bytes)
{
	uint64_t id;

	/* A torn write over an earlier attempt could leave something that is_unborn() does not know. */
	if (file_bytes > 0)
	{
		AKV_TRY(akv_disk_resize(disk, 0));
		AKV_TRY(akv_disk_sync(disk));
	}
	if (getrandom(&id, sizeof(id), 0) != sizeof(id))
		return akv_fail(&disk->error, AKV_IO, "could not draw a store id");
	*superblock = akv_superblock_new(&(AkvIdentity){.store_id = id | 1});
	AKV_TRY(akv_superblock_write(disk, superblock, 0));
	return akv_disk_sync(disk);
}

static AkvStatus
check_format(Disk *disk, const Superblock *superblock)
{
	if (superblock->version > FORMAT_VERSION)
		return akv_fail(&disk->error, AKV_VERSION,
						"the store has format version %u, and this release reads version %d",
						superblock->version, FORMAT_VERSION);
	if (superblock->features != 0)
		return akv_fail(&disk->error, AKV_VERSION,
						"the store uses format features 0x%x, which this release does not know",
						superblock->features);
	return AKV_OK;
}

AkvStatus
akv_superblock_open(Disk *disk, Superblock *superblock)
{
	Superblock copies[SUPERBLOCK_COPIES];
	const Superblock *newest = NULL;
	uint64_t file_bytes;

	/* After a process crash, what we are about to trust may be in the kernel's cache only. */
	AKV_TRY(akv_disk_sync(disk));
	AKV_TRY(akv_disk_size(disk, &file_bytes));
	for (SlotNo copy = 0; copy < SUPERBLOCK_COPIES; copy++)
	{
		AKV_TRY(akv_disk_read(disk, copy, &copies[copy], sizeof(Superblock)));
		if (!akv_superblock_intact(&copies[copy]))
			continue;
		AKV_TRY(check_format(disk, &copies[copy]));
		if (newest == NULL || copies[copy].identity.epoch > newest->identity.epoch)
			newest = &copies[copy];
	}
	if (is_unborn(&copies[0], file_bytes))
		return format(disk, superblock, file_bytes);
	if (newest == NULL && has_magic(&copies[0]))
		AKV_TRY(check_format(disk, &copies[0]));
	if (newest == NULL || newest->version == 0 || newest->page_bytes != AKV_PAGE_BYTES ||
		newest->identity.store_id == 0 || newest->identity.epoch > INT64_MAX)
		return akv_fail(&disk->error, AKV_CORRUPT, "pages 0 and 1 hold no valid superblock");
	*superblock = *newest;
	return AKV_OK;
}

AkvStatus
akv_superblock_repair(Disk *disk, Superblock *superblock)
{
	Superblock first;

	AKV_TRY(akv_disk_read(disk, 0, &first, sizeof(first)));

	/* The copy that we opened is written last, in case it is the only good one. */
	SlotNo other = memcmp(&first, superblock, sizeof(first)) == 0;

	AKV_TRY(akv_superblock_write(disk, superblock, other));
	AKV_TRY(akv_superblock_sync(disk, other));
	AKV_TRY(akv_superblock_write(disk, superblock, 1 - other));
	return akv_superblock_sync(disk, 1 - other);
}
