/*
 * A pointer to a large value names the table itself, and PostgreSQL would take a heap table or a
 * view of that name for a TOAST table, and crash.  Only a function's variables and a cursor keep
 * pointers from one statement to the next, and none outlasts its transaction.
 */
#include "postgres.h"

#include "access/parallel.h"
#include "access/xact.h"
#include "commands/copy.h"
#include "miscadmin.h"
#include "nodes/params.h"
#include "storage/lock.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/portal.h"

#include "base/statement.h"
#include "compat/process.h"
#include "compat/storage.h"
#include "table/pointers.h"
#include "table/table.h"

/* Of this transaction.  The lists are in TopTransactionContext. */
static struct
{
	List *givers;
	List *converted;
	Oid last_giver;
	SubTransactionId last_given_in;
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
	bool first = current.givers == NIL && current.converted == NIL;

	*tables = list_append_unique_oid(*tables, table);
	if (first)
		MemoryContextRegisterResetCallback(TopTransactionContext, &at_end);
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

static bool
rollback_would_convert(Oid table)
{
	if (!list_member_oid(current.converted, table))
		return false;

	Relation relation = RelationIdGetRelation(table);
	bool undoable = relation->rd_newRelfilelocatorSubid > TopSubTransactionId;

	RelationClose(relation);
	return undoable;
}

/* A block that fails lets go of its locks, and keeps its variables. */
static void
guard_against_failure(Oid table)
{
	ResourceOwner owner = CurrentResourceOwner;
	LOCKTAG tag;

	if (rollback_would_convert(table))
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
	return acikv_statement_is(T_AlterTableStmt) || acikv_statement_is(T_IndexStmt) ||
		   acikv_statement_is(T_ReindexStmt) || acikv_statement_is(T_ClusterStmt) ||
		   acikv_statement_is(T_VacuumStmt);
}

void
acikv_pointers_note_row(Oid table)
{
	SubTransactionId subtransaction = GetCurrentSubTransactionId();

	if ((table == current.last_giver && subtransaction == current.last_given_in) ||
		!acikv_function_may_be_running() || IsParallelWorker() || statement_keeps_rows_to_itself())
		return;
	if (subtransaction != TopSubTransactionId)
		guard_against_failure(table);
	remember(&current.givers, table);
	current.last_giver = table;
	current.last_given_in = subtransaction;
}

void
acikv_pointers_note_conversion(Oid table)
{
	remember(&current.converted, table);
}

/* For the rows of cursors and of parallel workers, which are not noted. */
static bool
may_have_given(Relation table)
{
	AcikvFailure ignored;
	LOCKTAG tag;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, RelationGetRelid(table));
	return (acikv_holds_lock(&tag, AccessShareLock) || acikv_holds_lock(&tag, RowShareLock) ||
			acikv_holds_lock(&tag, RowExclusiveLock)) &&
		   acikv_table_is_usable(table, &ignored) && acikv_table_value_keyspace(table) != 0;
}

/* ThereAreNoReadyPortals() comes last, since only an error ends the scan that it leaves open. */
void
acikv_check_no_pointers(Relation table)
{
	if ((list_member_oid(current.givers, RelationGetRelid(table)) || may_have_given(table)) &&
		(acikv_function_may_be_running() || !ThereAreNoReadyPortals()))
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("cannot convert acikv table \"%s\" while a function or cursor may hold its "
					   "large values",
					   RelationGetRelationName(table)),
				errhint("Convert the table before the transaction reads or writes it."));
}
