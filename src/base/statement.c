/* See statement.h. */
#include "postgres.h"

#include "access/tableam.h"
#include "commands/defrem.h"

#include "base/statement.h"

const Node *acikv_statement;

Oid
acikv_method_set_by(const AlterTableCmd *command)
{
	Assert(command->subtype == AT_SetAccessMethod);
	return get_table_am_oid(command->name != NULL ? command->name : default_table_access_method,
							true);
}
