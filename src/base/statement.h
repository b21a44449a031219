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

/* The access method that it sets, if it is an ALTER TABLE that does; else InvalidOid. */
Oid acikv_statement_method(void);

#endif
