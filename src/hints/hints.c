/*
 * Ties the hints to writers, to the planner and to shared memory.
 *
 * Hints are kept in memory only, in a fixed amount of it, and under the ids of keyspaces, which are
 * not reused while that memory lasts.  Recovery tells them of no writes, so it uses only bookmarks.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/ipc.h"

#include "hints/bookmarks.h"
#include "hints/deleted.h"
#include "hints/hints.h"
#include "hints/new_rows.h"
#include "hints/visible.h"
#include "table/size.h"

static shmem_request_hook_type next_request_hook;
static shmem_startup_hook_type next_startup_hook;

void
acikv_hints_before_new_row(Relation relation, AcikvRowId row_id, TupleTableSlot *slot)
{
	acikv_new_rows_note(relation, row_id, slot);
}

void
acikv_hints_after_delete(Relation relation, AcikvRowId row_id)
{
	acikv_visible_clear(acikv_table_keyspace(relation), row_id);
}

static void
request_memory(void)
{
	if (next_request_hook)
		next_request_hook();
	acikv_bookmarks_request();
	acikv_deleted_request();
	acikv_gaps_request();
	acikv_visible_request();
}

static void
create_memory(void)
{
	if (next_startup_hook)
		next_startup_hook();
	acikv_bookmarks_startup();
	acikv_deleted_startup();
	acikv_gaps_startup();
	acikv_visible_startup();
}

void
acikv_hints_init(void)
{
	next_request_hook = shmem_request_hook;
	shmem_request_hook = request_memory;
	next_startup_hook = shmem_startup_hook;
	shmem_startup_hook = create_memory;
	acikv_count_summarised_rows = acikv_visible_estimate;
	acikv_new_rows_init();
}
