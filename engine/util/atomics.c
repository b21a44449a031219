/* The slow paths of atomics.h. */
#include "util/atomics.h"

#include <sched.h>
#include <time.h>

#define BRIEF_WAIT_ROUNDS (SPIN_ROUNDS + 20)
#define SLEEP_STEP_NS 20000L
#define SLEEP_STEPS 50

void
akv_back_off(unsigned *round)
{
	if (*round < SPIN_ROUNDS)
		caa_cpu_relax();
	else if (*round < BRIEF_WAIT_ROUNDS)
		sched_yield();
	else
	{
		struct timespec pause = {0, (*round - BRIEF_WAIT_ROUNDS + 1) * SLEEP_STEP_NS};

		nanosleep(&pause, NULL);
	}
	if (*round < BRIEF_WAIT_ROUNDS + SLEEP_STEPS)
		++*round;
}

int64_t
akv_now_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return (int64_t) now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

void
akv_latch_slowly(Latch *latch)
{
	unsigned round = 0;

	while (!akv_try_latch(latch))
		akv_back_off(&round);
}
