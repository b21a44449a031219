/*
 * A pointer to a large value names the table itself, and PostgreSQL would take a heap table or a
 * view of that name for a TOAST table, and crash.  Only a function's variables and a cursor keep
 * pointers from one statement to the next, and none outlasts its transaction.
 */
#include "postgres.h"

#include "access/parallel.h"
#include "access/relation.h"
#include "access/xact.h"
#include "commands/copy.h"
#include "miscadmin.h"
#include "nodes/params.h"
#include "storage/lock.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/portal.h"

#include "base/statement.h"
#include "cluster/shared.h"
#include "compat/process.h"
#include "table/pointers.h"
#include "table/table.h"

/* Of this transaction.  The lists are in TopTransactionContext. */
static struct
{
	List *givers;
	List *converted; /* since the outermost open subtransaction began */
	Oid last_giver;
	SubTransactionId last_given_in;
	bool will_forget;
} current;

static void
forget(void *argument)
{
	memset(&current, 0, sizeof(current));
}

static void
remember(List **tables, Oid table)
{
	static MemoryContextCallback at_end = {.func = forget};
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);

	*tables = list_append_unique_oid(*tables, table);
	if (!current.will_forget)
		MemoryContextRegisterResetCallback(TopTransactionContext, &at_end);
	current.will_forget = true;
	MemoryContextSwitchTo(caller);
}

/*
 * Every procedural language has an entry on that stack while its function runs.  So do COPY and the
 * extended protocol, which have no variables.
 */
bool
acikv_function_may_be_running(void)
{
	for (ErrorContextCallback *entry = error_context_stack; entry != NULL; entry = entry->previous)
		if (entry->callback != ParamsErrorCallback && entry->callback != CopyFromErrorCallback)
			return true;
	return false;
}

/* A block that fails lets go of its locks, and keeps its variables. */
static void
guard_against_failure(Oid table)
{
	ResourceOwner owner = CurrentResourceOwner;
	LOCKTAG tag;

	if (list_member_oid(current.converted, table))
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("cannot use large values of table \"%s\" in the block that converts it to "
					   "acikv",
					   get_rel_name(table)),
				errhint("Convert the table in a block of its own."));
	SET_LOCKTAG_RELATION(tag, MyDatabaseId, table);
	CurrentResourceOwner = TopTransactionResourceOwner;
	(void) LockAcquire(&tag, AccessShareLock, false, false);
	CurrentResourceOwner = owner;
}

static bool
statement_keeps_rows_to_itself(void)
{
	return error_context_stack == acikv_statement_context &&
		   (acikv_statement_is(T_AlterTableStmt) || acikv_statement_is(T_IndexStmt) ||
			acikv_statement_is(T_ReindexStmt) || acikv_statement_is(T_ClusterStmt) ||
			acikv_statement_is(T_VacuumStmt));
}

/*
 * A function in a parallel worker can read a table on which the leader has no lock.  So the worker
 * sets this bit for the leader, where every session looks.
 */
static uint64
bit_of(Oid table)
{
	return UINT64CONST(1) << table % 64;
}

static void
note_in_worker(Oid table)
{
	pg_atomic_uint64 *givers = &acikv_shared->parallel[acikv_leader_backend()].givers;

	if (!(pg_atomic_read_u64(givers) & bit_of(table)) && acikv_function_may_be_running())
		pg_atomic_fetch_or_u64(givers, bit_of(table));
}

static bool
any_worker_gave(Oid table)
{
	for (int backend = 0; backend < MaxBackends; backend++)
		if (pg_atomic_read_u64(&acikv_shared->parallel[backend].givers) & bit_of(table))
			return true;
	return false;
}

void
acikv_pointers_note_row(Oid table)
{
	SubTransactionId subtransaction = GetCurrentSubTransactionId();

	if ((table == current.last_giver && subtransaction == current.last_given_in) ||
		statement_keeps_rows_to_itself())
		return;
	if (IsParallelWorker())
	{
		note_in_worker(table);
		return;
	}
	remember(&current.givers, table);
	if (subtransaction != TopSubTransactionId)
	{
		if (!acikv_function_may_be_running())
			return;
		guard_against_failure(table);
	}
	current.last_giver = table;
	current.last_given_in = subtransaction;
}

static void
note_if_large(Relation table)
{
	AcikvFailure ignored;

	if (table != NULL && acikv_is_table(table) && acikv_table_is_usable(table, &ignored) &&
		acikv_table_value_keyspace(table) != 0)
		acikv_pointers_note_row(RelationGetRelid(table));
}

void
acikv_pointers_note_parallel_plan(const EState *state)
{
	ListCell *cell;

	for (Index i = 0; i < state->es_range_table_size; i++)
		note_if_large(state->es_relations[i]);

	/* Its functions may read any table, and would not know that a rollback can convert these. */
	foreach(cell, current.converted)
	{
		Relation table = try_relation_open(lfirst_oid(cell), AccessShareLock);

		note_if_large(table);
		if (table != NULL)
			relation_close(table, AccessShareLock);
	}
}

void
acikv_pointers_note_conversion(Oid table)
{
	remember(&current.converted, table);
}

/* ThereAreNoReadyPortals() comes last, since only an error ends the scan that it leaves open. */
void
acikv_check_no_pointers(Relation table)
{
	if (any_worker_gave(RelationGetRelid(table)) ||
		(list_member_oid(current.givers, RelationGetRelid(table)) &&
		 (acikv_function_may_be_running() || !ThereAreNoReadyPortals())))
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("cannot convert acikv table \"%s\" while a function or cursor may hold its "
					   "large values",
					   RelationGetRelationName(table)),
				errhint("Convert the table before the transaction reads or writes it."));
}

static void
on_transaction_event(XactEvent event, void *argument)
{
	if (event != XACT_EVENT_COMMIT && event != XACT_EVENT_ABORT && event != XACT_EVENT_PREPARE)
		return;

	pg_atomic_uint64 *givers = &acikv_shared->parallel[acikv_own_backend()].givers;

	if (pg_atomic_read_u64(givers) != 0)
		pg_atomic_write_u64(givers, 0);
}

static void
on_subtransaction_event(SubXactEvent event, SubTransactionId self, SubTransactionId parent,
						void *argument)
{
	if (event == SUBXACT_EVENT_START_SUB && parent == TopSubTransactionId)
		current.converted = NIL;
}

void
acikv_pointers_init(void)
{
	RegisterXactCallback(on_transaction_event, NULL);
	RegisterSubXactCallback(on_subtransaction_event, NULL);
}
