/* The random work: see workload.h. */
#include "workload.h"

#include <stdlib.h>
#include <string.h>

#include "past.h"
#include "persist/persist.h"
#include "tap.h"

#define MAX_KEYSPACES 5
#define LARGE_ABORT_VALUES 40
#define FRAMES_TO_INTRUDE 8
#define MAX_SMALL_VALUE_BYTES 400

#define SUCCEEDS(workload, call) succeeds(workload, #call, call)

static bool
succeeds(Workload *workload, const char *text, AkvStatus status)
{
	if (status == AKV_OK)
		return true;

	const Drive *drive = workload->drive;
	bool faulted = drive->faults > 0 && (status == AKV_IO || status == AKV_POISONED);
	bool full = (drive->faults > 0 || drive->capacity != UINT64_MAX) && status == AKV_NO_SPACE;

	if (!faulted && !full)
		FAIL("%s gave %s: %s", text, tap_status_name(status), akv_error(workload->client)->message);
	CHECK_STATUS(akv_error(workload->client)->status, status);
	workload->failures++;
	return false;
}

/* ---- Persists ---- */

static AkvStamp
horizon_of(const Workload *workload)
{
	AkvStamp horizon = workload->open_stamp ? workload->open_stamp : workload->next_stamp;

	for (size_t i = 0; i < workload->now.sealed_count; i++)
		if (workload->now.sealed[i].stamp < horizon)
			horizon = workload->now.sealed[i].stamp;
	return horizon;
}

static bool
note_cut(void *argument, AkvIdentity *identity)
{
	Workload *workload = argument;
	Past *cut = workload->cut_saved ? &workload->at_cut : &workload->now;

	if (workload->intruding && rng_percent(&workload->rng, 10))
		return false;
	cut->serial = workload->next_serial++;
	memcpy(identity->host, &cut->serial, sizeof cut->serial);
	past_add(workload, cut);
	return true;
}

/* The same call may go on to a second cut, when it tidies. */
static void
await_cut(Workload *workload)
{
	workload->cuts_before = workload->store->persister->cuts_begun;
	workload->cut_saved = false;
}

static void
note_durable(void *argument, const AkvIdentity *identity)
{
	Workload *workload = argument;

	await_cut(workload);
	past_keep_only(workload, workload->past_count - 1);
}

AkvStatus
workload_persist(Workload *workload)
{
	AkvPersist persist = {.horizon = horizon_of(workload),
						  .before_flush = note_cut,
						  .after_flush = note_durable,
						  .argument = workload};

	await_cut(workload);

	AkvStatus status = akv_persist_hosted(workload->client, &persist);

	/*
	 * If it saw no need to write, the durable past must be as good as the time of the call.  The
	 * second client may have worked since, in a cut for tidying that was given up.
	 */
	if (status == AKV_OK && !persist.flushed)
	{
		Past *at_call = workload->cut_saved ? &workload->at_cut : &workload->now;

		at_call->serial = workload->pasts[0].serial;
		past_copy(&workload->pasts[0], at_call);
		past_keep_only(workload, 0);
	}
	return status;
}

/* Does nothing in the second client, which would wait for the first. */
static void
persist(Workload *workload)
{
	if (workload->client != workload->clients[0])
		return;
	workload->intruding = rng_percent(&workload->rng, 50);

	AkvStatus status = workload_persist(workload);

	if (status != AKV_CANCELLED || !workload->intruding)
		succeeds(workload, "a persist", status);
	workload->intruding = false;
}

/* ---- Transactions ---- */

static AkvKeyspace
any_keyspace(Workload *workload)
{
	const Model *model = &workload->now.model;

	return model->spaces[rng_below(&workload->rng, model->count)].id;
}

static uint32_t
any_value_size(Workload *workload)
{
	Rng *rng = &workload->rng;

	if (rng_percent(rng, workload->large_percent))
		return (uint32_t) rng_between(rng, 1000,
									  rng_percent(rng, 50) ? 4000 : WORKLOAD_MAX_VALUE_BYTES);
	return (uint32_t) (rng_percent(rng, 50) ? 100 : rng_below(rng, MAX_SMALL_VALUE_BYTES));
}

