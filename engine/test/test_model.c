/*
 * The whole engine against the model, through akv.h, with seeded random operations.  Each profile
 * stresses another shape of data.  The store grows, holds steady and shrinks in turn.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "support/rig.h"

#define MAX_SAVEPOINTS 4

typedef enum KeyShape
{
	KEYS_NUMBERS,
	KEYS_QUEUE,	 /* numbers from a window that slides up */
	KEYS_NESTED, /* of every length, over few letters, so that many are prefixes of others */
	KEYS_LONG	 /* alike in all but their last bytes, which makes trees deep */
} KeyShape;

typedef struct Profile
{
	const char *name;
	KeyShape shape;
	unsigned keys;
	size_t max_value_bytes;
	unsigned transactions;
	unsigned max_operations; /* in a transaction */
	unsigned max_spaces;
	unsigned merge_threads;
	size_t cache_bytes; /* 0 for the tiny configuration */
} Profile;

typedef struct Run
{
	const Profile *profile;
	Rig rig;
	Rng rng;
	Model now; /* with the open transaction's writes */
	Model durable;
	unsigned transaction;
	unsigned names_used;
	unsigned put_percent; /* of writes */
	char *value;

	unsigned savepoints;
	AkvSavepoint marks[MAX_SAVEPOINTS];
	Model saved[MAX_SAVEPOINTS];
} Run;

static void
check_same(const char *difference)
{
	if (difference)
		FAIL("%s", difference);
}

static size_t
make_nested_key(uint64_t number, uint8_t *bytes)
{
	static const uint8_t letters[] = {0x00, 0x01, 0x80, 0xff};
	Rng length = {number};
	Rng family = {number % 97};
	size_t size = rng_between(&length, 0, number % 4 ? 12 : AKV_MAX_KEY_BYTES);

	for (size_t i = 0; i < size; i++)
		bytes[i] = letters[rng_below(i + 2 < size ? &family : &length, LENGTH(letters))];
	return size;
}

static AkvSlice
random_key(Run *run, uint8_t *bytes)
{
	const Profile *profile = run->profile;
	uint64_t number = rng_below(&run->rng, profile->keys);
	size_t size = sizeof number;

	if (profile->shape == KEYS_NESTED)
		return (AkvSlice){bytes, make_nested_key(number, bytes)};
	if (profile->shape == KEYS_QUEUE)
		number += (uint64_t) run->transaction * profile->keys / 8;
	if (profile->shape == KEYS_LONG)
		size = AKV_MAX_KEY_BYTES - number % 3;
	memset(bytes, 0xff, size);
	memcpy(bytes + size - sizeof number, NUMBER(number).data, sizeof number);
	return (AkvSlice){bytes, size};
}

/* A key that exists with about the given chance, if the keyspace has any. */
static AkvSlice
pick_key(Run *run, const ModelSpace *space, unsigned existing_percent, uint8_t *bytes)
{
	if (space->count == 0 || !rng_percent(&run->rng, existing_percent))
		return random_key(run, bytes);

	AkvSlice key = space->records[rng_below(&run->rng, space->count)]->key;

	memcpy(bytes, key.data, key.size);
	return (AkvSlice){bytes, key.size};
}

static size_t
pick_value_size(Run *run, const ModelRecord *old)
{
	Rng *rng = &run->rng;
	size_t most = run->profile->max_value_bytes;
	unsigned kind = (unsigned) rng_below(rng, 100);
	size_t size = rng_between(rng, 0, most >> rng_below(rng, 8));

	if (kind < 5)
		size = 0;
	else if (kind < 35 && old)
		size = old->value.size + rng_below(rng, 3) * rng_below(rng, 5);
	else if (kind < 50) /* around the sizes where a layout may change */
		size = ((size_t) 128 << rng_below(rng, 8)) + 8 - rng_below(rng, 80);
	return size <= most ? size : size % (most + 1);
}

static void
do_write(Run *run, ModelSpace *space)
{
	uint8_t bytes[AKV_MAX_KEY_BYTES];
	bool put = rng_percent(&run->rng, run->put_percent);
	AkvSlice key = pick_key(run, space, put ? 25 : 85, bytes);

	if (!put)
	{
		CHECK_OK(akv_delete(run->rig.client, space->id, key));
		model_delete(space, key);
		return;
	}

	AkvSlice value = {run->value, pick_value_size(run, model_get(space, key))};

	rng_fill(&run->rng, run->value, value.size);
	CHECK_OK(akv_put(run->rig.client, space->id, key, value));
	model_put(space, key, value);
}

