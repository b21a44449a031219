/*
 * A *program* is a short plan's executor state in one piece: compiled expressions, scan keys, slots
 * and index descriptions.  Between runs it holds no relation, lock, snapshot or pinned descriptor.
 */
#ifndef ACIKV_PROGRAM_H
#define ACIKV_PROGRAM_H

#include "executor/executor.h"

typedef struct AcikvProgram
{
	/* Its own, because PostgreSQL compiles constraints and index expressions into an EState. */
	EState estate;
	ExprContext context; /* the only one: set its tuples before each evaluation */
	TupleDesc row_type;
	TupleDesc output_type;
	Index table_entry;

	struct AcikvSearch *search; /* finds the rows, unless the statement is an INSERT */
	struct AcikvChange *change; /* writes them, unless it is a SELECT */

	bool lasting; /* it has its own memory context, and may be run again */
	uint64 era;
	Oid role;

	/* For this run. */
	EState *host;
	Relation table;
} AcikvProgram;

/*
 * Compiles the plan of the query whose state is `host`, and begins a run.  NULL if the table no
 * longer suits.  The program is in the current memory context, or in a child if asked to last.
 */
AcikvProgram *acikv_program_create(EState *host, bool lasting);

/* Begins another run of a lasting program. */
void acikv_program_reuse(AcikvProgram *program, EState *host);

/* The next row for the client, or NULL. */
TupleTableSlot *acikv_program_next(AcikvProgram *program);

void acikv_program_end(AcikvProgram *program);

#endif