static AkvStatus
write_edit(Workload *workload, AkvStamp stamp, const Edit *edit)
{
	AkvWrite write = {.keyspace = edit->keyspace,
					  .key = edit_key(workload, edit),
					  .value = edit->deleted ? SLICE_EMPTY : edit_value(workload, edit),
					  .action = edit->deleted ? AKV_DELETE : AKV_PUT,
					  .mode = AKV_EXCLUSIVE};
	AkvLockReport report;

	if (stamp != 0)
		return akv_write(workload->client, &write, &report);
	if (edit->deleted)
		return akv_delete(workload->client, write.keyspace, write.key);
	return akv_put(workload->client, write.keyspace, write.key, write.value);
}

static void
add_edit(Workload *workload, EditSet *set, const Edit *edit)
{
	AkvStatus status = write_edit(workload, set->stamp, edit);

	if (status == AKV_CONFLICT)
		CHECK(workload->now.sealed_count > 0 || workload->open_stamp != 0);
	else if (succeeds(workload, "a write", status))
	{
		CHECK(!past_is_sealed(&workload->now, edit));
		set->edits[set->count++] = *edit;
	}
}

/* Writes a few scattered keys, or a long run, which splits leaves or empties them. */
static void
write_some(Workload *workload, EditSet *set)
{
	Rng *rng = &workload->rng;
	bool run = rng_percent(rng, 20);
	uint64_t count = rng_between(rng, 1, run ? WORKLOAD_MAX_EDITS / 2 : 12);
	unsigned delete_percent = !run ? 25 : rng_percent(rng, 40) ? 100 : 0;
	Edit edit = {0};

	for (uint64_t i = 0; i < count; i++)
	{
		if (i == 0 || !run)
		{
			edit.keyspace = any_keyspace(workload);
			edit.key = (uint32_t) rng_below(rng, workload->key_count);
		}
		edit.key = (edit.key + 1) % workload->key_count;
		edit.value_size = any_value_size(workload);
		edit.value_seed = (uint32_t) rng_next(rng);
		edit.deleted = rng_percent(rng, delete_percent);
		add_edit(workload, set, &edit);
	}
}

/* The second half may be rolled back; in a sealed set it must then stay away after a crash. */
static void
write_in_two_halves(Workload *workload, EditSet *set)
{
	write_some(workload, set);

	AkvSavepoint savepoint = akv_savepoint(workload->client);
	size_t count = set->count;

	if (rng_percent(&workload->rng, 70))
		return;
	write_some(workload, set);
	if (rng_percent(&workload->rng, 50) &&
		SUCCEEDS(workload, akv_rollback(workload->client, savepoint)))
		set->count = count;
}

static void
plain_transaction(Workload *workload)
{
	EditSet set = {0};

	if (!SUCCEEDS(workload, akv_begin(workload->client)))
		return;
	write_in_two_halves(workload, &set);
	if (rng_percent(&workload->rng, 10))
		akv_abort(workload->client);
	else if (SUCCEEDS(workload, akv_commit(workload->client, AKV_COMMIT_WEAK)))
		edits_apply(workload, &set);
}

/* Overwrites records all over a keyspace with values of the same size, which makes patches. */
static void
sparse_transaction(Workload *workload)
{
	EditSet set = {.stamp = workload->next_stamp++};
	Edit edit = {.keyspace = any_keyspace(workload)};

	if (!SUCCEEDS(workload, akv_begin_stamped(workload->client, set.stamp)))
		return;
	for (; edit.key < workload->key_count && set.count < WORKLOAD_MAX_EDITS;
		 edit.key += rng_between(&workload->rng, 1, 16))
	{
		const ModelRecord *record =
			model_get(model_space(&workload->now.model, edit.keyspace), edit_key(workload, &edit));

		if (record == NULL || record->value.size > MAX_SMALL_VALUE_BYTES)
			continue;
		edit.value_size = (uint32_t) record->value.size;
		edit.value_seed = (uint32_t) rng_next(&workload->rng);
		add_edit(workload, &set, &edit);
	}

	bool committed = SUCCEEDS(workload, akv_publish(workload->client));

	if (SUCCEEDS(workload, akv_finish(workload->client, committed)) && committed)
		edits_apply(workload, &set);
}