static void
do_get(Run *run, const ModelSpace *space)
{
	uint8_t bytes[AKV_MAX_KEY_BYTES];
	AkvSlice key = pick_key(run, space, 50, bytes);
	const ModelRecord *want = model_get(space, key);
	AkvSlice value;

	CHECK_STATUS(akv_get(run->rig.client, space->id, key, &value), want ? AKV_OK : AKV_NOT_FOUND);
	CHECK(!want || slice_equal(value, want->value));
}

static void
do_range(Run *run, const ModelSpace *space)
{
	uint8_t bytes[AKV_MAX_KEY_BYTES];
	AkvSlice from = pick_key(run, space, 50, bytes);
	size_t end = model_position(space, from) + rng_below(&run->rng, 60);
	AkvSlice to = end < space->count ? space->records[end]->key : SLICE_NO_END;

	check_same(model_range_differs(space, run->rig.client, from, to));
}

/* Deletes a stretch of records, sometimes all of them, sometimes sparing every tenth. */
static void
do_mass_delete(Run *run, ModelSpace *space)
{
	bool whole = rng_percent(&run->rng, 30);
	bool sparing = rng_percent(&run->rng, 40);
	size_t first = whole ? 0 : rng_between(&run->rng, 0, space->count);
	size_t end = whole ? space->count : rng_between(&run->rng, first, space->count);

	for (size_t i = end; i-- > first;)
	{
		if (sparing && i % 10 == 0)
			continue;
		CHECK_OK(akv_delete(run->rig.client, space->id, space->records[i]->key));
		model_delete(space, space->records[i]->key);
	}
}

static void
do_savepoint(Run *run)
{
	if (run->savepoints > 0 && rng_percent(&run->rng, 50))
	{
		unsigned target = (unsigned) rng_below(&run->rng, run->savepoints);

		CHECK_OK(akv_rollback(run->rig.client, run->marks[target]));
		model_copy(&run->now, &run->saved[target]);
		run->savepoints = target + 1;
	}
	else if (run->savepoints < MAX_SAVEPOINTS)
	{
		run->marks[run->savepoints] = akv_savepoint(run->rig.client);
		model_copy(&run->saved[run->savepoints++], &run->now);
	}
}

static ModelSpace *
pick_space(Run *run)
{
	return &run->now.spaces[rng_below(&run->rng, run->now.count)];
}

static void
do_persist(Run *run, const Model *committed)
{
	CHECK_OK(akv_persist(run->rig.client, NULL));
	model_copy(&run->durable, committed);
}

/* `before` is what was committed, or NULL if this transaction does not need it. */
static void
do_operations(Run *run, const Model *before)
{
	Rng *rng = &run->rng;
	uint64_t count = rng_between(rng, 0, run->profile->max_operations >> rng_below(rng, 3));

	for (uint64_t i = 0; i < count; i++)
	{
		unsigned kind = (unsigned) rng_below(rng, 100);

		if (before && rng_below(rng, count) < 4)
			do_savepoint(run);
		else if (before && rng_below(rng, count * 4) == 0)
			do_persist(run, before);
		else if (rng_below(rng, count * 8) == 0)
			CHECK_OK(akv_merge(run->rig.client));
		else if (kind < 75)
			do_write(run, pick_space(run));
		else if (kind < 97)
			do_get(run, pick_space(run));
		else
			do_range(run, pick_space(run));
	}
	if (rng_below(rng, run->profile->transactions) < 5)
		do_mass_delete(run, pick_space(run));
}

static void
do_transaction(Run *run)
{
	bool wavers = rng_percent(&run->rng, 30);
	Model before = {0};

	if (wavers)
		model_copy(&before, &run->now);
	CHECK_OK(akv_begin(run->rig.client));
	do_operations(run, wavers ? &before : NULL);
	if (wavers && rng_percent(&run->rng, 35))
	{
		akv_abort(run->rig.client);
		model_copy(&run->now, &before);
	}
	else
		CHECK_OK(akv_commit(run->rig.client, AKV_COMMIT_WEAK));
	run->savepoints = 0;
	model_clear(&before);
}

