/* One client's way to the file: whole transfers over AkvIo, and failures as AkvError. */
#ifndef AKV_DISK_H
#define AKV_DISK_H

#include "pager/tags.h"
#include "util/wait.h"

/* A page-sized place in the file. */
typedef uint32_t SlotNo;

typedef struct Disk
{
	AkvIo io;
	Waiter waiter;
	AkvError error;
	PageNo damaged_page; /* see akv_fail_page() */
} Disk;

/* Fails with AKV_CORRUPT, and notes the page at fault for a reader who would pass over it. */
#define akv_fail_page(disk, page, ...)                                                             \
	((disk)->damaged_page = (page), akv_fail(&(disk)->error, AKV_CORRUPT, __VA_ARGS__))

static inline AkvStatus
akv_check_cancelled(Disk *disk)
{
	return akv_is_cancelled(&disk->waiter) ? akv_fail_cancelled(&disk->error) : AKV_OK;
}

/* Each moves `bytes` at the start of a slot.  Past the end of the file there are zeros. */
AkvStatus akv_disk_read(Disk *disk, SlotNo slot, void *buffer, size_t bytes);
AkvStatus akv_disk_write_at(Disk *disk, uint64_t offset, const void *buffer, size_t bytes);
AkvStatus akv_disk_write(Disk *disk, SlotNo slot, const void *buffer, size_t bytes);

/* The kernel takes one long write for much less than many short ones. */
#define RUN_SLOTS 32

/* Pages for neighbouring slots, which wait to be written together. */
typedef struct DiskRun
{
	char *bytes; /* room for RUN_SLOTS, or for all that will be added */
	SlotNo first;
	uint32_t count;
} DiskRun;

/* Gives the place for a slot's page.  First writes the run out if it is full or ends elsewhere. */
AkvStatus akv_disk_add(Disk *disk, DiskRun *run, SlotNo slot, char **place);
AkvStatus akv_disk_drain(Disk *disk, DiskRun *run);

AkvStatus akv_disk_sync(Disk *disk);
AkvStatus akv_disk_resize(Disk *disk, SlotNo slots);
AkvStatus akv_disk_size(Disk *disk, uint64_t *bytes);

#endif
