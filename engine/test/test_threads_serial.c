/*
 * Serializability among threads and among processes.  Each scenario has a rule that only a history
 * that is not serial can break.  An auditor checks the rule as the writers run, and a persister
 * checks it on what a crash would leave.  Values change size, so that records move, merges run and
 * pages are evicted throughout.
 */
#include <stdatomic.h>

#include "support/crew.h"

#define WRITERS 4
#define STEPS 400
#define APPENDS 2000
#define ACCOUNTS 600
#define OPENING_BALANCE 1000
#define PAIRS 3
#define ROOMS 3
#define SEATS 4
#define SEAT_NUMBERS 1000
#define MAX_RECORDS 1000

/* Ends a step if another transaction is in the way. */
#define TRY(call)                                                                                  \
	do                                                                                             \
	{                                                                                              \
		if (conflicted(member, (call)))                                                            \
			return false;                                                                          \
	} while (0)

typedef struct Listing
{
	size_t count;
	uint64_t keys[MAX_RECORDS];
	uint64_t numbers[MAX_RECORDS];
} Listing;

static void (*check_rule)(const Listing *listing);

static bool
conflicted(CrewMember *member, AkvStatus status)
{
	if (status == AKV_CONFLICT)
	{
		akv_abort(member->client);
		return true;
	}
	if (status != AKV_OK)
		FAIL("%s: %s", tap_status_name(status), akv_error(member->client)->message);
	crew_dawdle(member);
	return false;
}

static AkvStatus
get_number(CrewMember *member, uint64_t key, uint64_t *number)
{
	AkvSlice value;
	AkvStatus status = akv_get(member->client, member->keyspace, NUMBER(key), &value);

	*number = status == AKV_OK ? rig_pattern_number(value) : 0;
	return status;
}

static AkvStatus
put_number(CrewMember *member, uint64_t key, uint64_t number)
{
	size_t most = rng_percent(&member->rng, 3) ? 20 * KB : 1200;

	return akv_put(member->client, member->keyspace, NUMBER(key),
				   rig_pattern(number, rng_between(&member->rng, 8, most)));
}

static bool
commit(CrewMember *member)
{
	CHECK_OK(akv_commit(member->client, AKV_COMMIT_WEAK));
	return true;
}

static bool
add_to_listing(void *argument, AkvSlice key, AkvSlice value)
{
	Listing *listing = argument;

	CHECK(listing->count < MAX_RECORDS);
	CHECK(listing->count == 0 || listing->keys[listing->count - 1] < rig_number(key));
	listing->keys[listing->count] = rig_number(key);
	listing->numbers[listing->count++] = rig_pattern_number(value);
	return true;
}

static AkvStatus
list(CrewMember *member, uint64_t from, uint64_t to, Listing *listing)
{
	listing->count = 0;
	return akv_getrange(member->client, member->keyspace, NUMBER(from), NUMBER(to), add_to_listing,
						listing);
}

static bool
audit(CrewMember *member)
{
	Listing listing;

	CHECK_OK(akv_begin(member->client));
	TRY(list(member, 0, UINT64_MAX, &listing));
	commit(member);
	check_rule(&listing);
	return true;
}

static CrewMember
member_of(Rig *rig)
{
	return (CrewMember){.rig = rig, .client = rig->client, .keyspace = rig->keyspace};
}

static void
audit_and_stop(Rig *rig)
{
	CrewMember auditor = member_of(rig);

	CHECK(audit(&auditor));
	rig_stop(rig);
}

static bool
persist_and_audit(CrewMember *member)
{
	CHECK_OK(akv_persist(member->client, NULL));
	if (member->step % 8 == 0)
	{
		Rig copy;

		rig_start_copy(&copy, member->rig);
		audit_and_stop(&copy);
	}
	return true;
}

/* Gives the first `keys` keys a number each. */
static void
start(Rig *rig, AkvConfig config, uint64_t keys, uint64_t even_number, uint64_t odd_number)
{
	rig_start(rig, config);

	CrewMember loader = member_of(rig);

	CHECK_OK(akv_begin(rig->client));
	for (uint64_t key = 0; key < keys; key++)
		CHECK_OK(put_number(&loader, key, key % 2 ? odd_number : even_number));
	commit(&loader);
}

static void
run_writers(Rig *rig, bool (*step)(CrewMember *), unsigned steps)
{
	crew_run(rig,
			 (CrewJob[]){{step, WRITERS, steps}, {audit, 1, 0}, {persist_and_audit, 1, 0}, {0}});
}

/* ---- Transfers: the total stays, and no update is lost ---- */

static _Atomic uint64_t *balances;

static void
total_is_kept(const Listing *listing)
{
	uint64_t total = 0;

	CHECK_EQ(listing->count, ACCOUNTS);
	for (size_t i = 0; i < listing->count; i++)
		total += listing->numbers[i];
	CHECK_EQ(total, ACCOUNTS * OPENING_BALANCE);
}

