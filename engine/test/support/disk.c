/* A simulated disk: see disk.h. */
#include "disk.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "tap.h"

#define BLOCK_BYTES 4096
#define SECTOR_BYTES 512

typedef struct DiskBlock
{
	atomic_uint references;
	uint8_t bytes[BLOCK_BYTES];
} DiskBlock;

/* A write, or with no bytes a resize to `offset`. */
typedef struct DiskChange
{
	uint64_t offset;
	size_t size;
	uint8_t *bytes;
} DiskChange;

static void *
reallocate(void *memory, size_t bytes)
{
	memory = realloc(memory, bytes ? bytes : 1);
	CHECK(memory != NULL);
	return memory;
}

static uint64_t
smaller(uint64_t left, uint64_t right)
{
	return left < right ? left : right;
}

/* ---- Images ---- */

static size_t
blocks_for(uint64_t size)
{
	return (size + BLOCK_BYTES - 1) / BLOCK_BYTES;
}

static void
release_block(DiskBlock *block)
{
	if (block && atomic_fetch_sub(&block->references, 1) == 1)
		free(block);
}

static uint8_t *
writable_block(DiskImage *image, size_t index)
{
	DiskBlock *shared = image->blocks[index];

	if (shared && atomic_load(&shared->references) == 1)
		return shared->bytes;

	DiskBlock *own = reallocate(NULL, sizeof *own);

	atomic_init(&own->references, 1);
	if (shared)
		memcpy(own->bytes, shared->bytes, BLOCK_BYTES);
	else
		memset(own->bytes, 0, BLOCK_BYTES);
	release_block(shared);
	image->blocks[index] = own;
	return own->bytes;
}

static void
image_resize(DiskImage *image, uint64_t size)
{
	size_t had = blocks_for(image->size);
	size_t needs = blocks_for(size);
	size_t tail = size % BLOCK_BYTES;

	for (size_t i = needs; i < had; i++)
		release_block(image->blocks[i]);
	image->blocks = reallocate(image->blocks, needs * sizeof(DiskBlock *));
	for (size_t i = had; i < needs; i++)
		image->blocks[i] = NULL;
	if (size < image->size && tail > 0)
		memset(writable_block(image, needs - 1) + tail, 0, BLOCK_BYTES - tail);
	image->size = size;
}

static void
image_free(DiskImage *image)
{
	image_resize(image, 0);
	free(image->blocks);
}

static DiskImage
image_copy(const DiskImage *image)
{
	DiskImage copy = {0};

	image_resize(&copy, image->size);
	for (size_t i = 0; i < blocks_for(image->size); i++)
	{
		copy.blocks[i] = image->blocks[i];
		if (copy.blocks[i])
			atomic_fetch_add(&copy.blocks[i]->references, 1);
	}
	return copy;
}

static void
image_read(const DiskImage *image, uint8_t *buffer, size_t bytes, uint64_t offset)
{
	for (size_t done = 0, step; done < bytes; done += step)
	{
		const DiskBlock *block = image->blocks[(offset + done) / BLOCK_BYTES];
		size_t within = (offset + done) % BLOCK_BYTES;

		step = smaller(bytes - done, BLOCK_BYTES - within);
		if (block)
			memcpy(buffer + done, block->bytes + within, step);
		else
			memset(buffer + done, 0, step);
	}
}

static void
image_write(DiskImage *image, const uint8_t *buffer, size_t bytes, uint64_t offset)
{
	if (bytes > 0 && offset + bytes > image->size)
		image_resize(image, offset + bytes);
	for (size_t done = 0, step; done < bytes; done += step)
	{
		size_t within = (offset + done) % BLOCK_BYTES;

		step = smaller(bytes - done, BLOCK_BYTES - within);
		memcpy(writable_block(image, (offset + done) / BLOCK_BYTES) + within, buffer + done, step);
	}
}

/* ---- Changes that are not stable ---- */

static void
apply_whole(DiskImage *image, const DiskChange *change)
{
	if (change->bytes)
		image_write(image, change->bytes, change->size, change->offset);
	else
		image_resize(image, change->offset);
}

