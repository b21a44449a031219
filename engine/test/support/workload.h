/*
 * Seeded random work on a store on a simulated disk, with a record of what a crash may bring back.
 *
 * It runs on one thread, so a seed repeats exactly.  A second client stands in for concurrency: it
 * works inside the first one's persists, after the cut.  Each persist writes a serial number into
 * the host's bytes, which tells a recovery which past it must match.
 *
 * A call that fails is a failed test, unless the disk has met a fault or has a capacity.  Then it
 * must have changed nothing, or have poisoned the store.
 */
#ifndef AKV_TEST_WORKLOAD_H
#define AKV_TEST_WORKLOAD_H

#include "drive.h"
#include "akv_host.h"
#include "model.h"

#define WORKLOAD_MAX_EDITS 400
#define WORKLOAD_MAX_SEALED 3
#define WORKLOAD_MAX_VALUE_BYTES 40000

/* The key and the value are made from these numbers. */
typedef struct Edit
{
	AkvKeyspace keyspace;
	uint32_t key;
	uint32_t value_size;
	uint32_t value_seed;
	bool deleted;
} Edit;

typedef struct EditSet
{
	AkvStamp stamp;
	size_t count;
	Edit edits[WORKLOAD_MAX_EDITS];
} EditSet;

/* All that a persist covers. */
typedef struct Past
{
	uint64_t serial;
	Model model;
	size_t sealed_count;
	EditSet sealed[WORKLOAD_MAX_SEALED];
} Past;

typedef struct Workload
{
	Rng rng;
	Drive *drive;
	AkvStore *store;
	bool brief; /* only recovers and checks */
	AkvClient *clients[2];
	AkvClient *client; /* the one at work */

	uint32_t key_count;
	uint32_t longest_key;
	unsigned large_percent; /* of values */
	unsigned persist_percent;

	Past now;
	Past *pasts; /* the durable one, then those whose persists are in flight or failed */
	size_t past_count;
	size_t recovered; /* the index that the last recovery's past had */
	uint64_t next_serial;
	AkvStamp next_stamp;
	AkvStamp open_stamp; /* of the set that stays open across a persist, or 0 */
	uint64_t failures;	 /* of calls, all excused by the drive */

	/* While the first client persists, and the second may intrude. */
	bool intruding;
	uint64_t cuts_before; /* the flush under way, if there is one */
	bool cut_saved;
	Past at_cut;
	uint64_t early_intrusions; /* before the cut's pages were all written */

	char key[AKV_MAX_KEY_BYTES];
	char value[WORKLOAD_MAX_VALUE_BYTES];

	/* Called before each I/O call. */
	void (*observe)(struct Workload *workload, DriveCall call);
	void *argument;
} Workload;

/* Both take `drive` over and leave the store closed.  The second expects what `crashed` did. */
Workload *workload_create(Drive *drive, uint64_t seed);
Workload *workload_after(const Workload *crashed, Drive *drive, uint64_t seed);
void workload_free(Workload *workload);

/*
 * These return NULL, or what is wrong.  Recovering drops the open store, if any, as a killed
 * process would.  Checking verifies the store, settles its sealed sets at random, and compares
 * every record.
 */
const char *workload_recover(Workload *workload);
const char *workload_check(Workload *workload);

/* Drops the open store, if any, without a persist. */
void workload_close(Workload *workload);

/* Recovers and checks a copy of the disk after a power cut; `recovered` may be NULL. */
const char *workload_check_power_cut(const Workload *workload, uint64_t seed, size_t *recovered);

/* One transaction, merge, persist or the like.  Recovers first if the store is poisoned. */
void workload_step(Workload *workload);

/* A persist with no second client. */
AkvStatus workload_persist(Workload *workload);

/* NULL, or the first fault that akv_verify() reports, in a buffer that the next call reuses. */
const char *workload_first_fault(AkvClient *client);

#endif
