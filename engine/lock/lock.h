/*
 * All write sets together, which are the lock table: a lock is an entry in its holder's set.
 *
 * A key hashes to a bucket, which has a latch and a bit for each set that may hold one of its keys.
 * Under that latch a locker asks those sets, then adds to its own.  Intervals have no bucket.
 * There each side adds to its own set first and then asks the others, so of two that race, one or
 * both see the conflict.  Nothing here waits for a lock.
 *
 * Latch order: the gate, a bucket, a set, a frame, the page table.
 */
#ifndef AKV_LOCK_H
#define AKV_LOCK_H

#include "lock/writeset.h"

typedef struct Bucket
{
	Latch latch;
	uint64_t sets[]; /* a bitmap */
} Bucket;

typedef struct SetTable
{
	uint32_t capacity;
	uint32_t end; /* no set at or past this has ever been used */
	WriteSet *sets;
	char *buckets;
	size_t bucket_bytes;
	uint64_t *published; /* bitmap of stamped sets, from publishing until they end */
	uint32_t left;
	uint32_t spanning_loads; /* changes with no set that no cut may split */
	uint32_t cuts_waiting;	 /* for the spanning to end */

	alignas(CACHE_LINE_BYTES) uint32_t sets_with_intervals; /* or that had some lately */
} SetTable;

void akv_sets_lay_out(SetTable *table, Region *region, uint32_t capacity);
bool akv_any_spanning(SetTable *table);

/* Takes an unused set for `keeper`; NULL if there is none. */
WriteSet *akv_sets_take(SetTable *table, SetKeeper keeper);

static inline uint32_t
akv_set_number(const SetTable *table, const WriteSet *set)
{
	return (uint32_t) (set - table->sets);
}

/* The AkvVersion flags of the set's entries, but for AKV_OWN. */
uint32_t akv_set_flags(const WriteSet *set);

static inline uint32_t
akv_bucket_number(AkvKeyspace keyspace, AkvSlice key)
{
	return (uint32_t) (akv_hash(keyspace, key) >> 40) % LOCK_BUCKETS;
}

static inline Bucket *
akv_bucket(const SetTable *table, uint32_t number)
{
	return (Bucket *) (table->buckets + number * table->bucket_bytes);
}

static inline void
akv_bucket_enrol(SetTable *table, WriteSet *set, uint32_t bucket)
{
	uint32_t number = akv_set_number(table, set);

	if (akv_bit(set->buckets, bucket))
		return;
	set->buckets[bucket / 64] |= BIT_OF(bucket);
	set->bucket_words |= BIT_OF(bucket / 64);
	akv_or(&akv_bucket(table, bucket)->sets[number / 64], BIT_OF(number));
}

/* Each gives AKV_CONFLICT, and fills in the report, if a set other than `own` is in the way. */
AkvStatus akv_lock_check_key(Pager *pager, SetTable *table, const WriteSet *own,
							 const Bucket *bucket, const SetKey *key, AkvLockMode mode,
							 AkvLockReport *report);
AkvStatus akv_lock_check_intervals(Pager *pager, SetTable *table, const WriteSet *own,
								   const SetKey *key, AkvLockReport *report);

/* See akv_lock_interval().  It may take several stays. */
AkvStatus akv_lock_take_interval(Pager *pager, SetTable *table, WriteSet *own, AkvKeyspace keyspace,
								 AkvSlice from, AkvSlice to, const AkvNote *note,
								 AkvLockReport *report);

/* Drops all the set's locks, hides its entries from others, and puts it in `state`. */
void akv_lock_release(SetTable *table, WriteSet *set, SetState state);

#endif
