/* The planner and the executor. */
#ifndef ACIKV_COMPAT_EXECUTOR_H
#define ACIKV_COMPAT_EXECUTOR_H

#include "executor/executor.h"
#include "executor/nodeModifyTable.h"
#include "optimizer/optimizer.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"

#include "compat/version.h"

/* In 15 the range table has the privileges too. */
#if PG_VERSION_NUM < 160000
typedef RangeTblEntry RTEPermissionInfo;
#define rteperminfos rtable
#define permInfos rtable
#define es_rteperminfos es_range_table
#define debug_parallel_query force_parallel_mode
#define DEBUG_PARALLEL_OFF FORCE_PARALLEL_OFF
#endif

/* In 15 an ON SELECT rule turns a table into a view. */
#define ACIKV_RULES_MAKE_VIEWS (PG_VERSION_NUM < 160000)

/* Whether a built-in function caches the value of an argument that is a parameter. */
static inline bool
acikv_function_caches_argument(Oid function)
{
#if PG_VERSION_NUM >= 160000
	return function == F_PG_INPUT_IS_VALID || function == F_PG_INPUT_ERROR_INFO;
#else
	return false;
#endif
}

/* The ends of ExecutorRun_hook's list of parameters, and of its list of arguments. */
#if PG_VERSION_NUM >= 180000
#define ACIKV_RUN_PARAMETERS uint64 count
#define ACIKV_RUN_ARGUMENTS count
#else
#define ACIKV_RUN_PARAMETERS uint64 count, bool execute_once
#define ACIKV_RUN_ARGUMENTS count, execute_once
#endif

/* ---- Plans ---- */

/* It is the planner that puts their expressions in their place. */
static inline bool
acikv_has_virtual_columns(Relation table)
{
#if PG_VERSION_NUM >= 180000
	return table->rd_att->constr != NULL && table->rd_att->constr->has_generated_virtual;
#else
	return false;
#endif
}

/* For a statement whose range table has only relations. */
static inline void
acikv_plan_prunes_nothing(PlannedStmt *statement)
{
#if PG_VERSION_NUM >= 180000
	statement->unprunableRelids = bms_add_range(NULL, 1, list_length(statement->rtable));
#endif
}

static inline void
acikv_plan_name_old_and_new(ModifyTable *plan, const Query *query)
{
#if PG_VERSION_NUM >= 180000
	plan->returningOldAlias = query->returningOldAlias;
	plan->returningNewAlias = query->returningNewAlias;
#endif
}

static inline Relation
acikv_range_table_relation(EState *estate, Index entry)
{
#if PG_VERSION_NUM >= 180000
	return ExecGetRangeTableRelation(estate, entry, false);
#else
	return ExecGetRangeTableRelation(estate, entry);
#endif
}

/* ---- Writing rows ---- */

/* Returns the expression of each stored column that the operation computes; or NULL for none. */
static inline ExprState **
acikv_compile_generated(ResultRelInfo *target, EState *estate, CmdType operation)
{
#if PG_VERSION_NUM >= 180000
	ExecInitGenerated(target, estate, operation);
#else
	ExecInitStoredGenerated(target, estate, operation);
#endif
#if PG_VERSION_NUM >= 160000
	return operation == CMD_UPDATE ? target->ri_GeneratedExprsU : target->ri_GeneratedExprsI;
#else
	return target->ri_GeneratedExprs;
#endif
}

/* Into all indexes.  With `conflict`, the insert is speculative, and sets that and raises not. */
static inline List *
acikv_insert_index_entries(ResultRelInfo *target, TupleTableSlot *row, EState *estate,
						   bool is_update, bool *conflict, List *arbiters)
{
#if PG_VERSION_NUM >= 160000
	return ExecInsertIndexTuples(target, row, estate, is_update, conflict != NULL, conflict,
								 arbiters, false);
#else
	return ExecInsertIndexTuples(target, row, estate, is_update, conflict != NULL, conflict,
								 arbiters);
#endif
}

/* For a row that is not in the table yet. */
static inline bool
acikv_find_index_conflict(ResultRelInfo *target, TupleTableSlot *row, EState *estate,
						  ItemPointer found, List *arbiters)
{
#if PG_VERSION_NUM >= 180000
	ItemPointerData none;

	ItemPointerSetInvalid(&none);
	return !ExecCheckIndexConstraints(target, row, estate, found, &none, arbiters);
#else
	return !ExecCheckIndexConstraints(target, row, estate, found, arbiters);
#endif
}

/* ---- RETURNING OLD and NEW ---- */

#if PG_VERSION_NUM >= 180000
#define ACIKV_ABSENT_ROW_FLAGS (EEO_FLAG_OLD_IS_NULL | EEO_FLAG_NEW_IS_NULL)
#else
#define ACIKV_ABSENT_ROW_FLAGS 0
#endif

static inline bool
acikv_returns_old_or_new(const ProjectionInfo *returning)
{
#if PG_VERSION_NUM >= 180000
	return returning->pi_state.flags & (EEO_FLAG_HAS_OLD | EEO_FLAG_HAS_NEW);
#else
	return false;
#endif
}

/* A row that does not exist is given as NULL, and read from `nulls`. */
static inline void
acikv_set_old_and_new(ProjectionInfo *returning, TupleTableSlot *old, TupleTableSlot *new,
					  TupleTableSlot *nulls)
{
#if PG_VERSION_NUM >= 180000
	returning->pi_exprContext->ecxt_oldtuple = old != NULL ? old : nulls;
	returning->pi_exprContext->ecxt_newtuple = new != NULL ? new : nulls;
	returning->pi_state.flags &= ~ACIKV_ABSENT_ROW_FLAGS;
	returning->pi_state.flags |=
		(old == NULL ? EEO_FLAG_OLD_IS_NULL : 0) | (new == NULL ? EEO_FLAG_NEW_IS_NULL : 0);
#endif
}

/* Or NULL. */
static inline TupleTableSlot *
acikv_old_row(const ExprContext *context)
{
#if PG_VERSION_NUM >= 180000
	return context->ecxt_oldtuple;
#else
	return NULL;
#endif
}

#endif
