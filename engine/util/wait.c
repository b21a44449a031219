/* See wait.h. */
#include "util/wait.h"

#include <limits.h>
#include <time.h>
#include <urcu/futex.h>

#define POLL_NS 20000000L

bool
akv_is_cancelled(const Waiter *waiter)
{
	if (waiter->holds > 0)
		return false;
	return (waiter->hooks.cancelled != NULL && waiter->hooks.cancelled(waiter->hooks.argument)) ||
		   (waiter->call_cancelled != NULL && waiter->call_cancelled(waiter->call_argument));
}

void
akv_wait_begin(const Waiter *waiter, AkvWait wait)
{
	if (waiter->hooks.begin != NULL)
		waiter->hooks.begin(waiter->hooks.argument, wait);
}

void
akv_wait_end(const Waiter *waiter)
{
	if (waiter->hooks.end != NULL)
		waiter->hooks.end(waiter->hooks.argument);
}

bool
akv_wait_round(const Waiter *waiter, AkvWait wait, unsigned *round)
{
	if (*round < SPIN_ROUNDS)
	{
		akv_back_off(round);
		return true;
	}
	akv_wait_begin(waiter, wait);
	akv_back_off(round);
	akv_wait_end(waiter);
	return !akv_is_cancelled(waiter);
}

bool
akv_wait_on(const Waiter *waiter, AkvWait wait, int32_t *futex_word)
{
	akv_wait_begin(waiter, wait);
	(void) futex_async(futex_word, FUTEX_WAIT, 1, &(struct timespec){0, POLL_NS}, NULL, 0);
	akv_wait_end(waiter);
	return !akv_is_cancelled(waiter);
}

void
akv_wake_all(int32_t *futex_word)
{
	akv_set_shared(futex_word, 0);
	(void) futex_async(futex_word, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
}
