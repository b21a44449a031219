/* What a host needs to copy a busy store, and to keep another in step with it. */
#include <unistd.h>

#include <string.h>

#include "support/hosted.h"

#define KEYS 3000
#define PIECE_BYTES (32 * KB)

static Rig rig;
static AkvHolds wanted;

static void
start(void)
{
	rig_start(&rig, rig_tiny_config());
}

/* ---- Holds ---- */

static AkvHolds
ask(void *argument)
{
	AkvHolds answer = wanted;

	wanted.renewed = 0;
	return answer;
}

static void
rewrite_all(uint64_t round)
{
	rig_fill(&rig, 0, KEYS, round, 100);
	CHECK_OK(akv_persist_hosted(rig.client, &(AkvPersist){.horizon = 1, .holds = ask}));
}

/* From the end to the start, with the store rewritten several times on the way. */
static void
copy_while_busy(Rig *copy, uint64_t *round)
{
	static char piece[PIECE_BYTES];
	uint64_t pieces = rig_file_bytes(&rig) / PIECE_BYTES + 1;

	rig_start_file(copy);
	copy->config = rig.config;
	copy->keyspace = rig.keyspace;
	for (uint64_t left = pieces; left-- > 0;)
	{
		off_t at = (off_t) (left * PIECE_BYTES);

		if (left % (pieces / 5) == 0)
			rewrite_all(++*round);

		ssize_t bytes = pread(rig.descriptor, piece, sizeof piece, at);

		CHECK_EQ(pwrite(copy->descriptor, piece, (size_t) bytes, at), bytes);
	}
}

static void
a_held_image_survives_any_copy(void)
{
	const uint32_t hold = 4;
	uint64_t round = 1;
	uint32_t damaged;
	AkvIdentity identity;
	Rig copy;

	rewrite_all(round);

	uint64_t epoch = rig_stats(&rig).durable_epoch;
	uint64_t used = rig_stats(&rig).used_bytes;

	wanted = (AkvHolds){1U << hold, 1U << hold};
	copy_while_busy(&copy, &round);
	rig_verify(rig.client);
	CHECK(!akv_image_identity(&copy.io, AKV_SUPERBLOCKS, &identity));
	CHECK(akv_image_check(&copy.io, 0, &damaged, NULL) == AKV_CORRUPT || damaged > 0);
	CHECK(akv_image_identity(&copy.io, AKV_SUPERBLOCKS + hold, &identity));
	CHECK_EQ(identity.epoch, epoch);
	CHECK_OK(akv_image_check(&copy.io, AKV_SUPERBLOCKS + hold, &damaged, NULL));
	CHECK_EQ(damaged, 0);
	CHECK_OK(akv_image_adopt(&copy.io, AKV_SUPERBLOCKS + hold, NULL));
	rig_crash(&copy);
	rig_expect_filled(&copy, 0, KEYS, 1);
	rig_stop(&copy);

	CHECK(rig_stats(&rig).used_bytes > 2 * used);
	wanted = (AkvHolds){0};
	rewrite_all(++round);
	CHECK(rig_stats(&rig).used_bytes < used * 3 / 2);
	rig_stop(&rig);
}

static void
an_empty_store_takes_the_identity_given(void)
{
	AkvIdentity given = {.store_id = 77, .host = "origin"};
	AkvIdentity found;
	Rig born;

	rig_start_file(&born);
	born.config = rig_tiny_config();
	CHECK_OK(akv_image_create(&born.io, &given, NULL));
	rig_crash(&born);
	akv_identity(born.store, &found);
	CHECK(memcmp(&found, &given, sizeof found) == 0);
	rig_stop(&born);
}

static void
new_host_bytes_change_nothing_else(void)
{
	AkvIdentity expected;
	AkvIdentity found;

	rig_fill(&rig, 0, 500, 1, 100);
	hosted_persist(rig.client, 1);
	akv_identity(rig.store, &expected);
	memset(expected.host, 7, sizeof expected.host);
	CHECK_OK(akv_image_set_host(&rig.io, expected.host, NULL));
	rig_crash(&rig);
	akv_identity(rig.store, &found);
	CHECK(memcmp(&found, &expected, sizeof found) == 0);
	CHECK_EQ(rig_info(&rig).records, 500);
	rig_stop(&rig);
}

/* ---- Keyspaces ---- */

