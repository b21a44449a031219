/* See worker_state.h. */
#include "postgres.h"

#include "base/wait_events.h"
#include "cluster/shared.h"
#include "cluster/worker_state.h"

#define WORKER_START_TIMEOUT_MS 5000

#define DEAD_FETCH_LOT 256
#define DEAD_FETCH_LOT_US 64 /* about what they waste */
#define MIN_DEAD_LOTS 16
#define MAX_DEAD_LOTS 200
#define DEAD_FETCH_LIMIT (MAX_DEAD_LOTS * DEAD_FETCH_LOT)

void
acikv_wake_worker(void)
{
	if (pg_atomic_read_u32(&acikv_shared->worker_state) == ACIKV_WORKER_ALIVE)
		SetLatch(acikv_shared->worker_latch);
}

void
acikv_request_prompt_persist(void)
{
	if (!pg_atomic_exchange_u32(&acikv_shared->prompt_persist_wanted, true))
		acikv_wake_worker();
}

bool
acikv_dead_fetches_pile_up(void)
{
	return pg_atomic_read_u64(&acikv_shared->dead_fetches) >= DEAD_FETCH_LIMIT;
}

void
acikv_recount_dead_fetches(int64 persist_us)
{
	int64 lots = Min(Max(persist_us / DEAD_FETCH_LOT_US, MIN_DEAD_LOTS), MAX_DEAD_LOTS);

	pg_atomic_write_u64(&acikv_shared->dead_fetches, DEAD_FETCH_LIMIT - lots * DEAD_FETCH_LOT);
}

void
acikv_note_dead_fetch(void)
{
	static uint32 fetches;

	if (++fetches % DEAD_FETCH_LOT != 0)
		return;
	if (pg_atomic_add_fetch_u64(&acikv_shared->dead_fetches, DEAD_FETCH_LOT) == DEAD_FETCH_LIMIT)
		acikv_wake_worker();
}

/* Connections can come in a moment before the worker has started. */
static void
await_first_worker(void)
{
	uint32 state = ACIKV_WORKER_EXPECTED;

	for (int waited_ms = 0; waited_ms < WORKER_START_TIMEOUT_MS; waited_ms++)
	{
		if (pg_atomic_read_u32(&acikv_shared->worker_state) != ACIKV_WORKER_EXPECTED)
			return;
		acikv_wait_briefly(ACIKV_WAIT_WORKER);
	}
	pg_atomic_compare_exchange_u32(&acikv_shared->worker_state, &state, ACIKV_WORKER_GONE);
}

bool
acikv_worker_will_persist(void)
{
	/* The leaving worker says so first and looks for work second, so one of us sees the other. */
	pg_memory_barrier();
	if (unlikely(pg_atomic_read_u32(&acikv_shared->worker_state) == ACIKV_WORKER_EXPECTED))
		await_first_worker();
	return pg_atomic_read_u32(&acikv_shared->worker_state) == ACIKV_WORKER_ALIVE;
}
