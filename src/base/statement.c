/* See statement.h. */
#include "postgres.h"

#include "access/tableam.h"
#include "commands/defrem.h"

#include "base/statement.h"

const Node *acikv_statement;
const ErrorContextCallback *acikv_statement_context;

Oid
acikv_statement_method(void)
{
	const char *name = NULL;
	ListCell *cell;

	if (!acikv_statement_is(T_AlterTableStmt))
		return InvalidOid;

	/* The last clause counts: PostgreSQL allows any number before it that change nothing. */
	foreach(cell, ((const AlterTableStmt *) acikv_statement)->cmds)
	{
		const AlterTableCmd *command = lfirst_node(AlterTableCmd, cell);

		if (command->subtype == AT_SetAccessMethod)
			name = command->name != NULL ? command->name : default_table_access_method;
	}
	return name != NULL ? get_table_am_oid(name, true) : InvalidOid;
}
