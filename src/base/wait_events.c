/* Each wait event has a lock of the same name. */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/wait_event.h"

#include "base/wait_events.h"
#include "compat/process.h"

#define POLL_US 1000

static const char *const names[ACIKV_WAIT_EVENTS] = {
	[AKV_WAIT_GATE] = "AcikvGate",		 [AKV_WAIT_CUT] = "AcikvCut",
	[AKV_WAIT_PERSIST] = "AcikvPersist", [AKV_WAIT_FRAME] = "AcikvFrame",
	[AKV_WAIT_READ] = "AcikvRead",		 [AKV_WAIT_WRITE] = "AcikvWrite",
	[AKV_WAIT_SYNC] = "AcikvSync",		 [AKV_WAIT_RESIZE] = "AcikvResize",
	[ACIKV_WAIT_OPEN] = "AcikvOpen",	 [ACIKV_WAIT_STORAGE] = "AcikvStorage",
	[ACIKV_WAIT_WORKER] = "AcikvWorker", [ACIKV_WAIT_SETTLE] = "AcikvSettle",
};

static LWLock *locks[ACIKV_WAIT_EVENTS];
static uint32 events[ACIKV_WAIT_EVENTS];

/* The event that was being reported when the engine began to wait, such as a persist's; or 0. */
static uint32 outer_event;

LWLock *
acikv_wait_lock(int event)
{
	Assert(event >= 0 && event < ACIKV_WAIT_EVENTS);
	return locks[event];
}

void
acikv_wait_report(int event)
{
	Assert(event >= 0 && event < ACIKV_WAIT_EVENTS);
	pgstat_report_wait_start(events[event]);
}

void
acikv_wait_briefly(int event)
{
	CHECK_FOR_INTERRUPTS();
	acikv_wait_report(event);
	pg_usleep(POLL_US);
	pgstat_report_wait_end();
}

void
acikv_wait_acquire(int event)
{
	while (!LWLockConditionalAcquire(acikv_wait_lock(event), LW_EXCLUSIVE))
		acikv_wait_briefly(event);
}

static void
begin_wait(void *argument, AkvWait wait)
{
	outer_event = *my_wait_event_info;
	if (outer_event == 0)
		acikv_wait_report(wait);
}

static void
end_wait(void *argument)
{
	pgstat_report_wait_start(outer_event);
}

/* Only for interrupts that end the statement, so that no caller has to try again. */
static bool
is_cancelled(void *argument)
{
	return acikv_cancel_is_pending() && INTERRUPTS_CAN_BE_PROCESSED();
}

const AkvWaitHooks acikv_wait_hooks = {
	.begin = begin_wait, .end = end_wait, .cancelled = is_cancelled};

void
acikv_wait_events_request(void)
{
	for (int event = 0; event < ACIKV_WAIT_EVENTS; event++)
		RequestNamedLWLockTranche(names[event], 1);
}

void
acikv_wait_events_create(void)
{
	for (int event = 0; event < ACIKV_WAIT_EVENTS; event++)
	{
		locks[event] = &GetNamedLWLockTranche(names[event])->lock;
		events[event] = acikv_named_wait_event(names[event], locks[event]);
	}
}