static bool
begin_stamped(Workload *workload, EditSet *set)
{
	*set = (EditSet){.stamp = workload->next_stamp++};
	if (!SUCCEEDS(workload, akv_begin_stamped(workload->client, set->stamp)))
		return false;
	write_in_two_halves(workload, set);
	return true;
}

static void
maybe_persist_around(Workload *workload, const EditSet *set, unsigned percent)
{
	if (workload->open_stamp != 0 || !rng_percent(&workload->rng, percent))
		return;
	workload->open_stamp = set->stamp;
	persist(workload);
	workload->open_stamp = 0;
}

/* A persist must leave out a set that is open, or published but not sealed. */
static void
stamped_transaction(Workload *workload)
{
	EditSet set;

	if (!begin_stamped(workload, &set))
		return;
	maybe_persist_around(workload, &set, 10);

	bool committed = SUCCEEDS(workload, akv_publish(workload->client));

	maybe_persist_around(workload, &set, 10);
	committed = committed && rng_percent(&workload->rng, 90);
	if (SUCCEEDS(workload, akv_finish(workload->client, committed)) && committed)
		edits_apply(workload, &set);
}

/* A large set spills, others' pages land behind it, and its abort leaves a file to be compacted. */
static void
large_abort(Workload *workload)
{
	EditSet set = {.stamp = workload->next_stamp++};
	Edit edit = {.keyspace = any_keyspace(workload), .value_size = WORKLOAD_MAX_VALUE_BYTES};

	if (workload->client != workload->clients[0] ||
		!SUCCEEDS(workload, akv_begin_stamped(workload->client, set.stamp)))
		return;
	for (uint32_t i = 0; i < LARGE_ABORT_VALUES; i++)
	{
		edit.key = i % workload->key_count;
		add_edit(workload, &set, &edit);
	}
	maybe_persist_around(workload, &set, 100);
	SUCCEEDS(workload, akv_finish(workload->client, false));
}

/* As a mixed commit does, or as PREPARE TRANSACTION does. */
static void
sealed_transaction(Workload *workload)
{
	Past *now = &workload->now;
	EditSet set;

	if (now->sealed_count == WORKLOAD_MAX_SEALED || !begin_stamped(workload, &set))
		return;
	if (!SUCCEEDS(workload, akv_seal(workload->client)))
	{
		SUCCEEDS(workload, akv_finish(workload->client, false));
		return;
	}
	edits_copy(&now->sealed[now->sealed_count++], &set);
	maybe_persist_around(workload, &set, 60);

	bool committed = rng_percent(&workload->rng, 75);

	if (rng_percent(&workload->rng, 50))
		akv_leave(workload->client);
	else if (SUCCEEDS(workload, akv_finish(workload->client, committed)))
		past_end_sealed(workload, set.stamp, committed);
}

static void
settle(Workload *workload)
{
	if (workload->now.sealed_count == 0)
		return;

	AkvStamp stamp =
		workload->now.sealed[rng_below(&workload->rng, workload->now.sealed_count)].stamp;
	bool committed = rng_percent(&workload->rng, 75);

	if (stamp != workload->open_stamp &&
		SUCCEEDS(workload, akv_settle(workload->client, stamp, committed)))
		past_end_sealed(workload, stamp, committed);
}

/* ---- Steps ---- */

static void
create_keyspace(Workload *workload)
{
	uint8_t label[AKV_MAX_NAME_BYTES];
	AkvKeyspace keyspace;

	rng_fill(&workload->rng, label, sizeof label);
	if (workload->now.model.count < MAX_KEYSPACES &&
		SUCCEEDS(workload, akv_keyspace_create(workload->client, label, &keyspace)))
		model_create(&workload->now.model, keyspace);
}

static void
drop_keyspace(Workload *workload)
{
	AkvKeyspace keyspace = any_keyspace(workload);

	if (SUCCEEDS(workload, akv_keyspace_drop(workload->client, keyspace)))
		model_drop(&workload->now.model, keyspace);
}

static void
merge(Workload *workload)
{
	SUCCEEDS(workload, akv_merge(workload->client));
}

static void
trim(Workload *workload)
{
	SUCCEEDS(workload, akv_trim(workload->client, horizon_of(workload)));
}