/* Each sector is old or new; one may be cut at any byte, or be noise. */
static void
apply_torn(DiskImage *image, const DiskChange *change, Rng *rng)
{
	bool in_order = rng_percent(rng, 50);
	size_t last = rng_below(rng, change->size);

	for (size_t done = 0, step; done < change->size; done += step)
	{
		uint8_t sector[SECTOR_BYTES];

		step = smaller(change->size - done, SECTOR_BYTES - (change->offset + done) % SECTOR_BYTES);
		memcpy(sector, change->bytes + done, step);

		size_t kept = (in_order ? done <= last : rng_percent(rng, 50)) ? step : 0;

		if (done <= last && last < done + step && rng_percent(rng, 50))
		{
			kept = last - done;
			if (rng_percent(rng, 50))
				rng_fill(rng, sector, kept = step);
		}
		image_write(image, sector, kept, change->offset + done);
	}
}

/*
 * Decides each change's fate.  Even odds would hardly ever keep all but one of many writes, or the
 * last alone, and those are what a missing sync needs to show.
 */
static void
apply_some(DiskImage *image, const DiskChange *changes, size_t count, Rng *rng)
{
	static const unsigned keep_percents[] = {0, 0, 10, 50, 90, 100, 100, 100};

	if (count == 0)
		return;

	unsigned keep_percent = keep_percents[rng_below(rng, LENGTH(keep_percents))];
	unsigned tear_percent = rng_percent(rng, 30) ? 30 : 0;
	size_t odd_one = rng_percent(rng, 30) ? count - 1 : rng_below(rng, 2 * count);
	bool shuffled = rng_percent(rng, 50);
	size_t *order = reallocate(NULL, count * sizeof *order);

	for (size_t i = 0; i < count; i++)
	{
		size_t place = shuffled ? rng_below(rng, i + 1) : i;

		order[i] = place == i ? i : order[place];
		order[place] = i;
	}
	for (size_t i = 0; i < count; i++)
	{
		const DiskChange *change = &changes[order[i]];

		if (rng_percent(rng, keep_percent) == (order[i] == odd_one))
			continue;
		if (change->bytes && rng_percent(rng, tear_percent))
			apply_torn(image, change, rng);
		else
			apply_whole(image, change);
	}
	free(order);
}

static void
remember(Disk *disk, const void *bytes, size_t size, uint64_t offset)
{
	size_t count = disk->change_count++;

	if ((count & (count - 1)) == 0)
		disk->changes = reallocate(disk->changes, 2 * (count + 1) * sizeof(DiskChange));
	disk->changes[count] = (DiskChange){.offset = offset, .size = size};
	if (bytes)
		disk->changes[count].bytes = memcpy(reallocate(NULL, size), bytes, size);
}

static void
forget_changes(Disk *disk)
{
	while (disk->change_count > 0)
		free(disk->changes[--disk->change_count].bytes);
}

/* ---- AkvIo ---- */

/* Takes the mutex, and says whether the call meets the fault. */
static bool
begin_call(Disk *disk, DiskCall call)
{
	if (disk->before_call)
		disk->before_call(disk->argument, call);
	pthread_mutex_lock(&disk->mutex);
	disk->calls++;
	if (!(disk->fault.calls & call) || disk->fault.count == 0)
		return false;
	if (disk->fault.skip > 0)
	{
		disk->fault.skip--;
		return false;
	}
	disk->fault.count--;
	disk->faults++;
	return true;
}

static int64_t
end_call(Disk *disk, int error, uint64_t result)
{
	pthread_mutex_unlock(&disk->mutex);
	return error ? -error : (int64_t) result;
}

static int
begin_plain_call(Disk *disk, DiskCall call)
{
	return begin_call(disk, call) ? disk->fault.error : 0;
}

/* Cuts `bytes` down to what the file has or has room for, and what a fault lets through. */
static int
begin_transfer(Disk *disk, DiskCall call, size_t *bytes, uint64_t offset)
{
	bool faulty = begin_call(disk, call);
	uint64_t end = disk->cached.size;

	if (call == DISK_WRITE && disk->capacity > end)
		end = disk->capacity;
	*bytes = offset < end ? smaller(*bytes, end - offset) : 0;
	if (faulty && *bytes > 1)
		*bytes = rng_between(&disk->rng, 1, *bytes - 1);
	return faulty ? disk->fault.error : 0;
}

static int64_t
io_read(void *context, void *buffer, size_t bytes, uint64_t offset)
{
	Disk *disk = context;
	int error = begin_transfer(disk, DISK_READ, &bytes, offset);

	if (error)
		rng_fill(&disk->rng, buffer, bytes);
	else
		image_read(&disk->cached, buffer, bytes, offset);
	return end_call(disk, error, bytes);
}

