/*
 * TOAST tables, which acikv does not use: large values live in the store.
 *
 * There is one exception.  A rewrite gives the new table a TOAST table only if the old one has one,
 * so a table that is being converted to another access method asks for an empty one just before.
 * Without it, SET ACCESS METHOD heap would fail on the first row that is larger than a page.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "catalog/namespace.h"
#include "catalog/pg_am.h"

#include "base/statement.h"
#include "table/pointers.h"
#include "table/toast.h"

static bool
is_leaving_acikv(Relation table)
{
	const AlterTableStmt *running_alter = (const AlterTableStmt *) acikv_statement;
	Oid method = acikv_statement_method();

	return OidIsValid(method) && method != table->rd_rel->relam &&
		   RangeVarGetRelid(running_alter->relation, NoLock, true) == RelationGetRelid(table);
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
