/*
 * Follows the utility statements that concern the store and call no access method: CHECKPOINT,
 * COPY, DROP DATABASE and the like.  It runs in every database, with or without the
 * extension, and none of these may fail because the store cannot be used.
 */
#include "postgres.h"

#include "access/relation.h"
#include "catalog/namespace.h"
#include "miscadmin.h"
#include "storage/lock.h"
#include "tcop/utility.h"

#include "base/statement.h"
#include "cluster/attach.h"
#include "cluster/orphans.h"
#include "cluster/persist_wal.h"
#include "cluster/upgrade.h"
#include "compat/executor.h"
#include "compat/process.h"
#include "maintenance/method_choice.h"
#include "maintenance/template.h"
#include "replay/backups.h"
#include "table/table.h"
#include "utility.h"
#include "xact/create_drop.h"
#include "xact/mixed.h"
#include "xact/publication.h"

static ProcessUtility_hook_type next_utility_hook;

/* Whether it changes nothing durable by itself.  What it runs or writes is noticed separately. */
static bool
is_harmless(Node *statement)
{
	switch (nodeTag(statement))
	{
		case T_CallStmt:
		case T_CheckPointStmt:
		case T_ClosePortalStmt:
		case T_ConstraintsSetStmt:
		case T_CopyStmt:
		case T_DeallocateStmt:
		case T_DeclareCursorStmt:
		case T_DiscardStmt:
		case T_DoStmt:
		case T_ExecuteStmt:
		case T_ExplainStmt:
		case T_FetchStmt:
		case T_ListenStmt:
		case T_LoadStmt:
		case T_LockStmt:
		case T_NotifyStmt:
		case T_PrepareStmt:
		case T_TransactionStmt:
		case T_UnlistenStmt:
		case T_VacuumStmt:
		case T_VariableSetStmt:
		case T_VariableShowStmt:
			return true;
		default:
			return false;
	}
}

/* The table that the statement makes, if any. */
static RangeVar *
new_table_of(Node *statement)
{
	switch (nodeTag(statement))
	{
		case T_CreateStmt:
			return castNode(CreateStmt, statement)->relation;
		case T_CreateTableAsStmt:
			return castNode(CreateTableAsStmt, statement)->into->rel;
		case T_ExplainStmt:
		{
			Node *explained = castNode(Query, castNode(ExplainStmt, statement)->query)->utilityStmt;

			return explained != NULL ? new_table_of(explained) : NULL;
		}
		default:
			return NULL;
	}
}

static bool
is_temporary(const RangeVar *name)
{
	return name->relpersistence == RELPERSISTENCE_TEMP ||
		   (name->schemaname != NULL && strcmp(name->schemaname, "pg_temp") == 0);
}

/* The table that a COPY FROM is about to fill.  Its name may mean another by the time it ends. */
static Oid
copy_target_of(Node *statement)
{
	if (!IsA(statement, CopyStmt) || !castNode(CopyStmt, statement)->is_from)
		return InvalidOid;
	return RangeVarGetRelid(castNode(CopyStmt, statement)->relation, NoLock, true);
}

/* COPY FROM does not pass the executor's hooks. */
static void
note_copy_targets(Oid relid)
{
	List *targets = acikv_with_partitions(relid);
	ListCell *cell;

	foreach(cell, targets)
	{
		LOCKTAG tag;

		/* It has locked the partitions that it wrote to. */
		SET_LOCKTAG_RELATION(tag, MyDatabaseId, lfirst_oid(cell));
		if (!acikv_holds_lock(&tag, RowExclusiveLock))
			continue;

		Relation target = relation_open(lfirst_oid(cell), NoLock);

		acikv_mixed_note_target(target);
		relation_close(target, NoLock);
	}
}

static void
after_statement(Node *statement)
{
	acikv_mixed_note_statement();
	acikv_backups_check_session();
	switch (nodeTag(statement))
	{
		case T_CheckPointStmt:
			if (acikv_store_is_usable())
				acikv_persist_now(ACIKV_PERSIST_REQUEST);
			break;
		case T_CreatedbStmt:
			acikv_copy_template(castNode(CreatedbStmt, statement));
			break;
		case T_DropdbStmt:
			if (acikv_store_is_usable())
				acikv_sweep_orphans(acikv_client(), false);
			break;
		case T_LoadStmt:
			acikv_upgrade_check(castNode(LoadStmt, statement)->filename);
			break;
		default:
			acikv_check_publications(statement);
			break;
	}
}

/* An ON SELECT rule turns a table into a view, and drops its storage with no hook. */
static void
before_rule(RuleStmt *rule)
{
	if (rule->event == CMD_SELECT)
		acikv_storage_drop(RangeVarGetRelid(rule->relation, AccessExclusiveLock, true));
}

static void
on_utility(PlannedStmt *plan, const char *text, bool read_only_tree, ProcessUtilityContext context,
		   ParamListInfo parameters, QueryEnvironment *environment, DestReceiver *destination,
		   QueryCompletion *completion)
{
	ProcessUtility_hook_type run = next_utility_hook ? next_utility_hook : standard_ProcessUtility;
	PlannedStmt *chosen = acikv_choose_method(plan);
	Node *statement = chosen->utilityStmt;

	if (ACIKV_RULES_MAKE_VIEWS && IsA(statement, RuleStmt))
		before_rule(castNode(RuleStmt, statement));

	const Oid copy_target = copy_target_of(statement);
	const RangeVar *new_table = new_table_of(statement);
	const bool temporary = new_table != NULL && is_temporary(new_table);
	const bool harmless = temporary || context == PROCESS_UTILITY_SUBCOMMAND ||
						  (new_table == NULL && is_harmless(statement));
	const Node *outer = acikv_statement;
	const ErrorContextCallback *outer_context = acikv_statement_context;
	Node tag_only = *statement;

	/* A procedure's ROLLBACK may free the statement that runs it. */
	if (IsA(statement, CallStmt) || IsA(statement, DoStmt))
		statement = &tag_only;
	acikv_backups_check_session();
	acikv_statement = statement;
	acikv_statement_context = error_context_stack;
	if (temporary)
		acikv_mixed_note_temporary_table();
	if (!harmless)
		acikv_mixed_enter_utility();
	PG_TRY();
	{
		run(chosen, text, read_only_tree, context, parameters, environment, destination,
			completion);
	}
	PG_FINALLY();
	{
		acikv_statement = outer;
		acikv_statement_context = outer_context;
		if (!harmless)
			acikv_mixed_leave_utility(!IsA(statement, TruncateStmt));
	}
	PG_END_TRY();
	if (OidIsValid(copy_target))
		note_copy_targets(copy_target);
	after_statement(statement);
}

void
acikv_utility_init(void)
{
	next_utility_hook = ProcessUtility_hook;
	ProcessUtility_hook = on_utility;
}
