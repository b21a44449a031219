/* One client's long waits: telling the host of them, and letting it cancel them. */
#ifndef AKV_WAIT_H
#define AKV_WAIT_H

#include "util/base.h"

/* All zeros reports nothing and is never cancelled. */
typedef struct Waiter
{
	AkvWaitHooks hooks;

	/* The same for just the call under way. */
	bool (*call_cancelled)(void *argument);
	void *call_argument;

	unsigned holds;
} Waiter;

/* Nothing is cancelled between these two, which nest. */
static inline void
akv_hold_cancel(Waiter *waiter)
{
	waiter->holds++;
}

static inline void
akv_allow_cancel(Waiter *waiter)
{
	assert(waiter->holds > 0);
	waiter->holds--;
}

bool akv_is_cancelled(const Waiter *waiter);

#define akv_fail_cancelled(error) akv_fail(error, AKV_CANCELLED, "the call was cancelled")

void akv_wait_begin(const Waiter *waiter, AkvWait wait);
void akv_wait_end(const Waiter *waiter);

/* akv_back_off(), reported once it is more than a spin.  False if the wait is cancelled. */
bool akv_wait_round(const Waiter *waiter, AkvWait wait, unsigned *round);

/* Sleeps while a futex is 1, but not for long.  False if the wait is cancelled. */
bool akv_wait_on(const Waiter *waiter, AkvWait wait, int32_t *futex_word);

/* Sets a futex to 0 and wakes all who sleep on it. */
void akv_wake_all(int32_t *futex_word);

#endif