static bool
move_money(CrewMember *member, uint64_t from, uint64_t to)
{
	uint64_t balance;

	TRY(get_number(member, from, &balance));
	TRY(put_number(member, from, balance - 1));
	TRY(get_number(member, to, &balance));
	TRY(put_number(member, to, balance + 1));
	return true;
}

static bool
transfer(CrewMember *member)
{
	uint64_t from = rng_below(&member->rng, ACCOUNTS);
	uint64_t to = rng_below(&member->rng, rng_percent(&member->rng, 50) ? 4 : ACCOUNTS);

	CHECK_OK(akv_begin(member->client));
	if (!move_money(member, from, to))
		return false;
	if (rng_percent(&member->rng, 20))
	{
		AkvSavepoint savepoint = akv_savepoint(member->client);

		TRY(put_number(member, rng_below(&member->rng, ACCOUNTS), 0));
		CHECK_OK(akv_rollback(member->client, savepoint));
	}
	balances[from]--;
	balances[to]++;
	return commit(member);
}

static void
transfers(AkvConfig config)
{
	Rig rig;
	Listing listing;

	check_rule = total_is_kept;
	balances = crew_shared(ACCOUNTS * sizeof *balances);
	start(&rig, config, ACCOUNTS, OPENING_BALANCE, OPENING_BALANCE);
	run_writers(&rig, transfer, STEPS);

	CrewMember reader = member_of(&rig);

	CHECK_OK(akv_begin(rig.client));
	CHECK_OK(list(&reader, 0, ACCOUNTS, &listing));
	commit(&reader);
	for (size_t i = 0; i < ACCOUNTS; i++)
		CHECK_EQ(listing.numbers[i], OPENING_BALANCE + balances[i]);
	audit_and_stop(&rig);
}

/* Each writer has a share of the accounts, and one commit to it is several merges long. */
static bool
transfer_in_bulk(CrewMember *member)
{
	uint64_t share = ACCOUNTS / WRITERS;

	CHECK_OK(akv_begin(member->client));
	for (uint64_t i = 0; i < share; i++)
		if (!move_money(member, i * WRITERS + member->index,
						rng_below(&member->rng, share) * WRITERS + member->index))
			return false;
	return commit(member);
}

static void
large_commits_are_never_split(AkvConfig config)
{
	Rig rig;

	check_rule = total_is_kept;
	start(&rig, config, ACCOUNTS, OPENING_BALANCE, OPENING_BALANCE);

	/* With no auditor of the live store, whose range lock would abort nearly every attempt. */
	crew_run(&rig, (CrewJob[]){{transfer_in_bulk, WRITERS, 12}, {persist_and_audit, 1, 0}, {0}});
	audit_and_stop(&rig);
}

/* ---- Write skew: of each pair, one at least stays on duty ---- */

static void
someone_is_on_duty(const Listing *listing)
{
	CHECK_EQ(listing->count, 2 * PAIRS);
	for (size_t i = 0; i < listing->count; i += 2)
		CHECK(listing->numbers[i] + listing->numbers[i + 1] > 0);
}

static bool
change_duty(CrewMember *member)
{
	uint64_t self = rng_below(&member->rng, 2 * PAIRS);
	uint64_t mine;
	uint64_t theirs;

	CHECK_OK(akv_begin(member->client));
	TRY(get_number(member, self ^ 1, &theirs));
	TRY(get_number(member, self, &mine));
	CHECK(mine + theirs > 0);
	TRY(put_number(member, self, !(mine && theirs)));
	return commit(member);
}

static void
write_skew(AkvConfig config)
{
	Rig rig;

	check_rule = someone_is_on_duty;
	start(&rig, config, 2 * PAIRS, 1, 1);
	run_writers(&rig, change_duty, STEPS);
	audit_and_stop(&rig);
}

/* ---- Phantoms: no room is overbooked ---- */

static void
no_room_is_overbooked(const Listing *listing)
{
	unsigned booked[ROOMS] = {0};

	for (size_t i = 0; i < listing->count; i++)
		CHECK(++booked[listing->keys[i] / SEAT_NUMBERS] <= SEATS);
}

static bool
book_or_cancel(CrewMember *member)
{
	uint64_t first = rng_below(&member->rng, ROOMS) * SEAT_NUMBERS;
	Listing listing;
	Listing again;

	CHECK_OK(akv_begin(member->client));
	TRY(list(member, first, first + SEAT_NUMBERS, &listing));
	TRY(list(member, first, first + SEAT_NUMBERS, &again));
	no_room_is_overbooked(&listing);
	CHECK_EQ(again.count, listing.count);
	if (listing.count < SEATS)
		TRY(put_number(member, first + rng_below(&member->rng, SEAT_NUMBERS), member->index));
	else
		TRY(akv_delete(member->client, member->keyspace,
					   NUMBER(listing.keys[member->index % SEATS])));
	return commit(member);
}

static void
phantoms(AkvConfig config)
{
	Rig rig;

	check_rule = no_room_is_overbooked;
	start(&rig, config, 0, 0, 0);
	run_writers(&rig, book_or_cancel, STEPS);
	audit_and_stop(&rig);
}

