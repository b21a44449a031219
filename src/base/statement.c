/* See statement.h. */
#include "postgres.h"

#include "base/statement.h"

const Node *acikv_statement;
