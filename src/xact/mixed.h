/* Works out whether a transaction is mixed: whether it ties acikv tables to anything durable. */
#ifndef ACIKV_MIXED_H
#define ACIKV_MIXED_H

#include "utils/rel.h"

typedef enum AcikvMixture
{
	ACIKV_UNMIXED,		/* nothing durable that it changed depends on the store */
	ACIKV_MIXED_WAIVED, /* it is mixed, and acikv.mixed_commit = weak applies */
	ACIKV_MIXED
} AcikvMixture;

/* The transaction has read or written an acikv table. */
void acikv_mixed_note_use(Relation relation);

/* It has made a keyspace that must outlast a restart. */
void acikv_mixed_note_storage(void);

/* It has made a temporary table, whose catalog rows mean nothing after a crash. */
void acikv_mixed_note_temporary_table(void);

/* It has written to a relation that the statistics may not count. */
void acikv_mixed_note_target(Relation relation);

/* Brackets a utility statement that may change something durable; it may span transactions. */
void acikv_mixed_enter_utility(void);
void acikv_mixed_leave_utility(bool is_ddl);

/* Whether one of those that is DDL has ended in this transaction.  TRUNCATE is not. */
bool acikv_mixed_ran_ddl(void);

/* Any statement can run with track_counts off, which hides what it changed. */
void acikv_mixed_note_statement(void);

/* Whether the transaction has used a permanent acikv table or made lasting storage. */
bool acikv_mixed_depends_on_store(void);

/* Call just before commit. */
AcikvMixture acikv_mixed_judge(void);

/* Counts and logs a transaction that was judged mixed. */
void acikv_mixed_report(bool wrote_rows);

/* Call when the transaction has ended. */
void acikv_mixed_reset(void);

void acikv_mixed_init(void);

#endif
