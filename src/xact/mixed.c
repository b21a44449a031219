/*
 * Finds out what else a transaction changed.  When unsure, it is mixed.
 *
 * Every write to a heap table or the catalog leaves an entry in the transaction's statistics, so
 * reading those at commit costs the writes nothing.  The executor and utility hooks add what the
 * statistics miss.
 */
#include "postgres.h"

#include "access/parallel.h"
#include "access/tableam.h"
#include "catalog/catalog.h"
#include "catalog/pg_largeobject_d.h"
#include "catalog/pg_largeobject_metadata_d.h"
#include "executor/executor.h"
#include "replication/origin.h"
#include "tcop/tcopprot.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/pgstat_internal.h"

#include "base/settings.h"
#include "cluster/attach.h"
#include "cluster/persist_wal.h"
#include "cluster/shared.h"
#include "cluster/switching.h"
#include "compat/process.h"
#include "compat/statistics.h"
#include "table/table.h"
#include "xact/mixed.h"
#include "xact/used_tables.h"

/* In rising order.  acikv.mixed_commit = weak waives those up to CHANGED_ROWS. */
typedef enum Reason
{
	NO_REASON,
	UNCOUNTED,
	CHANGED_ROWS,
	REPLICATED,
	CHANGED_SCHEMA,
	MADE_STORAGE
} Reason;

static struct
{
	bool used; /* a permanent table */
	bool used_unlogged;
	bool wrote_foreign;
	bool ran_ddl;
	bool made_temporary;
	Reason reason;
	Oid changed;	 /* for CHANGED_ROWS */
	char *first_use; /* for the log; in TopTransactionContext */
} current;

static int utility_depth;

static ExecutorEnd_hook_type next_executor_end_hook;

static void
note(Reason reason, Oid changed)
{
	if (reason <= current.reason)
		return;
	current.reason = reason;
	current.changed = changed;
}

void
acikv_mixed_note_use(Relation relation)
{
	if (!RelationIsPermanent(relation))
	{
		current.used_unlogged |= !RelationUsesLocalBuffers(relation);
		return;
	}
	acikv_used_tables_add(relation);
	if (likely(current.used))
		return;
	acikv_require_preload();
	current.used = true;
	if (IsParallelWorker())
		acikv_shared->parallel[acikv_leader_backend()].touched = true;
	else if (acikv_log_mixed_commits && debug_query_string != NULL)
		current.first_use = MemoryContextStrdup(TopTransactionContext, debug_query_string);
}

void
acikv_mixed_note_storage(void)
{
	note(MADE_STORAGE, InvalidOid);
}

void
acikv_mixed_note_temporary_table(void)
{
	current.made_temporary = true;
}

static bool
is_schema(Oid relid)
{
	return IsCatalogRelationOid(relid) && relid != LargeObjectRelationId &&
		   relid != LargeObjectMetadataRelationId;
}

static void
before_foreign_commit(XactEvent event, void *argument)
{
	if (event == XACT_EVENT_PRE_COMMIT && current.wrote_foreign &&
		acikv_mixed_judge() == ACIKV_MIXED && akv_unpersisted(acikv_store()))
		acikv_persist_now(ACIKV_PERSIST_COMMIT);
}

/*
 * A wrapper commits on its server in a callback, and what it was sent must be durable here by then.
 * The callback that was registered last runs first.
 */
static void
precede_foreign_commit(void)
{
	current.wrote_foreign = true;
	UnregisterXactCallback(before_foreign_commit, NULL);
	RegisterXactCallback(before_foreign_commit, NULL);
}

void
acikv_mixed_note_target(Relation relation)
{
	bool unknown_method = relation->rd_tableam != NULL && !acikv_is_table(relation) &&
						  relation->rd_tableam != GetHeapamTableAmRoutine();
	bool foreign = relation->rd_rel->relkind == RELKIND_FOREIGN_TABLE;

	if (foreign)
		precede_foreign_commit();
	if (foreign || (unknown_method && RelationIsPermanent(relation)))
		note(CHANGED_ROWS, RelationGetRelid(relation));
	else if (is_schema(RelationGetRelid(relation)))
		note(CHANGED_SCHEMA, InvalidOid);
}

void
acikv_mixed_enter_utility(void)
{
	utility_depth++;
}

void
acikv_mixed_leave_utility(bool is_ddl)
{
	utility_depth--;
	current.ran_ddl |= is_ddl;
	note(CHANGED_SCHEMA, InvalidOid);
}

bool
acikv_mixed_ran_ddl(void)
{
	return current.ran_ddl;
}

void
acikv_mixed_note_statement(void)
{
	if (!pgstat_track_counts)
		note(UNCOUNTED, InvalidOid);
}

bool
acikv_mixed_depends_on_store(void)
{
	return current.used || current.reason == MADE_STORAGE ||
		   acikv_shared->parallel[acikv_own_backend()].touched;
}

