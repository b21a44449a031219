/*
 * Makes the parts of a program.
 *
 * Expressions have no parent node, so they fetch parameters as they run and are bound to no
 * PL/pgSQL call.  A program lasts only if all its functions are built in: others may cache what
 * holds for one query alone, and so may a domain's constraints.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "nodes/nodeFuncs.h"
#include "utils/fmgrtab.h"

#include "compat/executor.h"
#include "shortpath/compile.h"

static bool
may_cache(Oid function, void *unused)
{
	return function > fmgr_last_builtin_oid ||
		   fmgr_builtin_oid_index[function] == InvalidOidBuiltinMapping ||
		   acikv_function_caches_argument(function);
}

static bool
is_for_one_query(Node *node, void *unused)
{
	if (node == NULL)
		return false;
	return IsA(node, CoerceToDomain) || check_functions_in_node(node, may_cache, NULL) ||
		   expression_tree_walker(node, is_for_one_query, NULL);
}

void
acikv_compile_note(AcikvProgram *program, void *expression)
{
	if (program->lasting && is_for_one_query(expression, NULL))
		program->lasting = false;
}

ExprState *
acikv_compile_value(AcikvProgram *program, Node *value)
{
	acikv_compile_note(program, value);
	return ExecInitExpr((Expr *) value, NULL);
}

ExprState *
acikv_compile_conditions(AcikvProgram *program, List *conditions)
{
	acikv_compile_note(program, conditions);
	return ExecInitQual(conditions, NULL);
}

ProjectionInfo *
acikv_compile_projection(AcikvProgram *program, List *values, TupleTableSlot *slot)
{
	acikv_compile_note(program, values);
	return ExecBuildProjectionInfo(values, &program->context, slot, NULL, program->row_type);
}

ProjectionInfo *
acikv_compile_assignments(AcikvProgram *program, List *values, List *columns)
{
	acikv_compile_note(program, values);
	return ExecBuildUpdateProjection(values, true, columns, program->row_type, &program->context,
									 acikv_compile_row_slot(program), NULL);
}

ProjectionInfo *
acikv_compile_output(AcikvProgram *program, List *columns, List *values)
{
	TupleDesc type = ExecCleanTypeFromTL(columns);

	/* Junk comes last. */
	if (list_length(values) > type->natts)
		values = list_truncate(list_copy(values), type->natts);
	return acikv_compile_projection(
		program, values, ExecAllocTableSlot(&program->estate.es_tupleTable, type, &TTSOpsVirtual));
}

TupleTableSlot *
acikv_compile_row_slot(AcikvProgram *program)
{
	return ExecAllocTableSlot(&program->estate.es_tupleTable, program->row_type,
							  table_slot_callbacks(program->table));
}
