/*
 * Losing the last seconds of a busy table is the bargain.  A rare write is more likely one that the
 * application relies on for good, such as a row of a lookup table, and is cheap to persist early.
 *
 * Each table has the time of its last weak commit.  Only those count, so a table never seems busy
 * because of writes that were rolled back, or that came with its DDL.
 *
 * After a session's DDL, a table is quiet to it until the table's next weak commit.  A migration
 * may fill tables before it is recorded, or be recorded in two steps.
 */
#include "postgres.h"

#include <time.h>

#include "access/xact.h"
#include "lib/ilist.h"
#include "utils/memutils.h"

#include "cluster/worker_state.h"
#include "table/table.h"
#include "xact/quiet.h"

#define QUIET_MS 60000
#define CLOCK_STEP_MS 1000

typedef struct Written
{
	slist_node node;
	AkvKeyspace keyspace;
	SubTransactionId by;
} Written;

/*
 * Newest first, so a subtransaction's entries are at the head as it ends.  In
 * TopTransactionContext.
 */
static slist_head written;

static uint64 last_ddl_ms;

/* Never 0. */
static uint64
now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	return (uint64) now.tv_sec * 1000 + now.tv_nsec / 1000000 + 1;
}

void
acikv_quiet_note_ddl(void)
{
	last_ddl_ms = now_ms();
}

void
acikv_quiet_note_write(Relation relation, TransactionId writer)
{
	if (likely(!acikv_table_meets_writer(relation, writer)) || !RelationIsPermanent(relation))
		return;

	Written *entry = MemoryContextAlloc(TopTransactionContext, sizeof(Written));

	entry->keyspace = acikv_table_keyspace(relation);
	entry->by = GetCurrentSubTransactionId();
	slist_push_head(&written, &entry->node);
}

void
acikv_quiet_roll_back(SubTransactionId subtransaction)
{
	while (!slist_is_empty(&written) &&
		   slist_head_element(Written, node, &written)->by >= subtransaction)
		pfree(slist_container(Written, node, slist_pop_head_node(&written)));
}

/* Whether the table was quiet until this commit. */
static bool
break_silence(AkvKeyspace keyspace, uint64 commit_ms)
{
	pg_atomic_uint64 *clock = acikv_table_commit_clock(keyspace);

	if (clock == NULL)
		return false;

	uint64 last_ms = pg_atomic_read_u64(clock);
	bool quiet = last_ms <= last_ddl_ms || commit_ms >= last_ms + QUIET_MS;

	/* Writing seldom keeps the cache line shared. */
	if (quiet || commit_ms >= last_ms + CLOCK_STEP_MS)
		pg_atomic_write_u64(clock, commit_ms);
	return quiet;
}

void
acikv_quiet_end(bool at_risk)
{
	if (at_risk)
	{
		uint64 commit_ms = now_ms();
		slist_iter iterator;
		bool quiet = false;

		slist_foreach(iterator, &written)
			quiet |=
				break_silence(slist_container(Written, node, iterator.cur)->keyspace, commit_ms);
		if (quiet)
			acikv_request_prompt_persist();
	}
	slist_init(&written);
}