static void
a_recreated_keyspace_takes_its_place(void)
{
	static const uint8_t label[AKV_MAX_NAME_BYTES] = "again";
	AkvKeyspace ousted = rig.keyspace;
	AkvKeyspace far = (AkvKeyspace) 50 << 24 | 63;
	AkvKeyspaceInfo info;
	AkvKeyspace next;

	rig_fill(&rig, 0, 500, 1, 100);
	rig.keyspace += (AkvKeyspace) 7 << 24;
	CHECK_OK(akv_keyspace_recreate(rig.client, rig.keyspace, label));
	CHECK(!akv_keyspace_info(rig.store, ousted, &info));
	rig_fill(&rig, 10, 20, 2, 100);
	CHECK_OK(akv_keyspace_recreate(rig.client, rig.keyspace, label));
	CHECK_OK(akv_keyspace_recreate(rig.client, far, label));
	CHECK_STATUS(akv_keyspace_recreate(rig.client, 5, label), AKV_INVALID);
	CHECK_STATUS(akv_keyspace_recreate(rig.client, far + 1, label), AKV_INVALID);
	hosted_persist(rig.client, 1);
	rig_crash(&rig);
	rig_expect_filled(&rig, 10, 20, 2);
	CHECK(akv_keyspace_info(rig.store, far, &info));
	CHECK_OK(akv_keyspace_create(rig.client, label, &next));
	CHECK(next > far);
	rig_stop(&rig);
}

/* ---- Sets ---- */

static void
expect_held(AkvHeld *held, const char *key, AkvLockMode mode, bool written)
{
	CHECK_OK(akv_next_held(rig.client, held));
	CHECK(slice_equal((AkvSlice){held->key.bytes, held->key.size}, TEXT(key)));
	CHECK_EQ(held->keyspace, rig.keyspace);
	CHECK_EQ(held->mode, mode);
	CHECK_EQ(held->written, written);
}

static void
a_set_lists_what_it_holds(void)
{
	AkvWrite fresh = hosted_change(&rig, "a", "new");
	AkvLockReport report;
	AkvHeld held;

	fresh.fresh = true;
	hosted_start(&rig, rig.client, 5, "d", NULL);
	CHECK_OK(hosted_try(rig.client, fresh));
	CHECK_OK(hosted_try(rig.client, hosted_lock(&rig, "b", AKV_SHARE)));
	CHECK_OK(akv_lock_interval(rig.client, rig.keyspace, TEXT("x"), TEXT("yz"), &(AkvNote){{0}},
							   &report));

	AkvSavepoint savepoint = akv_savepoint(rig.client);

	CHECK_OK(hosted_try(rig.client, hosted_change(&rig, "c", "undone")));
	CHECK_OK(akv_rollback(rig.client, savepoint));
	akv_held_init(&held);
	CHECK_STATUS(akv_next_held(rig.client, &held), AKV_INVALID);
	CHECK_OK(akv_publish(rig.client));
	expect_held(&held, "a", AKV_EXCLUSIVE, true);
	CHECK(held.fresh);
	expect_held(&held, "b", AKV_SHARE, false);
	expect_held(&held, "d", AKV_EXCLUSIVE, true);
	CHECK(!held.fresh && !held.interval);
	expect_held(&held, "x", AKV_SHARE, false);
	CHECK(held.interval && held.end.size == 2);
	CHECK_STATUS(akv_next_held(rig.client, &held), AKV_NOT_FOUND);
	CHECK_OK(akv_finish(rig.client, false));
	rig_stop(&rig);
}

static void
add_numbers(uint64_t first, uint64_t end)
{
	for (uint64_t number = first; number < end; number++)
	{
		AkvWrite write = hosted_change(&rig, "", "");

		write.key = NUMBER(number);
		write.value = rig_pattern(number % 50 == 0 ? 7 : number, number % 50 == 0 ? 20 * KB : 100);
		CHECK_OK(hosted_try(rig.client, write));
	}
}

static void
a_set_grows_across_persists_and_crashes(void)
{
	CHECK_STATUS(akv_resume(rig.client, 5, true), AKV_NOT_FOUND);
	hosted_start(&rig, rig.client, 5, "first", "one");
	for (uint64_t part = 0; part < 4; part++)
	{
		add_numbers(part * 200, part * 200 + 300);
		akv_leave(rig.client);
		hosted_commit(&rig, 6 + part, "other", "between");
		CHECK_OK(akv_resume(rig.client, 5, false));
		CHECK_OK(akv_seal(rig.client));
		akv_leave(rig.client);
		hosted_persist(rig.client, 1);
		if (part % 2 == 1)
			rig_crash(&rig);
		CHECK_OK(akv_resume(rig.client, 5, true));
		rig_verify(rig.client);
	}
	CHECK_OK(hosted_try(rig.client, hosted_change(&rig, "first", "two")));
	CHECK_OK(akv_publish(rig.client));
	CHECK_OK(akv_finish(rig.client, true));
	hosted_persist(rig.client, 1);
	rig_crash(&rig);
	CHECK_EQ(akv_left_count(rig.store), 0);
	CHECK_EQ(rig_info(&rig).records, 900 + 2);
	CHECK_VERSIONS(&rig, "first", "5=two");
	rig_stop(&rig);
}

int
main(void)
{
	RUN_AFTER(start, a_held_image_survives_any_copy);
	RUN(an_empty_store_takes_the_identity_given);
	RUN_AFTER(start, new_host_bytes_change_nothing_else);
	RUN_AFTER(start, a_recreated_keyspace_takes_its_place);
	RUN_AFTER(start, a_set_lists_what_it_holds);
	RUN_AFTER(start, a_set_grows_across_persists_and_crashes);
	return tap_done();
}
