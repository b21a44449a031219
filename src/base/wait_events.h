/* The wait events, and the hooks through which the engine reports its waits and is cancelled. */
#ifndef ACIKV_WAIT_EVENTS_H
#define ACIKV_WAIT_EVENTS_H

#include "storage/lwlock.h"

#include "akv_host.h"

/* Beside those of AkvWait. */
typedef enum AcikvWaitEvent
{
	ACIKV_WAIT_OPEN = AKV_WAIT_RESIZE + 1,
	ACIKV_WAIT_STORAGE,
	ACIKV_WAIT_WORKER,
	ACIKV_WAIT_SETTLE,
	ACIKV_WAIT_EVENTS
} AcikvWaitEvent;

extern const AkvWaitHooks acikv_wait_hooks;

/* The lock that has an event's name. */
LWLock *acikv_wait_lock(int event);

void acikv_wait_report(int event);

/* Sleeps a moment, in a loop that polls.  Raises if the statement is cancelled. */
void acikv_wait_briefly(int event);

/* Acquires an event's lock exclusively, in a wait that can be cancelled. */
void acikv_wait_acquire(int event);

/* From the two shared-memory hooks. */
void acikv_wait_events_request(void);
void acikv_wait_events_create(void);

#endif
