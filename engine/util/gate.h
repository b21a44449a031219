/*
 * The gate between clients and those who need the store to themselves: merges and cuts.
 *
 * Clients pass in for a short step and out again, and hold no pin, latch or pointer into the store
 * outside.  Each counts its passes in its own cache line; the count is odd while it is inside.
 */
#ifndef AKV_GATE_H
#define AKV_GATE_H

#include "util/base.h"

typedef struct GatePass
{
	alignas(CACHE_LINE_BYTES) uint32_t count;
} GatePass;

typedef struct Gate
{
	int32_t closed;	   /* a futex */
	uint32_t pass_end; /* no client at or past this has ever attached */
	GatePass *passes;

	alignas(CACHE_LINE_BYTES) Latch closer;
	int64_t closed_at_us;
	int64_t longest_closed_us;
} Gate;

void akv_gate_wait_open(Gate *gate);

static inline void
akv_gate_leave(GatePass *pass)
{
	akv_set_shared(&pass->count, pass->count + 1);
}

static inline void
akv_gate_enter(Gate *gate, GatePass *pass)
{
	for (;;)
	{
		/* Step in, then look; a closer closes, then looks.  One of the two sees the other. */
		(void) akv_swap(&pass->count, pass->count + 1);
		if (caa_likely(!akv_get_shared(&gate->closed)))
			return;
		akv_gate_leave(pass);
		akv_gate_wait_open(gate);
	}
}

/* The rest is called from outside. */
void akv_gate_close(Gate *gate);
void akv_gate_open(Gate *gate);

/* A grace period: returns when all who were inside have left.  Stops no one. */
void akv_gate_await_passes(Gate *gate);

#endif
