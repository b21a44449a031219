/*
 * The gate between clients and those who need the store to themselves: merges and cuts.
 *
 * A client comes in for a short *stay*, and holds no pin, latch or pointer into the store outside.
 * Each counts its passes in its own cache line; the count is odd while it is inside.  One who
 * closes the gate waits for all stays to end, and all others wait for it.  So a loop whose length
 * the data decides counts its work, and starts a new stay when this one is *spent*.
 */
#ifndef AKV_GATE_H
#define AKV_GATE_H

#include "util/wait.h"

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

/* In steps through memory: a version, a key, or a page's entry. */
#define WORK_PER_STAY 1024
#define WORK_PER_TRANSFER 16

/* One client's place at the gate.  Layers that are used with no gate have zeros. */
typedef struct Stay
{
	Gate *gate;
	GatePass *pass;
	uint32_t work;
	bool alone; /* it has closed the gate */
} Stay;

static inline bool
akv_is_alone(const Stay *stay)
{
	return stay->gate == NULL || stay->alone;
}

static inline bool
akv_is_inside(const Stay *stay)
{
	return akv_is_alone(stay) || stay->pass->count % 2 == 1;
}

static inline bool
akv_stay_is_spent(const Stay *stay)
{
	return stay->work >= WORK_PER_STAY;
}

/* Those below that return false were cancelled, and leave the client outside. */
bool akv_gate_wait_open(Gate *gate, const Waiter *waiter);

/* Does nothing if a failure has ended the stay already. */
static inline void
akv_stay_end(Stay *stay)
{
	akv_set_shared(&stay->pass->count, (stay->pass->count + 1) & ~1U);
}

static inline bool
akv_stay_begin(Stay *stay, const Waiter *waiter)
{
	assert(!akv_is_inside(stay));
	stay->work = 0;
	do
	{
		/* Step in, then look; a closer closes, then looks.  One of the two sees the other. */
		(void) akv_swap(&stay->pass->count, stay->pass->count + 1);
		if (caa_likely(!akv_get_shared(&stay->gate->closed)))
			return true;
		akv_stay_end(stay);
	} while (akv_gate_wait_open(stay->gate, waiter));
	return false;
}

/* Ends the stay and begins another.  One who is alone only asks whether it is cancelled. */
bool akv_stay_renew(Stay *stay, const Waiter *waiter);

/* Close the gate, and open it. */
bool akv_stay_begin_alone(Stay *stay, const Waiter *waiter);
void akv_stay_end_alone(Stay *stay);

/* A grace period: returns when all who were inside have left.  Stops no one. */
bool akv_gate_await_stays(Gate *gate, const Waiter *waiter);

#endif
