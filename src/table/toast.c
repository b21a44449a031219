/*
 * TOAST tables, which acikv does not use: large values live in the store.
 *
 * There is one exception.  A rewrite gives the new table a TOAST table only if the old one has one,
 * so a table that is being converted to another access method asks for an empty one just before.
 * Without it, SET ACCESS METHOD heap would fail on the first row that is larger than a page.
 *
 * A pointer to a large value names the table itself, and PostgreSQL would take a heap table or a
 * view of that name for a TOAST table.  So no pointer may outlive the table's time in acikv.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "catalog/pg_am.h"
#include "miscadmin.h"
#include "storage/lock.h"
#include "utils/portal.h"

#include "base/statement.h"
#include "compat/process.h"
#include "table/table.h"
#include "table/toast.h"

static bool
is_leaving_acikv(Relation table)
{
	const AlterTableStmt *running_alter = (const AlterTableStmt *) acikv_statement;

	if (!acikv_statement_is(T_AlterTableStmt) ||
		strcmp(running_alter->relation->relname, RelationGetRelationName(table)) != 0)
		return false;

	ListCell *cell;

	foreach(cell, running_alter->cmds)
	{
		const AlterTableCmd *command = lfirst_node(AlterTableCmd, cell);

		if (command->subtype == AT_SetAccessMethod)
			return acikv_method_set_by(command) != table->rd_rel->relam;
	}
	return false;
}

static bool
was_queried(Relation table)
{
	LOCKTAG tag;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, RelationGetRelid(table));
	return acikv_holds_lock(&tag, AccessShareLock) || acikv_holds_lock(&tag, RowShareLock) ||
		   acikv_holds_lock(&tag, RowExclusiveLock);
}

/* Only a function's variables and a cursor keep pointers from one statement to the next. */
void
acikv_check_no_pointers(Relation table)
{
	AcikvFailure ignored;

	if ((error_context_stack != NULL || !ThereAreNoReadyPortals()) && was_queried(table) &&
		acikv_table_is_usable(table, &ignored) && acikv_table_value_keyspace(table) != 0)
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("cannot convert acikv table \"%s\" while a function or cursor may hold its "
					   "large values",
					   RelationGetRelationName(table)),
				errhint("Convert the table before the transaction reads or writes it."));
}

bool
acikv_relation_needs_toast_table(Relation table)
{
	if (!is_leaving_acikv(table))
		return false;
	acikv_check_no_pointers(table);
	return GetHeapamTableAmRoutine()->relation_needs_toast_table(table);
}

Oid
acikv_relation_toast_am(Relation table)
{
	return HEAP_TABLE_AM_OID;
}
