/*
 * A file in memory that behaves as badly as a real one may.
 *
 * Reads see every write.  Only a sync makes writes and resizes stable; a power cut drops, reorders
 * and tears the others.  A write never harms bytes outside its own range.  After a failed sync,
 * reads still see the writes that it lost, and no later sync stores them, as on Linux.
 *
 * Any thread may do I/O or copy a disk.  Set the public fields while no other thread uses it.
 */
#ifndef AKV_TEST_DISK_H
#define AKV_TEST_DISK_H

#include <pthread.h>

#include "akv.h"
#include "rng.h"

/* Bits, so that a fault can name several. */
typedef enum DiskCall
{
	DISK_READ = 1,
	DISK_WRITE = 2,
	DISK_SYNC = 4,
	DISK_RESIZE = 8,
	DISK_SIZE = 16,
	DISK_ANY_CALL = 31
} DiskCall;

/* As a fault's error: a read or write moves only some of its bytes.  Other calls succeed. */
#define DISK_SHORT 0

/* Of the calls named, `skip` succeed and the next `count` fail.  A failed write may land in part.
 */
typedef struct DiskFault
{
	unsigned calls;
	uint64_t skip;
	uint64_t count;
	int error;
} DiskFault;

/* Copies share their blocks. */
typedef struct DiskImage
{
	struct DiskBlock **blocks; /* NULL reads as zeros */
	uint64_t size;
} DiskImage;

typedef struct Disk
{
	AkvIo io;
	uint64_t capacity; /* the file cannot grow past this */
	bool ignore_syncs;
	DiskFault fault;
	void (*before_call)(void *argument, DiskCall call); /* nothing of the disk is held */
	void *argument;
	uint64_t calls;
	uint64_t faults;

	/* Private. */
	pthread_mutex_t mutex;
	Rng rng;
	DiskImage stable;
	DiskImage cached;
	struct DiskChange *changes; /* since the last sync, oldest first */
	size_t change_count;
} Disk;

/* An empty file with no limit.  The seed decides how faults tear. */
Disk *disk_create(uint64_t seed);
void disk_free(Disk *disk);

/* These leave `disk` as it is, and copy none of its public fields. */
Disk *disk_after_kill(Disk *disk); /* what was not synced is still readable, and still at risk */
Disk *disk_after_power_cut(Disk *disk, Rng *rng);

/* For looking at the file and damaging it: no hook, no fault, and stable at once. */
uint64_t disk_size(Disk *disk);
void disk_peek(Disk *disk, void *buffer, size_t bytes, uint64_t offset);
void disk_poke(Disk *disk, const void *buffer, size_t bytes, uint64_t offset);
void disk_truncate(Disk *disk, uint64_t size);

#endif