static bool
used_anything_at_risk(void)
{
	return acikv_shared->parallel[acikv_own_backend()].touched || !acikv_used_tables_are_durable();
}

/* A relation that was dropped counts as durable; the catalog has changed anyway. */
static bool
is_durable(const PgStat_TableStatus *table)
{
	if (table->relation != NULL)
		return RelationIsPermanent(table->relation) && !acikv_is_table(table->relation);
	if (get_rel_relkind(ACIKV_COUNTED_RELID(table)) == '\0')
		return true;
	return get_rel_persistence(ACIKV_COUNTED_RELID(table)) == RELPERSISTENCE_PERMANENT &&
		   !acikv_is_table_oid(ACIKV_COUNTED_RELID(table));
}

/*
 * An entry counts even if it is all zeros, as it is after a TRUNCATE.  The catalog's entries may be
 * a temporary table's; other DDL, and statements that write to the catalog, are noticed as they
 * run.
 */
static void
note_counted_changes(void)
{
	for (PgStat_TableXactStatus *entry = pgstat_get_xact_stack_level(1)->first; entry != NULL;
		 entry = entry->next)
	{
		Oid relid = ACIKV_COUNTED_RELID(entry->parent);

		if (is_durable(entry->parent) && !(current.made_temporary && is_schema(relid)))
			note(is_schema(relid) ? CHANGED_SCHEMA : CHANGED_ROWS, relid);
	}
}

AcikvMixture
acikv_mixed_judge(void)
{
	if (!acikv_mixed_depends_on_store() && !current.used_unlogged)
		return ACIKV_UNMIXED;

	/* Without an XID it has changed nothing here, but perhaps on a foreign server. */
	if (!TransactionIdIsValid(GetTopTransactionIdIfAny()) && current.reason <= UNCOUNTED)
		return ACIKV_UNMIXED;

	acikv_mixed_note_statement();
	note_counted_changes();
	if (utility_depth > 0)
		note(CHANGED_SCHEMA, InvalidOid);

	/* The origin's progress is durable, and the publisher would not send the rows again. */
	if (replorigin_session_origin != InvalidRepOriginId)
		note(REPLICATED, InvalidOid);

	/*
	 * A crash empties an unlogged table, so rows elsewhere cannot rely on it.  But its own indexes
	 * and constraints must fit it even after a shutdown whose last persist failed.
	 */
	if (current.reason == NO_REASON ||
		(current.reason < CHANGED_SCHEMA && !used_anything_at_risk()))
		return ACIKV_UNMIXED;
	if (current.reason <= CHANGED_ROWS && acikv_mixed_commit == ACIKV_MIXED_WEAK)
		return ACIKV_MIXED_WAIVED;
	return ACIKV_MIXED;
}

static const char *
describe_reason(void)
{
	switch (current.reason)
	{
		case UNCOUNTED:
			return "track_counts was off";
		case CHANGED_ROWS:
		{
			const char *name = get_rel_name(current.changed);

			return psprintf("the transaction changed table \"%s\"", name ? name : "?");
		}
		case REPLICATED:
			return "the transaction has a replication origin";
		case MADE_STORAGE:
			return "the transaction created, truncated or rewrote an acikv table";
		default:
			return "the transaction changed the catalog or ran DDL";
	}
}

void
acikv_mixed_report(bool wrote_rows)
{
	/* DDL alone is no stream. */
	if (wrote_rows || current.reason < CHANGED_SCHEMA)
		acikv_switch_note_mixed_commit(current.reason >= CHANGED_SCHEMA);
	pg_atomic_fetch_add_u64(&acikv_shared->mixed_commits, 1);
	if (acikv_log_mixed_commits)
		ereport(LOG, errmsg("acikv: mixed commit, because %s", describe_reason()),
				current.first_use
					? errdetail("First statement on an acikv table: %s", current.first_use)
					: 0);
}

void
acikv_mixed_reset(void)
{
	memset(&current, 0, sizeof(current));
	acikv_used_tables_reset();

	/* Reading first keeps the cache line shared. */
	if (acikv_shared->parallel[acikv_own_backend()].touched)
		acikv_shared->parallel[acikv_own_backend()].touched = false;
}

static void
note_targets(List *results)
{
	ListCell *cell;

	foreach(cell, results)
		acikv_mixed_note_target(lfirst_node(ResultRelInfo, cell)->ri_RelationDesc);
}

static void
on_executor_end(QueryDesc *query)
{
	EState *state = query->estate;

	if (!(state->es_top_eflags & EXEC_FLAG_EXPLAIN_ONLY))
	{
		acikv_mixed_note_statement();
		note_targets(state->es_opened_result_relations);
		note_targets(state->es_tuple_routing_result_relations);
	}
	(next_executor_end_hook ? next_executor_end_hook : standard_ExecutorEnd)(query);
}

void
acikv_mixed_init(void)
{
	next_executor_end_hook = ExecutorEnd_hook;
	ExecutorEnd_hook = on_executor_end;
}
