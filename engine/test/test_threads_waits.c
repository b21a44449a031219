/* Each wait is reported, and is cancelled only where the call may fail. */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#include "core/state.h"
#include "support/crew.h"
#include "support/hosted.h"

#define SEEN(wait) (1U << (wait))

static Rig rig;
static AkvClient *other;
static atomic_uint seen;
static bool waiting;

static void
on_begin(void *argument, AkvWait wait)
{
	CHECK(!waiting);
	waiting = true;
	seen |= SEEN(wait);
}

static void
on_end(void *argument)
{
	CHECK(waiting);
	waiting = false;
}

static bool
always(void *argument)
{
	return true;
}

static void
start(void)
{
	rig_start(&rig, rig_tiny_config());
	other = rig_attach(&rig);
	akv_set_wait_hooks(rig.client, &(AkvWaitHooks){.begin = on_begin, .end = on_end});
}

static void
cancel_all_waits(void)
{
	akv_set_wait_hooks(rig.client,
					   &(AkvWaitHooks){.begin = on_begin, .end = on_end, .cancelled = always});
}

static void
stop(void)
{
	CHECK(!waiting);
	akv_set_wait_hooks(rig.client, &(AkvWaitHooks){0});
	akv_detach(other);
	rig_stop(&rig);
}

#define CHECK_CANCELLED(call, wait)                                                                \
	do                                                                                             \
	{                                                                                              \
		seen = 0;                                                                                  \
		CHECK_STATUS(call, AKV_CANCELLED);                                                         \
		CHECK(seen &SEEN(wait));                                                                   \
	} while (0)

static void
the_file_is_waited_for(void)
{
	rig_fill(&rig, 0, 2000, 0, 1000);
	CHECK_OK(akv_persist(rig.client, NULL));
	rig_expect_filled(&rig, 0, 2000, 0);
	CHECK_EQ(seen, SEEN(AKV_WAIT_READ) | SEEN(AKV_WAIT_WRITE) | SEEN(AKV_WAIT_SYNC) |
					   SEEN(AKV_WAIT_RESIZE));
	stop();
}

/* Waits for several reports, so that a call that could be cancelled has been. */
static void *
open_gate_later(void *unused)
{
	for (int round = 0; round < 3; round++)
		for (seen = 0; !(seen & SEEN(AKV_WAIT_GATE));)
			sched_yield();
	CHECK_OK(akv_open_gate(other, AKV_OK));
	return NULL;
}

#define CHECK_OUTWAITS(call)                                                                       \
	do                                                                                             \
	{                                                                                              \
		pthread_t opener;                                                                          \
                                                                                                   \
		CHECK_OK(akv_close_gate(other));                                                           \
		CHECK_EQ(pthread_create(&opener, NULL, open_gate_later, NULL), 0);                         \
		CHECK_OK(call);                                                                            \
		CHECK_EQ(pthread_join(opener, NULL), 0);                                                   \
	} while (0)

static void
a_closed_gate_cancels_only_what_may_fail(void)
{
	AkvKeyspace spare;

	CHECK_OK(akv_keyspace_open(rig.client, "spare", true, &spare));
	hosted_start(&rig, rig.client, 5, "k", "kept");
	CHECK_OK(hosted_try(rig.client, hosted_change(&rig, "k", "undone")));
	cancel_all_waits();
	CHECK_OK(akv_close_gate(other));
	CHECK_CANCELLED(hosted_try(rig.client, hosted_change(&rig, "k", "cancelled")), AKV_WAIT_GATE);
	CHECK_CANCELLED(akv_persist_hosted(rig.client, &(AkvPersist){.force = true}), AKV_WAIT_GATE);
	CHECK_OK(akv_open_gate(other, AKV_OK));

	CHECK_OUTWAITS(akv_rollback(rig.client, 1));
	CHECK_OK(akv_publish(rig.client));
	CHECK_OUTWAITS(akv_decide(rig.client, 5, true));
	CHECK_OUTWAITS(akv_finish(rig.client, true));
	CHECK_OUTWAITS(akv_keyspace_drop(rig.client, spare));
	CHECK_VERSIONS(&rig, "k", "5=kept");
	stop();
}

static void
a_closer_that_is_cancelled_opens_the_gate_again(void)
{
	hosted_commit(&rig, 5, "k", "v");
	cancel_all_waits();
	CHECK_OK(akv_enter_gate(other));
	CHECK_CANCELLED(akv_merge(rig.client), AKV_WAIT_GATE);
	CHECK_VERSIONS(&rig, "k", "5=v");
	CHECK_OK(akv_leave_gate(other, AKV_OK));
	stop();
}

static void *
persist_other(void *unused)
{
	hosted_persist(other, 1);
	return NULL;
}

static void
waits_around_a_cut_are_cancelled(void)
{
	AkvClient *slow = rig_attach(&rig);
	AkvWrite write = hosted_change(&rig, "", "v");
	pthread_t persister;

	hosted_start(&rig, slow, 5, "k", "v");
	CHECK_OK(akv_publish(slow));
	CHECK_OK(akv_decide(slow, 5, true));
	cancel_all_waits();
	CHECK_CANCELLED(akv_persist_hosted(rig.client, &(AkvPersist){0}), AKV_WAIT_CUT);

	CHECK_OK(akv_begin_stamped(rig.client, 6));
	for (uint64_t n = 0; n < 300; n++)
	{
		write.key = NUMBER(n);
		CHECK_OK(hosted_try(rig.client, write));
	}
	CHECK_EQ(pthread_create(&persister, NULL, persist_other, NULL), 0);
	while (akv_get_shared(&rig.store->sets.cuts_waiting) == 0)
		sched_yield();
	CHECK_CANCELLED(akv_publish(rig.client), AKV_WAIT_CUT);
	CHECK_CANCELLED(akv_persist_hosted(rig.client, &(AkvPersist){0}), AKV_WAIT_PERSIST);
	CHECK_OK(akv_finish(slow, true));
	CHECK_EQ(pthread_join(persister, NULL), 0);
	CHECK_OK(akv_finish(rig.client, true));
	CHECK_EQ(rig_info(&rig).records, 301);
	akv_detach(slow);
	stop();
}

