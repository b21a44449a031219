/* The utility statement that is running, for callbacks that are not told who calls them. */
#ifndef ACIKV_STATEMENT_H
#define ACIKV_STATEMENT_H

#include "nodes/parsenodes.h"

/* The innermost, or NULL.  Only the utility hook sets it.  Of CALL and DO it has just the tag. */
extern const Node *acikv_statement;

static inline bool
acikv_statement_is(NodeTag tag)
{
	return acikv_statement != NULL && nodeTag(acikv_statement) == tag;
}

/* The access method of a SET ACCESS METHOD, or InvalidOid if there is no such method. */
Oid acikv_method_set_by(const AlterTableCmd *command);

#endif
