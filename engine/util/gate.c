/* See gate.h. */
#include "util/gate.h"

#include <limits.h>
#include <urcu/futex.h>

void
akv_gate_wait_open(Gate *gate)
{
	while (akv_get_shared(&gate->closed))
		(void) futex_async(&gate->closed, FUTEX_WAIT, 1, NULL, NULL, 0);
}

void
akv_gate_await_passes(Gate *gate)
{
	cmm_smp_mb();
	for (uint32_t client = 0; client < akv_get_shared(&gate->pass_end); client++)
	{
		uint32_t *count = &gate->passes[client].count;
		uint32_t seen = akv_get_shared(count);

		for (unsigned round = 0; seen % 2 == 1 && akv_get_shared(count) == seen;)
			akv_back_off(&round);
	}
}

void
akv_gate_close(Gate *gate)
{
	for (unsigned round = 0; akv_swap(&gate->closer, 1) != 0; akv_back_off(&round))
		akv_gate_wait_open(gate);
	gate->closed_at_us = akv_now_us();
	(void) akv_swap(&gate->closed, 1);
	akv_gate_await_passes(gate);
}

void
akv_gate_open(Gate *gate)
{
	int64_t closed_us = akv_now_us() - gate->closed_at_us;

	akv_set_shared(&gate->longest_closed_us, AKV_MAX(gate->longest_closed_us, closed_us));
	akv_set_shared(&gate->closed, 0);
	akv_unlatch(&gate->closer);
	(void) futex_async(&gate->closed, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
}