static void
change_something(Workload *workload)
{
	static const struct
	{
		unsigned percent;
		void (*run)(Workload *workload);
	} steps[] = {{24, plain_transaction},
				 {1, large_abort},
				 {22, stamped_transaction},
				 {18, sparse_transaction},
				 {12, sealed_transaction},
				 {8, settle},
				 {6, merge},
				 {3, trim},
				 {4, create_keyspace},
				 {2, drop_keyspace}};
	uint64_t pick = rng_below(&workload->rng, 100);
	size_t step = 0;

	while (pick >= steps[step].percent)
		pick -= steps[step++].percent;
	if (workload->now.model.count == 0)
		create_keyspace(workload);
	else
		steps[step].run(workload);
}

static uint32_t
frames_in_cut(const Cache *cache)
{
	uint32_t count = 0;

	for (uint32_t frame = 1; frame <= cache->touched; frame++)
		count += cache->frames[frame].state == FRAME_CUT;
	return count;
}

/* On one thread, the second client must never have to wait for the first. */
static void
maybe_intrude(Workload *workload, DriveCall call)
{
	const AkvStore *store = workload->store;

	if (store->persister->cuts_begun == workload->cuts_before || store->gate.closed ||
		!rng_percent(&workload->rng, call == DRIVE_SYNC ? 60 : 15))
		return;

	uint32_t held = frames_in_cut(&store->cache);

	if (held + FRAMES_TO_INTRUDE > store->cache.frame_count)
		return;
	if (!workload->cut_saved)
		past_copy(&workload->at_cut, &workload->now);
	workload->cut_saved = true;
	workload->early_intrusions += held > 0;
	workload->client = workload->clients[1];
	change_something(workload);
	workload->client = workload->clients[0];
}

static void
before_call(void *argument, DriveCall call)
{
	Workload *workload = argument;

	if (workload->intruding && workload->client == workload->clients[0] &&
		(call == DRIVE_SYNC || call == DRIVE_WRITE))
		maybe_intrude(workload, call);
	if (workload->observe)
		workload->observe(workload, call);
}

void
workload_step(Workload *workload)
{
	if (akv_poison_cause(workload->store))
	{
		const char *problem = workload_recover(workload);

		if (problem)
			FAIL("after poisoning: %s", problem);
	}
	if (rng_percent(&workload->rng, workload->persist_percent))
		persist(workload);
	else
		change_something(workload);
}

/* ---- Starting and ending ---- */

static Workload *
allocate(Drive *drive, uint64_t seed)
{
	Workload *workload = calloc(1, sizeof *workload);

	CHECK(workload != NULL);
	workload->rng = (Rng){seed};
	workload->drive = drive;
	drive->before_call = before_call;
	drive->argument = workload;
	return workload;
}

Workload *
workload_create(Drive *drive, uint64_t seed)
{
	Workload *workload = allocate(drive, seed);
	Rng *rng = &workload->rng;

	workload->key_count = (uint32_t) rng_between(rng, 20, rng_percent(rng, 30) ? 2000 : 400);
	workload->longest_key = rng_percent(rng, 50) ? 16 : AKV_MAX_KEY_BYTES;
	workload->large_percent = (unsigned) rng_below(rng, 4);
	workload->persist_percent = (unsigned) rng_between(rng, 10, 50);
	workload->next_serial = 1;
	workload->next_stamp = 1;
	past_add(workload, &workload->now);
	return workload;
}

Workload *
workload_after(const Workload *crashed, Drive *drive, uint64_t seed)
{
	Workload *workload = allocate(drive, seed);

	workload->key_count = crashed->key_count;
	workload->longest_key = crashed->longest_key;
	workload->large_percent = crashed->large_percent;
	workload->persist_percent = crashed->persist_percent;
	workload->next_serial = crashed->next_serial;
	workload->next_stamp = crashed->next_stamp;
	for (size_t i = 0; i < crashed->past_count; i++)
		past_add(workload, &crashed->pasts[i]);
	return workload;
}

void
workload_free(Workload *workload)
{
	workload->observe = NULL;
	workload_close(workload);
	drive_free(workload->drive);
	model_clear(&workload->now.model);
	model_clear(&workload->at_cut.model);
	for (size_t i = 0; i < workload->past_count; i++)
		model_clear(&workload->pasts[i].model);
	free(workload->pasts);
	free(workload);
}
