/* Orders of events that are too rare to meet by chance, forced by holding one side at a latch. */
#include <pthread.h>
#include <unistd.h>

#include "core/state.h"
#include "support/hosted.h"

static Rig rig;
static AkvClient *writer;
static pthread_t thread;

static void
start(void)
{
	rig_start(&rig, rig_tiny_config());
	writer = rig_attach(&rig);
}

static void *
finish_writer(void *unused)
{
	CHECK_OK(akv_finish(writer, true));
	return NULL;
}

static void
stop(void)
{
	CHECK_EQ(pthread_join(thread, NULL), 0);
	akv_detach(writer);
	rig_stop(&rig);
}

static unsigned
take_newest_committed(void *argument, AkvSlice key, const AkvVersion *version)
{
	return version->flags & AKV_PENDING ? AKV_OLDER : AKV_TAKE | AKV_NO_VALUE;
}

/*
 * A trim waits only for the readers that are inside the gate when it takes a pile.  So no later
 * reader may still find a large value in the index once that value is on a pile.
 */
static void
check_large_value_leaves_the_index_first(bool merged, const char *successor)
{
	AkvView view = {.judge = take_newest_committed};
	AkvBatch batch = {0};

	CHECK_OK(akv_load(rig.client, rig.keyspace, TEXT("k"), rig_pattern(1, 30 * KB), 5, false));
	if (merged)
		CHECK_OK(akv_merge(rig.client));
	hosted_start(&rig, writer, 10, "k", successor);
	CHECK_OK(akv_publish(writer));

	akv_latch(&rig.store->versions.latch);
	CHECK_EQ(pthread_create(&thread, NULL, finish_writer, NULL), 0);
	while (akv_get_shared(&rig.store->shadow.owned[OWNER_VERSIONS]) < 4)
		usleep(1000);
	CHECK_OK(akv_read(rig.client, rig.keyspace, &view, TEXT("k"), &batch));
	CHECK_EQ(batch.rows[0].version.stamp, 10);
	akv_unlatch(&rig.store->versions.latch);
	akv_batch_free(&batch);
	stop();
}

static void
a_large_value_is_retired_after_it_is_replaced_in_place(void)
{
	check_large_value_leaves_the_index_first(true, "short");
}

static void
a_large_value_is_retired_after_it_is_outgrown(void)
{
	check_large_value_leaves_the_index_first(true, "longer than a reference to a chain");
}

static void
a_large_value_is_retired_after_it_is_replaced_in_the_skip_list(void)
{
	check_large_value_leaves_the_index_first(false, NULL);
}

static void *
trim_everything(void *unused)
{
	CHECK_OK(akv_trim(writer, 100));
	return NULL;
}

static void
a_trim_waits_for_a_reader_inside_the_gate(void)
{
	const uint32_t *pages = &rig.store->shadow.owned[OWNER_VERSIONS];

	CHECK_OK(akv_load(rig.client, rig.keyspace, TEXT("k"), rig_pattern(1, 30 * KB), 5, false));
	hosted_commit(&rig, 10, "k", "short");

	uint32_t before = akv_get_shared(pages);

	CHECK_OK(akv_enter_gate(rig.client));
	CHECK_EQ(pthread_create(&thread, NULL, trim_everything, NULL), 0);
	while (akv_has_garbage(rig.store))
		usleep(1000);
	usleep(50000); /* time to do wrong; a sound trim passes however long this takes */
	CHECK_EQ(akv_get_shared(pages), before);
	CHECK_OK(akv_leave_gate(rig.client, AKV_OK));
	while (akv_get_shared(pages) > before - 4)
		usleep(1000);
	stop();
}

/* The writer has found no interval, and is about to add its key, when the interval is granted. */
static void *
write_into_interval(void *unused)
{
	CHECK_STATUS(hosted_try(writer, hosted_change(&rig, "k", "phantom")), AKV_CONFLICT);
	return finish_writer(NULL);
}

static void
a_write_notices_an_interval_that_overtakes_it(void)
{
	AkvLockReport report;

	CHECK_OK(akv_begin_stamped(writer, 10));
	CHECK_OK(akv_begin_stamped(rig.client, 20));
	akv_latch(&writer->set->latch);
	CHECK_EQ(pthread_create(&thread, NULL, write_into_interval, NULL), 0);
	while (!akv_get_shared(&writer->set->strong))
		usleep(1000);

	/* As if the locker had looked at the writer's set a moment earlier. */
	akv_set_shared(&writer->set->strong, 0);
	CHECK_OK(akv_lock_interval(rig.client, rig.keyspace, TEXT("a"), TEXT("z"), &(AkvNote){{0}},
							   &report));
	akv_set_shared(&writer->set->strong, BIT_OF(rig.keyspace));
	akv_unlatch(&writer->set->latch);
	while (akv_get_shared(&writer->set->state) != SET_IDLE)
		usleep(1000);
	CHECK_VERSIONS(&rig, "k", "");
	CHECK_OK(akv_finish(rig.client, false));
	stop();
}

static bool
finish_while_waited_for(void *finished)
{
	if (!*(bool *) finished)
		finish_writer(NULL);
	*(bool *) finished = true;
	return false;
}

/* A reader has taken the writer's pending version as committed, and has committed on top of it. */
static void
a_persist_waits_for_a_set_that_was_read(void)
{
	bool finished = false;

	hosted_start(&rig, writer, 10, "cause", "x");
	CHECK_OK(akv_publish(writer));
	CHECK_OK(akv_decide(rig.client, 10, true));
	hosted_commit(&rig, 20, "effect", "y");
	CHECK_OK(akv_persist_hosted(
		rig.client, &(AkvPersist){.cancelled = finish_while_waited_for, .argument = &finished}));
	akv_detach(writer);
	rig_crash(&rig);
	CHECK_VERSIONS(&rig, "cause", "10=x");
	CHECK_VERSIONS(&rig, "effect", "20=y");
}

/* The host counts the delete as committed, but a crash would bring the row back. */
static void
the_durable_horizon_stays_below_an_unapplied_set(void)
{
	hosted_commit(&rig, 5, "k", "old");
	hosted_start(&rig, writer, 10, "k", NULL);
	CHECK_OK(akv_publish(writer));
	hosted_persist(rig.client, 20);
	finish_writer(NULL);
	CHECK_EQ(akv_durable_horizon(rig.store), 10);
	hosted_persist(rig.client, 20);
	CHECK_EQ(akv_durable_horizon(rig.store), 20);
}

int
main(void)
{
	RUN_AFTER(start, a_large_value_is_retired_after_it_is_replaced_in_place);
	RUN_AFTER(start, a_large_value_is_retired_after_it_is_outgrown);
	RUN_AFTER(start, a_large_value_is_retired_after_it_is_replaced_in_the_skip_list);
	RUN_AFTER(start, a_trim_waits_for_a_reader_inside_the_gate);
	RUN_AFTER(start, a_write_notices_an_interval_that_overtakes_it);
	RUN_AFTER(start, a_persist_waits_for_a_set_that_was_read);
	RUN_AFTER(start, the_durable_horizon_stays_below_an_unapplied_set);
	return tap_done();
}
