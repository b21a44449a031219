/* The utility statement that is running, for callbacks that are not told who calls them. */
#ifndef ACIKV_STATEMENT_H
#define ACIKV_STATEMENT_H

#include "nodes/nodes.h"

/* The innermost, or NULL.  Only the utility hook sets it. */
extern const Node *acikv_statement;

static inline bool
acikv_statement_is(NodeTag tag)
{
	return acikv_statement != NULL && nodeTag(acikv_statement) == tag;
}

#endif
