/* Creates programs, and begins and ends their runs. */
#include "postgres.h"

#include "utils/memutils.h"

#include "compat/executor.h"
#include "shortpath/change.h"
#include "shortpath/program.h"
#include "shortpath/search.h"
#include "shortpath/shape.h"

/* Borrows what belongs to one run from the query's own state. */
static void
attach(AcikvProgram *program, EState *host)
{
	EState *estate = &program->estate;

	program->host = host;
	program->table = acikv_range_table_relation(host, program->table_entry);
	estate->es_range_table = host->es_range_table;
	estate->es_range_table_size = host->es_range_table_size;
	estate->es_rteperminfos = host->es_rteperminfos;
	program->context.ecxt_param_list_info = host->es_param_list_info;
	program->context.ecxt_param_exec_vals = host->es_param_exec_vals;
}

static AcikvProgram *
make_empty(void)
{
	AcikvProgram *program = palloc0(sizeof(AcikvProgram));

	program->estate.type = T_EState;
	program->estate.es_query_cxt = CurrentMemoryContext;
	program->estate.es_per_tuple_exprcontext = &program->context;
	program->context.type = T_ExprContext;
	program->context.ecxt_estate = &program->estate;
	program->context.ecxt_per_query_memory = CurrentMemoryContext;
	program->context.ecxt_per_tuple_memory =
		AllocSetContextCreate(CurrentMemoryContext, "acikv row", ALLOCSET_START_SMALL_SIZES);
	program->context.caseValue_isNull = true;
	program->context.domainValue_isNull = true;
	return program;
}

static void
compile(AcikvProgram *program, const AcikvShape *shape)
{
	TupleDesc row_type = RelationGetDescr(program->table);

	/* A slot would pin the table's own descriptor. */
	program->row_type = program->lasting ? CreateTupleDescCopyConstr(row_type) : row_type;
	if (shape->rows.scan != NULL)
		program->search = acikv_search_compile(program, shape);
	if (shape->modify != NULL)
		program->change = acikv_change_compile(program, shape);
}

AcikvProgram *
acikv_program_create(EState *host, bool lasting)
{
	MemoryContext caller = CurrentMemoryContext;
	AcikvShape shape;

	if (!acikv_shape_read(host->es_plannedstmt, &shape) ||
		!acikv_shape_suits_table(&shape, acikv_range_table_relation(host, shape.table)))
		return NULL;
	ereport(DEBUG1, errmsg_internal("acikv short path: new program"));
	if (lasting)
		MemoryContextSwitchTo(
			AllocSetContextCreate(caller, "acikv program", ALLOCSET_START_SMALL_SIZES));

	AcikvProgram *program = make_empty();

	program->lasting = lasting;
	program->table_entry = shape.table;
	attach(program, host);
	compile(program, &shape);
	MemoryContextSwitchTo(caller);
	return program;
}

void
acikv_program_reuse(AcikvProgram *program, EState *host)
{
	ereport(DEBUG1, errmsg_internal("acikv short path: kept program"));
	attach(program, host);
	if (program->search != NULL)
		acikv_search_reuse(program, program->search);
	if (program->change != NULL)
		acikv_change_reuse(program, program->change);
}

TupleTableSlot *
acikv_program_next(AcikvProgram *program)
{
	if (program->change != NULL)
		return acikv_change_next(program, program->change);
	return acikv_search_select(program, program->search);
}

void
acikv_program_end(AcikvProgram *program)
{
	ListCell *cell;

	if (program->search != NULL)
		acikv_search_end(program->search);
	if (program->change != NULL)
		acikv_change_end(program->change);
	ReScanExprContext(&program->context);

	if (program->lasting)
		foreach(cell, program->estate.es_tupleTable)
			ExecClearTuple(lfirst(cell));
	else
		ExecResetTupleTable(program->estate.es_tupleTable, false);
}