static int64_t
io_write(void *context, const void *buffer, size_t bytes, uint64_t offset)
{
	Disk *disk = context;
	int error = begin_transfer(disk, DISK_WRITE, &bytes, offset);

	if (bytes == 0)
		return end_call(disk, error ? error : ENOSPC, 0);
	if (!error || rng_percent(&disk->rng, 50))
	{
		image_write(&disk->cached, buffer, bytes, offset);
		remember(disk, buffer, bytes, offset);
	}
	return end_call(disk, error, bytes);
}

static int
io_sync(void *context)
{
	Disk *disk = context;
	int error = begin_plain_call(disk, DISK_SYNC);

	if (disk->ignore_syncs)
		return (int) end_call(disk, error, 0);
	if (error)
	{
		apply_some(&disk->stable, disk->changes, disk->change_count, &disk->rng);
		image_resize(&disk->stable, disk->cached.size);
	}
	else
		for (size_t i = 0; i < disk->change_count; i++)
			apply_whole(&disk->stable, &disk->changes[i]);
	forget_changes(disk);
	return (int) end_call(disk, error, 0);
}

static int
io_resize(void *context, uint64_t bytes)
{
	Disk *disk = context;
	int error = begin_plain_call(disk, DISK_RESIZE);

	if (!error && bytes > disk->cached.size && bytes > disk->capacity)
		error = ENOSPC;
	if (!error)
	{
		image_resize(&disk->cached, bytes);
		remember(disk, NULL, 0, bytes);
	}
	return (int) end_call(disk, error, 0);
}

static int64_t
io_size(void *context)
{
	Disk *disk = context;
	int error = begin_plain_call(disk, DISK_SIZE);

	return end_call(disk, error, disk->cached.size);
}

/* ---- Disks ---- */

Disk *
disk_create(uint64_t seed)
{
	Disk *disk = reallocate(NULL, sizeof *disk);

	*disk = (Disk){.io = {disk, io_read, io_write, io_sync, io_resize, io_size},
				   .capacity = UINT64_MAX,
				   .rng = {seed}};
	pthread_mutex_init(&disk->mutex, NULL);
	return disk;
}

void
disk_free(Disk *disk)
{
	forget_changes(disk);
	free(disk->changes);
	image_free(&disk->stable);
	image_free(&disk->cached);
	pthread_mutex_destroy(&disk->mutex);
	free(disk);
}

Disk *
disk_after_kill(Disk *disk)
{
	pthread_mutex_lock(&disk->mutex);

	Disk *copy = disk_create(disk->rng.state);

	copy->stable = image_copy(&disk->stable);
	copy->cached = image_copy(&disk->cached);
	for (size_t i = 0; i < disk->change_count; i++)
		remember(copy, disk->changes[i].bytes, disk->changes[i].size, disk->changes[i].offset);
	pthread_mutex_unlock(&disk->mutex);
	return copy;
}

Disk *
disk_after_power_cut(Disk *disk, Rng *rng)
{
	Disk *copy = disk_create(rng_next(rng));

	pthread_mutex_lock(&disk->mutex);
	copy->stable = image_copy(&disk->stable);
	apply_some(&copy->stable, disk->changes, disk->change_count, rng);
	pthread_mutex_unlock(&disk->mutex);
	copy->cached = image_copy(&copy->stable);
	return copy;
}

uint64_t
disk_size(Disk *disk)
{
	pthread_mutex_lock(&disk->mutex);
	return (uint64_t) end_call(disk, 0, disk->cached.size);
}

void
disk_peek(Disk *disk, void *buffer, size_t bytes, uint64_t offset)
{
	pthread_mutex_lock(&disk->mutex);
	CHECK(offset + bytes <= disk->cached.size);
	image_read(&disk->cached, buffer, bytes, offset);
	pthread_mutex_unlock(&disk->mutex);
}

void
disk_poke(Disk *disk, const void *buffer, size_t bytes, uint64_t offset)
{
	pthread_mutex_lock(&disk->mutex);
	image_write(&disk->cached, buffer, bytes, offset);
	image_write(&disk->stable, buffer, bytes, offset);
	pthread_mutex_unlock(&disk->mutex);
}

void
disk_truncate(Disk *disk, uint64_t size)
{
	pthread_mutex_lock(&disk->mutex);
	image_resize(&disk->cached, size);
	image_resize(&disk->stable, size);
	pthread_mutex_unlock(&disk->mutex);
}
