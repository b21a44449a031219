/*
 * A small store with everything that the file format can hold: trees of one, two and three levels,
 * large values, tombstones, a dropped keyspace, patches, page-table deltas and a sealed write set.
 *
 * The checked-in format 1 store was written from this description, so what it holds is frozen.
 */
#ifndef AKV_TEST_SAMPLE_H
#define AKV_TEST_SAMPLE_H

#include "drive.h"
#include "akv_host.h"

#define SAMPLE_MAX_PAGES 2048
#define SAMPLE_MAX_KEYSPACES 200
#define SAMPLE_EPOCH 3
#define SAMPLE_HOST_BYTES "the host's own bytes"
#define SAMPLE_SEALED_STAMP 9

typedef enum SampleSpace
{
	SAMPLE_ROWS,
	SAMPLE_DEEP,
	SAMPLE_SMALL,
	SAMPLE_EMPTY,
	SAMPLE_SPACES
} SampleSpace;

/* The sealed set's locks in SAMPLE_SMALL: one key, and an interval. */
#define SAMPLE_LOCKED_KEY "locked"
#define SAMPLE_LOCKED_FROM "m"
#define SAMPLE_LOCKED_TO "p"
#define SAMPLE_NOTE ((AkvNote){{1, 2, 3, 4}})

typedef struct SampleRecord
{
	AkvSlice key; /* both last until the next call */
	AkvSlice value;
	AkvStamp stamp;
	bool deleted;
} SampleRecord;

extern const char *const sample_names[SAMPLE_SPACES];

/* A keyspace's records in key order, before or after the sealed set commits.  False at the end. */
bool sample_record(SampleSpace space, uint32_t index, bool committed, SampleRecord *record);

Drive *sample_write(void);

/* A store on a drive, with one client. */
typedef struct Opened
{
	AkvStore *store;
	AkvClient *client;
	AkvError error;
} Opened;

/* sample_close() must follow, whatever this returns. */
AkvStatus sample_open(Drive *drive, Opened *opened);
void sample_close(Opened *opened);

AkvKeyspace sample_keyspace(const Opened *opened, SampleSpace space);

#endif