/* ---- The paper's example: no crash keeps a raise of x and loses the one of y before it ---- */

static void
x_is_below_y(const Listing *listing)
{
	CHECK_EQ(listing->count, ACCOUNTS);
	for (size_t x = 0; x < PAIRS; x++)
		CHECK(listing->numbers[2 * x] < listing->numbers[ACCOUNTS - 1 - 2 * x]);
}

/* The two lie far apart, so that they are on different pages. */
static bool
raise_x_or_y(CrewMember *member)
{
	uint64_t x_key = 2 * rng_below(&member->rng, PAIRS);
	uint64_t y_key = ACCOUNTS - 1 - x_key;
	uint64_t x;
	uint64_t y;

	CHECK_OK(akv_begin(member->client));
	TRY(get_number(member, x_key, &x));
	TRY(get_number(member, y_key, &y));
	CHECK(x < y);
	TRY(x + 1 < y ? put_number(member, x_key, x + 1) : put_number(member, y_key, y + 1));
	return commit(member);
}

static void
x_stays_below_y(AkvConfig config)
{
	Rig rig;

	check_rule = x_is_below_y;
	start(&rig, config, ACCOUNTS, 0, 1);
	run_writers(&rig, raise_x_or_y, STEPS);
	audit_and_stop(&rig);
}

/* ---- Clients that share no key never conflict, while keyspaces come and go beside them ---- */

static bool
append(CrewMember *member)
{
	uint64_t key = (uint64_t) member->step * WRITERS + member->index;

	CHECK_OK(akv_begin(member->client));
	CHECK_OK(akv_put(member->client, member->keyspace, NUMBER(key), rig_pattern(key, 100)));
	return commit(member);
}

static bool
use_scratch_keyspace(CrewMember *member)
{
	Rig scratch = {.client = member->client};

	CHECK_OK(akv_keyspace_open(member->client, member->index ? "one" : "other", true,
							   &scratch.keyspace));
	rig_fill(&scratch, 0, 200, member->step, 200);
	rig_expect_filled(&scratch, 0, 200, member->step);
	CHECK_OK(akv_keyspace_drop(member->client, scratch.keyspace));
	if (member->step % 4 == 0)
		CHECK_OK(akv_persist(member->client, NULL));
	return true;
}

static void
ascending_inserts_never_conflict(AkvConfig config)
{
	Rig rig;

	rig_start(&rig, config);
	crew_run(&rig, (CrewJob[]){{append, WRITERS, APPENDS}, {use_scratch_keyspace, 2, 0}, {0}});
	rig_expect_filled(&rig, 0, WRITERS * APPENDS, 0);
	CHECK_EQ(rig_info(&rig).records, WRITERS * APPENDS);
	rig_stop(&rig);
}

/* ---- A keyspace is dropped under its users, and its successor starts empty ---- */

static bool
belongs_to_keyspace(void *keyspace, AkvSlice key, AkvSlice value)
{
	CHECK_EQ(rig_pattern_number(value), *(AkvKeyspace *) keyspace);
	return true;
}

static bool
use_doomed_keyspace(CrewMember *member)
{
	uint64_t first = (uint64_t) member->index * 100;

	CHECK_OK(akv_keyspace_open(member->client, "doomed", true, &member->keyspace));
	CHECK_OK(akv_begin(member->client));

	AkvStatus status = akv_getrange(member->client, member->keyspace, NUMBER(first),
									NUMBER(first + 100), belongs_to_keyspace, &member->keyspace);

	for (unsigned i = 0; i < 10 && status == AKV_OK; i++, crew_dawdle(member))
		status = put_number(member, first + rng_below(&member->rng, 100), member->keyspace);
	if (status == AKV_OK && rng_percent(&member->rng, 5))
		status = akv_keyspace_drop(member->client, member->keyspace);
	CHECK(status == AKV_OK || status == AKV_NO_KEYSPACE);
	return commit(member);
}

static bool
persist_and_verify(CrewMember *member)
{
	CHECK_OK(akv_persist(member->client, NULL));
	rig_verify(member->client);
	return true;
}

static void
keyspaces_are_dropped_while_in_use(AkvConfig config)
{
	Rig rig;

	rig_start(&rig, config);
	crew_run(&rig,
			 (CrewJob[]){{use_doomed_keyspace, WRITERS, 150}, {persist_and_verify, 1, 0}, {0}});
	rig_stop(&rig);
}

int
main(void)
{
	RUN_BOTH_WAYS(transfers);
	RUN_BOTH_WAYS(large_commits_are_never_split);
	RUN_BOTH_WAYS(write_skew);
	RUN_BOTH_WAYS(phantoms);
	RUN_BOTH_WAYS(x_stays_below_y);
	RUN_BOTH_WAYS(ascending_inserts_never_conflict);
	RUN_BOTH_WAYS(keyspaces_are_dropped_while_in_use);
	return tap_done();
}