static void
do_create_or_drop(Run *run)
{
	AkvKeyspace id = pick_space(run)->id;

	if (run->now.count == run->profile->max_spaces)
	{
		CHECK_OK(akv_keyspace_drop(run->rig.client, id));
		model_drop(&run->now, id);
		return;
	}

	char name[AKV_MAX_NAME_BYTES];

	snprintf(name, sizeof name, "space %u", run->names_used++);
	CHECK_OK(akv_keyspace_open(run->rig.client, name, true, &id));
	model_create(&run->now, id);
}

static void
do_reopen(Run *run)
{
	check_same(model_differs(&run->now, run->rig.store, run->rig.client));
	if (rng_percent(&run->rng, 70))
		do_persist(run, &run->now);
	rig_verify(run->rig.client);
	rig_crash(&run->rig);
	model_copy(&run->now, &run->durable);
	check_same(model_differs(&run->now, run->rig.store, run->rig.client));
}

static void
do_between_transactions(Run *run)
{
	unsigned transactions = run->profile->transactions;

	if (rng_below(&run->rng, transactions) < 30)
		do_persist(run, &run->now);
	if (rng_below(&run->rng, transactions) < 6)
		do_reopen(run);
	if (run->profile->max_spaces > 1 && rng_below(&run->rng, transactions) < 40)
		do_create_or_drop(run);
}

static void
run_profile(const void *argument)
{
	static const unsigned put_percents[] = {97, 97, 60, 15, 90, 50};
	const Profile *profile = argument;
	Run run = {.profile = profile,
			   .rng = {tap_seed((uint64_t) profile->keys << 32)},
			   .value = malloc(profile->max_value_bytes + 1)};
	AkvConfig config = rig_tiny_config();

	if (profile->cache_bytes)
		config = (AkvConfig){.cache_bytes = profile->cache_bytes};
	config.merge_threads = profile->merge_threads;
	rig_start(&run.rig, config);
	model_create(&run.now, run.rig.keyspace);
	model_copy(&run.durable, &run.now);
	for (; run.transaction < profile->transactions; run.transaction++)
	{
		tap_context("transaction %u", run.transaction);
		run.put_percent =
			put_percents[run.transaction * LENGTH(put_percents) / profile->transactions];
		do_transaction(&run);
		do_between_transactions(&run);
	}
	do_reopen(&run);
	rig_stop(&run.rig);
	model_clear(&run.now);
	model_clear(&run.durable);
	for (unsigned i = 0; i < MAX_SAVEPOINTS; i++)
		model_clear(&run.saved[i]);
	free(run.value);
}

int
main(void)
{
	static const Profile profiles[] = {
		{"a few keys, rewritten often", KEYS_NESTED, 12, 6000, 3000, 10, 1, 0, 0},
		{"small records", KEYS_NUMBERS, 30000, 40, 1000, 150, 1, 0, 0},
		{"empty values", KEYS_NUMBERS, 5000, 0, 300, 150, 1, 0, 0},
		{"keys of every length", KEYS_NESTED, 20000, 300, 600, 100, 1, 0, 0},
		{"long keys with a shared prefix", KEYS_LONG, 20001, 100, 400, 150, 1, 0, 0},
		{"values around the page size", KEYS_NESTED, 3000, 20 * KB, 400, 40, 1, 0, 0},
		{"huge values", KEYS_NUMBERS, 40, 3 * MB, 50, 8, 2, 0, 0},
		{"a queue", KEYS_QUEUE, 400, 200, 600, 150, 1, 0, 0},
		{"keyspaces come and go", KEYS_NESTED, 2000, 3000, 800, 60, 8, 0, 0},
		{"merge threads", KEYS_LONG, 20002, 600, 100, 700, 3, 3, 2 * MB},
		{"transactions larger than the cache", KEYS_NUMBERS, 20003, 1500, 12, 12000, 2, 0, 0},
		{"everything in the cache", KEYS_NESTED, 50000, 500, 200, 600, 3, 1, 64 * MB},
	};

	for (size_t i = 0; i < LENGTH(profiles); i++)
		tap_run_with(profiles[i].name, run_profile, &profiles[i]);
	return tap_done();
}
