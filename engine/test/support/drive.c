/* A simulated disk: see drive.h. */
#include "drive.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "tap.h"

#define BLOCK_BYTES 4096
#define SECTOR_BYTES 512

typedef struct DriveBlock
{
	atomic_uint references;
	uint8_t bytes[BLOCK_BYTES];
} DriveBlock;

/* A write, or with no bytes a resize to `offset`. */
typedef struct DriveChange
{
	uint64_t offset;
	size_t size;
	uint8_t *bytes;
} DriveChange;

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
release_block(DriveBlock *block)
{
	if (block && atomic_fetch_sub(&block->references, 1) == 1)
		free(block);
}

static uint8_t *
writable_block(DriveImage *image, size_t index)
{
	DriveBlock *shared = image->blocks[index];

	if (shared && atomic_load(&shared->references) == 1)
		return shared->bytes;

	DriveBlock *own = reallocate(NULL, sizeof *own);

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
image_resize(DriveImage *image, uint64_t size)
{
	size_t had = blocks_for(image->size);
	size_t needs = blocks_for(size);
	size_t tail = size % BLOCK_BYTES;

	for (size_t i = needs; i < had; i++)
		release_block(image->blocks[i]);
	image->blocks = reallocate(image->blocks, needs * sizeof(DriveBlock *));
	for (size_t i = had; i < needs; i++)
		image->blocks[i] = NULL;
	if (size < image->size && tail > 0)
		memset(writable_block(image, needs - 1) + tail, 0, BLOCK_BYTES - tail);
	image->size = size;
}

static void
image_free(DriveImage *image)
{
	image_resize(image, 0);
	free(image->blocks);
}

static DriveImage
image_copy(const DriveImage *image)
{
	DriveImage copy = {0};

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
image_read(const DriveImage *image, uint8_t *buffer, size_t bytes, uint64_t offset)
{
	for (size_t done = 0, step; done < bytes; done += step)
	{
		const DriveBlock *block = image->blocks[(offset + done) / BLOCK_BYTES];
		size_t within = (offset + done) % BLOCK_BYTES;

		step = smaller(bytes - done, BLOCK_BYTES - within);
		if (block)
			memcpy(buffer + done, block->bytes + within, step);
		else
			memset(buffer + done, 0, step);
	}
}

static void
image_write(DriveImage *image, const uint8_t *buffer, size_t bytes, uint64_t offset)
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
apply_whole(DriveImage *image, const DriveChange *change)
{
	if (change->bytes)
		image_write(image, change->bytes, change->size, change->offset);
	else
		image_resize(image, change->offset);
}

/* Each sector is old or new.  One may be cut at any byte, or be noise if the file had it before. */
static void
apply_torn(DriveImage *image, const DriveChange *change, Rng *rng)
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
			if (change->offset + done < image->size && rng_percent(rng, 50))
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
apply_some(DriveImage *image, const DriveChange *changes, size_t count, bool may_tear, Rng *rng)
{
	static const unsigned keep_percents[] = {0, 0, 10, 50, 90, 100, 100, 100};

	if (count == 0)
		return;

	unsigned keep_percent = keep_percents[rng_below(rng, LENGTH(keep_percents))];
	unsigned tear_percent = may_tear && rng_percent(rng, 30) ? 30 : 0;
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
		const DriveChange *change = &changes[order[i]];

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
remember(Drive *drive, const void *bytes, size_t size, uint64_t offset)
{
	size_t count = drive->change_count++;

	if ((count & (count - 1)) == 0)
		drive->changes = reallocate(drive->changes, 2 * (count + 1) * sizeof(DriveChange));
	drive->changes[count] = (DriveChange){.offset = offset, .size = size};
	if (bytes)
		drive->changes[count].bytes = memcpy(reallocate(NULL, size), bytes, size);
}

static void
forget_changes(Drive *drive)
{
	while (drive->change_count > 0)
		free(drive->changes[--drive->change_count].bytes);
}

/* ---- AkvIo ---- */

/* Takes the mutex, and says whether the call meets the fault. */
static bool
begin_call(Drive *drive, DriveCall call)
{
	if (drive->before_call)
		drive->before_call(drive->argument, call);
	pthread_mutex_lock(&drive->mutex);
	drive->calls++;
	if (!(drive->fault.calls & call) || drive->fault.count == 0)
		return false;
	if (drive->fault.skip > 0)
	{
		drive->fault.skip--;
		return false;
	}
	drive->fault.count--;
	drive->faults++;
	return true;
}

static int64_t
end_call(Drive *drive, int error, uint64_t result)
{
	pthread_mutex_unlock(&drive->mutex);
	return error ? -error : (int64_t) result;
}

static int
begin_plain_call(Drive *drive, DriveCall call)
{
	return begin_call(drive, call) ? drive->fault.error : 0;
}

/* Cuts `bytes` down to what the file has or has room for, and what a fault lets through. */
static int
begin_transfer(Drive *drive, DriveCall call, size_t *bytes, uint64_t offset)
{
	bool faulty = begin_call(drive, call);
	uint64_t end = drive->cached.size;

	if (call == DRIVE_WRITE && drive->capacity > end)
		end = drive->capacity;
	*bytes = offset < end ? smaller(*bytes, end - offset) : 0;
	if (faulty && *bytes > 1)
		*bytes = rng_between(&drive->rng, 1, *bytes - 1);
	return faulty ? drive->fault.error : 0;
}

static int64_t
io_read(void *context, void *buffer, size_t bytes, uint64_t offset)
{
	Drive *drive = context;
	int error = begin_transfer(drive, DRIVE_READ, &bytes, offset);

	if (error)
		rng_fill(&drive->rng, buffer, bytes);
	else
		image_read(&drive->cached, buffer, bytes, offset);
	return end_call(drive, error, bytes);
}

static int64_t
io_write(void *context, const void *buffer, size_t bytes, uint64_t offset)
{
	Drive *drive = context;
	int error = begin_transfer(drive, DRIVE_WRITE, &bytes, offset);

	if (bytes == 0)
		return end_call(drive, error ? error : ENOSPC, 0);
	if (!error || rng_percent(&drive->rng, 50))
	{
		image_write(&drive->cached, buffer, bytes, offset);
		remember(drive, buffer, bytes, offset);
	}
	return end_call(drive, error, bytes);
}

static int
io_sync(void *context)
{
	Drive *drive = context;
	int error = begin_plain_call(drive, DRIVE_SYNC);

	if (drive->ignore_syncs)
		return (int) end_call(drive, error, 0);
	if (error)
	{
		apply_some(&drive->stable, drive->changes, drive->change_count, false, &drive->rng);
		image_resize(&drive->stable, drive->cached.size);
	}
	else
		for (size_t i = 0; i < drive->change_count; i++)
			apply_whole(&drive->stable, &drive->changes[i]);
	forget_changes(drive);
	return (int) end_call(drive, error, 0);
}

static int
io_resize(void *context, uint64_t bytes)
{
	Drive *drive = context;
	int error = begin_plain_call(drive, DRIVE_RESIZE);

	if (!error && bytes > drive->cached.size && bytes > drive->capacity)
		error = ENOSPC;
	if (!error)
	{
		image_resize(&drive->cached, bytes);
		remember(drive, NULL, 0, bytes);
	}
	return (int) end_call(drive, error, 0);
}

static int64_t
io_size(void *context)
{
	Drive *drive = context;
	int error = begin_plain_call(drive, DRIVE_SIZE);

	return end_call(drive, error, drive->cached.size);
}

/* ---- Drives ---- */

Drive *
drive_create(uint64_t seed)
{
	Drive *drive = reallocate(NULL, sizeof *drive);

	*drive = (Drive){.io = {drive, io_read, io_write, io_sync, io_resize, io_size},
					 .capacity = UINT64_MAX,
					 .rng = {seed}};
	pthread_mutex_init(&drive->mutex, NULL);
	return drive;
}

void
drive_free(Drive *drive)
{
	forget_changes(drive);
	free(drive->changes);
	image_free(&drive->stable);
	image_free(&drive->cached);
	pthread_mutex_destroy(&drive->mutex);
	free(drive);
}

Drive *
drive_after_kill(Drive *drive)
{
	pthread_mutex_lock(&drive->mutex);

	Drive *copy = drive_create(drive->rng.state);

	copy->stable = image_copy(&drive->stable);
	copy->cached = image_copy(&drive->cached);
	for (size_t i = 0; i < drive->change_count; i++)
		remember(copy, drive->changes[i].bytes, drive->changes[i].size, drive->changes[i].offset);
	pthread_mutex_unlock(&drive->mutex);
	return copy;
}

Drive *
drive_after_power_cut(Drive *drive, Rng *rng)
{
	Drive *copy = drive_create(rng_next(rng));

	pthread_mutex_lock(&drive->mutex);
	copy->stable = image_copy(&drive->stable);
	apply_some(&copy->stable, drive->changes, drive->change_count, true, rng);
	pthread_mutex_unlock(&drive->mutex);
	copy->cached = image_copy(&copy->stable);
	return copy;
}

uint64_t
drive_size(Drive *drive)
{
	pthread_mutex_lock(&drive->mutex);
	return (uint64_t) end_call(drive, 0, drive->cached.size);
}

void
drive_peek(Drive *drive, void *buffer, size_t bytes, uint64_t offset)
{
	pthread_mutex_lock(&drive->mutex);
	CHECK(offset + bytes <= drive->cached.size);
	image_read(&drive->cached, buffer, bytes, offset);
	pthread_mutex_unlock(&drive->mutex);
}

void
drive_poke(Drive *drive, const void *buffer, size_t bytes, uint64_t offset)
{
	pthread_mutex_lock(&drive->mutex);
	image_write(&drive->cached, buffer, bytes, offset);
	image_write(&drive->stable, buffer, bytes, offset);
	pthread_mutex_unlock(&drive->mutex);
}

void
drive_truncate(Drive *drive, uint64_t size)
{
	pthread_mutex_lock(&drive->mutex);
	image_resize(&drive->cached, size);
	image_resize(&drive->stable, size);
	pthread_mutex_unlock(&drive->mutex);
}
