/* akv_verify() must report nothing while others commit, seal, load, drop, merge and persist. */
#include "support/crew.h"

#define KEYS 600
#define WRITERS 2

/* Each writer has the stamps of its own residue, and publishes the one that it is at. */
static AkvStamp *stamps;

static AkvStamp
least_stamp(void)
{
	AkvStamp least = UINT64_MAX;

	for (unsigned writer = 0; writer < WRITERS; writer++)
	{
		AkvStamp stamp = __atomic_load_n(&stamps[writer], __ATOMIC_SEQ_CST);

		least = stamp < least ? stamp : least;
	}
	return least;
}

static AkvSlice
any_value(Rng *rng)
{
	static const char filling[30 * KB];

	return (AkvSlice){filling, rng_below(rng, rng_percent(rng, 4) ? sizeof filling : 600)};
}

/* Some sets take several stays in the gate to apply. */
static bool
write_a_run(CrewMember *member)
{
	Rng *rng = &member->rng;
	AkvStamp stamp = (AkvStamp) (member->step + 1) * WRITERS + member->index;
	uint64_t first = rng_below(rng, KEYS);
	uint64_t count = rng_percent(rng, 5) ? 300 : rng_between(rng, 1, 8);
	bool deleting = rng_percent(rng, 30);
	AkvLockReport report;

	__atomic_store_n(&stamps[member->index], stamp, __ATOMIC_SEQ_CST);
	CHECK_OK(akv_begin_stamped(member->client, stamp));
	for (uint64_t i = first; i < first + count; i++)
	{
		AkvWrite write = {.keyspace = member->keyspace,
						  .key = NUMBER(i % KEYS * WRITERS + member->index),
						  .value = deleting ? SLICE_EMPTY : any_value(rng),
						  .action = deleting ? AKV_DELETE : AKV_PUT,
						  .mode = AKV_EXCLUSIVE};

		CHECK_OK(akv_write(member->client, &write, &report));
	}
	CHECK_OK(rng_percent(rng, 30) ? akv_seal(member->client) : akv_publish(member->client));
	crew_dawdle(member);
	CHECK_OK(akv_finish(member->client, rng_percent(rng, 90)));
	return true;
}

static bool
load_and_drop(CrewMember *member)
{
	AkvKeyspace keyspace;

	CHECK_OK(akv_keyspace_open(member->client, "brief", true, &keyspace));
	for (int i = 0; i < 20; i++)
		CHECK_OK(akv_load(member->client, keyspace, NUMBER(rng_below(&member->rng, 50)),
						  any_value(&member->rng), 0, false));
	if (rng_percent(&member->rng, 20))
		CHECK_OK(akv_keyspace_drop(member->client, keyspace));
	return true;
}

static bool
persist(CrewMember *member)
{
	CHECK_OK(akv_persist_hosted(member->client, &(AkvPersist){.horizon = least_stamp()}));
	return true;
}

static bool
verify(CrewMember *member)
{
	rig_verify(member->client);
	return true;
}

static void
no_false_fault_under_load(AkvConfig config)
{
	Rig rig;

	stamps = crew_shared(WRITERS * sizeof *stamps);
	rig_start(&rig, config);
	crew_run(&rig, (CrewJob[]){{write_a_run, WRITERS, 400},
							   {load_and_drop, 1, 0},
							   {persist, 1, 0},
							   {verify, 1, 60},
							   {verify, 1, 0},
							   {0}});
	rig_stop(&rig);
}

int
main(void)
{
	RUN_BOTH_WAYS(no_false_fault_under_load);
	return tap_done();
}
