/* See gate.h. */
#include "util/gate.h"

bool
akv_gate_wait_open(Gate *gate, const Waiter *waiter)
{
	while (akv_get_shared(&gate->closed))
		if (!akv_wait_on(waiter, AKV_WAIT_GATE, &gate->closed))
			return false;
	return true;
}

bool
akv_gate_await_stays(Gate *gate, const Waiter *waiter)
{
	cmm_smp_mb();
	for (uint32_t client = 0; client < akv_get_shared(&gate->pass_end); client++)
	{
		uint32_t *count = &gate->passes[client].count;
		uint32_t seen = akv_get_shared(count);

		for (unsigned round = 0; seen % 2 == 1 && akv_get_shared(count) == seen;)
			if (!akv_wait_round(waiter, AKV_WAIT_GATE, &round))
				return false;
	}
	return true;
}

bool
akv_stay_renew(Stay *stay, const Waiter *waiter)
{
	stay->work = 0;
	if (akv_is_alone(stay))
		return !akv_is_cancelled(waiter);
	akv_stay_end(stay);
	return !akv_is_cancelled(waiter) && akv_stay_begin(stay, waiter);
}

bool
akv_stay_begin_alone(Stay *stay, const Waiter *waiter)
{
	Gate *gate = stay->gate;

	assert(!akv_is_inside(stay));
	for (unsigned round = 0; !akv_try_latch(&gate->closer); akv_back_off(&round))
		if (!akv_gate_wait_open(gate, waiter))
			return false;
	gate->closed_at_us = akv_now_us();
	(void) akv_swap(&gate->closed, 1);
	stay->alone = true;
	stay->work = 0;
	if (akv_gate_await_stays(gate, waiter))
		return true;
	akv_stay_end_alone(stay);
	return false;
}

void
akv_stay_end_alone(Stay *stay)
{
	Gate *gate = stay->gate;
	int64_t closed_us = akv_now_us() - gate->closed_at_us;

	assert(stay->alone);
	stay->alone = false;
	akv_set_shared(&gate->longest_closed_us, AKV_MAX(gate->longest_closed_us, closed_us));
	akv_wake_all(&gate->closed);
	akv_unlatch(&gate->closer);
}
