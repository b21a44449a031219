/* One client's way to the file: whole transfers over AkvIo, and failures as AkvError. */
#ifndef AKV_DISK_H
#define AKV_DISK_H

#include "base.h"

/* A page-sized place in the file. */
typedef uint32_t SlotNo;

typedef struct Disk
{
	AkvIo io;
	AkvError error;
} Disk;

/* Each moves `bytes` at the start of a slot.  Past the end of the file there are zeros. */
AkvStatus akv_disk_read(Disk *disk, SlotNo slot, void *buffer, size_t bytes);
AkvStatus akv_disk_write(Disk *disk, SlotNo slot, const void *buffer, size_t bytes);

AkvStatus akv_disk_sync(Disk *disk);
AkvStatus akv_disk_resize(Disk *disk, SlotNo slots);
AkvStatus akv_disk_size(Disk *disk, uint64_t *bytes);

#endif