static void
a_wait_for_a_frame_is_cancelled(void)
{
	Cache *cache = &rig.store->cache;

	rig_fill(&rig, 0, 2000, 0, 1000);
	CHECK_OK(akv_persist(rig.client, NULL));
	rig_expect_filled(&rig, 0, 2000, 0);
	cancel_all_waits();
	for (uint32_t frame = 1; frame <= cache->frame_count; frame++)
		cache->frames[frame].flushing = true;
	CHECK(cache->free_frames.next == NULL);
	CHECK_OK(akv_begin(rig.client));
	CHECK_CANCELLED(akv_get(rig.client, rig.keyspace, NUMBER(1000), &(AkvSlice){0}),
					AKV_WAIT_FRAME);
	akv_abort(rig.client);
	for (uint32_t frame = 1; frame <= cache->frame_count; frame++)
		cache->frames[frame].flushing = false;
	stop();
}

/* The flush stands still in its first write meanwhile. */
static void
work_behind_the_flush(RigCall call)
{
	Cache *cache = &rig.store->cache;
	uint32_t cut_frames = 0;

	for (uint32_t frame = 1; frame <= cache->frame_count; frame++)
		cut_frames += cache->frames[frame].state == FRAME_CUT;
	if (call != RIG_WRITE || cut_frames == 0)
		return;
	rig.before_io = NULL;
	CHECK(cut_frames > cache->frame_count / 2);
	rig_expect_filled(&rig, 0, 2000, 1);
	rig_fill(&rig, 2000, 2500, 2, 1000);
	for (uint32_t frame = 1; frame <= cache->frame_count; frame++)
		CHECK(cache->frames[frame].state != FRAME_CUT || cache->frames[frame].flushing);
}

static void
no_one_waits_for_a_flush_to_give_frames_back(void)
{
	rig_fill(&rig, 0, 2000, 0, 1000);
	CHECK_OK(akv_persist(rig.client, NULL));
	rig_fill(&rig, 0, 2000, 1, 1000);
	rig.before_io = work_behind_the_flush;
	hosted_persist(other, 1);
	CHECK(rig.before_io == NULL && !(seen & SEEN(AKV_WAIT_FRAME)));
	akv_detach(other);
	other = NULL;
	rig_crash(&rig);
	rig_expect_filled(&rig, 0, 2000, 1);
	stop();
}

/* ---- Values of many stays, side by side ---- */

#define LONG_BYTES ((size_t) 1200 * AKV_PAGE_BYTES)

static bool
write_long_value(CrewMember *member)
{
	static char bytes[LONG_BYTES];
	AkvWrite write = hosted_change(member->rig, "k", "");

	write.value = (AkvSlice){memset(bytes, (int) member->step, sizeof bytes), sizeof bytes};
	CHECK_OK(akv_begin_stamped(member->client, member->step + 1));
	CHECK_OK(hosted_try(member->client, write));
	CHECK_OK(member->step % 2 ? akv_seal(member->client) : akv_publish(member->client));
	CHECK_OK(akv_finish(member->client, member->step % 3 != 0));
	CHECK_OK(akv_trim(member->client, member->step + 2));
	return true;
}

static bool
read_long_values(CrewMember *member)
{
	AkvView view = {.judge = hosted_take_all, .all_pending = true};
	AkvBatch batch = {0};
	AkvStatus status = akv_read(member->client, member->keyspace, &view, TEXT("k"), &batch);

	CHECK(status == AKV_OK || (status == AKV_AGAIN && batch.count == 0));
	for (uint32_t row = 0; row < batch.count; row++)
		for (size_t at = 0; at < LONG_BYTES; at += AKV_PAGE_BYTES)
			CHECK_EQ(((const char *) hosted_value(&batch, row).data)[at],
					 batch.rows[row].version.stamp - 1);
	akv_batch_free(&batch);
	return true;
}

static bool
persist_and_recover_a_copy(CrewMember *member)
{
	Rig copy;

	hosted_persist(member->client, 1);
	rig_start_copy(&copy, member->rig);
	rig_stop(&copy);
	return true;
}

static bool
verify(CrewMember *member)
{
	rig_verify(member->client);
	return true;
}

static void
long_values_are_whole_to_readers_and_to_cuts(AkvConfig config)
{
	rig_start(&rig, config);
	crew_run(&rig, (CrewJob[]){{write_long_value, 1, 12},
							   {read_long_values, 1, 0},
							   {persist_and_recover_a_copy, 1, 0},
							   {verify, 1, 0},
							   {0}});
	rig_stop(&rig);
}

int
main(void)
{
	RUN_AFTER(start, the_file_is_waited_for);
	RUN_AFTER(start, a_closed_gate_cancels_only_what_may_fail);
	RUN_AFTER(start, a_closer_that_is_cancelled_opens_the_gate_again);
	RUN_AFTER(start, waits_around_a_cut_are_cancelled);
	RUN_AFTER(start, a_wait_for_a_frame_is_cancelled);
	RUN_AFTER(start, no_one_waits_for_a_flush_to_give_frames_back);
	RUN_BOTH_WAYS(long_values_are_whole_to_readers_and_to_cuts);
	return tap_done();
}
