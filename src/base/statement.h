/* The utility statement that is running, for callbacks that are not told who calls them. */
#ifndef ACIKV_STATEMENT_H
#define ACIKV_STATEMENT_H

#include "nodes/parsenodes.h"
#include "storage/ipc.h"

/* The innermost, or NULL.  Only the utility hook sets it.  Of CALL and DO it has just the tag. */
extern const Node *acikv_statement;

/* The error context in which it began.  Any function that it calls has another. */
extern const ErrorContextCallback *acikv_statement_context;

/* A session that is terminated frees its statement without leaving the hook. */
static inline bool
acikv_statement_is(NodeTag tag)
{
	return acikv_statement != NULL && !proc_exit_inprogress && nodeTag(acikv_statement) == tag;
}

/* The access method that it sets, if it is an ALTER TABLE that does; else InvalidOid. */
Oid acikv_statement_method(void);

#endif
