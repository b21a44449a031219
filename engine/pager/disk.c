/* See disk.h. */
#include "pager/disk.h"

#include <errno.h>

static AkvStatus
fail_io(Disk *disk, int failure, const char *action)
{
	bool full = failure == ENOSPC || failure == EDQUOT || failure == EFBIG;
	AkvStatus status = full ? AKV_NO_SPACE : AKV_IO;

	akv_describe(&disk->error, status, failure, "could not %s the store: %s", action,
				 strerror(failure));
	return status;
}

AkvStatus
akv_disk_read(Disk *disk, SlotNo slot, void *buffer, size_t bytes)
{
	for (size_t done = 0; done < bytes;)
	{
		akv_wait_begin(&disk->waiter, AKV_WAIT_READ);

		int64_t moved = disk->io.read(disk->io.context, (char *) buffer + done, bytes - done,
									  (uint64_t) slot * AKV_PAGE_BYTES + done);

		akv_wait_end(&disk->waiter);
		if (moved == 0)
		{
			memset((char *) buffer + done, 0, bytes - done);
			break;
		}
		if (moved > 0)
			done += (size_t) moved;
		else if (moved != -EINTR)
			return fail_io(disk, (int) -moved, "read");
	}
	return AKV_OK;
}

AkvStatus
akv_disk_write_at(Disk *disk, uint64_t offset, const void *buffer, size_t bytes)
{
	for (size_t done = 0; done < bytes;)
	{
		akv_wait_begin(&disk->waiter, AKV_WAIT_WRITE);

		int64_t moved = disk->io.write(disk->io.context, (const char *) buffer + done, bytes - done,
									   offset + done);

		akv_wait_end(&disk->waiter);
		if (moved > 0)
			done += (size_t) moved;
		else if (moved != -EINTR)
			return fail_io(disk, moved == 0 ? ENOSPC : (int) -moved, "write to");
	}
	return AKV_OK;
}

AkvStatus
akv_disk_write(Disk *disk, SlotNo slot, const void *buffer, size_t bytes)
{
	return akv_disk_write_at(disk, (uint64_t) slot * AKV_PAGE_BYTES, buffer, bytes);
}

AkvStatus
akv_disk_add(Disk *disk, DiskRun *run, SlotNo slot, char **place)
{
	if (slot != run->first + run->count || run->count == RUN_SLOTS)
	{
		AKV_TRY(akv_disk_drain(disk, run));
		run->first = slot;
	}
	*place = run->bytes + (size_t) run->count++ * AKV_PAGE_BYTES;
	return AKV_OK;
}

AkvStatus
akv_disk_drain(Disk *disk, DiskRun *run)
{
	AKV_TRY(akv_disk_write(disk, run->first, run->bytes, (size_t) run->count * AKV_PAGE_BYTES));
	run->first += run->count;
	run->count = 0;
	return AKV_OK;
}

AkvStatus
akv_disk_sync(Disk *disk)
{
	int result;

	akv_wait_begin(&disk->waiter, AKV_WAIT_SYNC);
	do
		result = disk->io.sync(disk->io.context);
	while (result == -EINTR);
	akv_wait_end(&disk->waiter);
	return result < 0 ? fail_io(disk, -result, "sync") : AKV_OK;
}

AkvStatus
akv_disk_resize(Disk *disk, SlotNo slots)
{
	int result;

	akv_wait_begin(&disk->waiter, AKV_WAIT_RESIZE);
	do
		result = disk->io.resize(disk->io.context, (uint64_t) slots * AKV_PAGE_BYTES);
	while (result == -EINTR);
	akv_wait_end(&disk->waiter);
	return result < 0 ? fail_io(disk, -result, "resize") : AKV_OK;
}

AkvStatus
akv_disk_size(Disk *disk, uint64_t *bytes)
{
	int64_t size = disk->io.size(disk->io.context);

	*bytes = size < 0 ? 0 : (uint64_t) size;
	return size < 0 ? fail_io(disk, (int) -size, "measure") : AKV_OK;
}
