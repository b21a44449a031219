/*
 * A file in memory that behaves as badly as a real one may.
 *
 * Reads see every write.  Only a sync makes writes and resizes stable; a power cut drops, reorders
 * and tears the others.  A write never harms bytes outside its own range.  After a failed sync,
 * reads still see the writes that it lost, and no later sync stores them, as on Linux.
 *
 * Any thread may do I/O or copy a disk.  Set the public fields while no other thread uses it.
 */
#ifndef AKV_TEST_DRIVE_H
#define AKV_TEST_DRIVE_H

#include <pthread.h>

#include "akv.h"
#include "rng.h"

/* Bits, so that a fault can name several. */
typedef enum DriveCall
{
	DRIVE_READ = 1,
	DRIVE_WRITE = 2,
	DRIVE_SYNC = 4,
	DRIVE_RESIZE = 8,
	DRIVE_SIZE = 16,
	DRIVE_ANY_CALL = 31
} DriveCall;

/* As a fault's error: a read or write moves only some of its bytes.  Other calls succeed. */
#define DRIVE_SHORT 0

/* Of the calls named, `skip` succeed and then `count` fail.  A failed write may land in part. */
typedef struct DriveFault
{
	unsigned calls;
	uint64_t skip;
	uint64_t count;
	int error;
} DriveFault;

/* Copies share their blocks. */
typedef struct DriveImage
{
	struct DriveBlock **blocks; /* NULL reads as zeros */
	uint64_t size;
} DriveImage;

typedef struct Drive
{
	AkvIo io;
	uint64_t capacity; /* the file cannot grow past this */
	bool ignore_syncs;
	DriveFault fault;
	void (*before_call)(void *argument, DriveCall call); /* nothing of the drive is held */
	void *argument;
	uint64_t calls;
	uint64_t faults;

	/* Private. */
	pthread_mutex_t mutex;
	Rng rng;
	DriveImage stable;
	DriveImage cached;
	struct DriveChange *changes; /* since the last sync, oldest first */
	size_t change_count;
} Drive;

/* An empty file with no limit.  The seed decides how faults tear. */
Drive *drive_create(uint64_t seed);
void drive_free(Drive *drive);

/* These leave `drive` as it is, and copy none of its public fields. */
Drive *drive_after_kill(Drive *drive); /* unsynced writes are still readable, and still at risk */
Drive *drive_after_power_cut(Drive *drive, Rng *rng);

/* For looking at the file and damaging it: no hook, no fault, and stable at once. */
uint64_t drive_size(Drive *drive);
void drive_peek(Drive *drive, void *buffer, size_t bytes, uint64_t offset);
void drive_poke(Drive *drive, const void *buffer, size_t bytes, uint64_t offset);
void drive_truncate(Drive *drive, uint64_t size);

#endif
