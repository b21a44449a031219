/* The table that a program writes to, with its constraints and its indexes. */
#ifndef ACIKV_TARGET_H
#define ACIKV_TARGET_H

#include "access/tableam.h"

#include "shortpath/program.h"

typedef struct AcikvTarget
{
	ResultRelInfo info;
	CmdType operation;
	bool speculative; /* the statement has ON CONFLICT */
	bool described;	  /* `info` has its IndexInfos */
	Oid *index_oids;
	bool indexes_open;
} AcikvTarget;

/* Each of these two begins a run. */
void acikv_target_compile(AcikvProgram *program, AcikvTarget *target, const ModifyTable *plan);
void acikv_target_reuse(AcikvProgram *program, AcikvTarget *target);

/* For the rest of the run.  An update that keeps its row's id never needs them. */
void acikv_target_open_indexes(AcikvProgram *program, AcikvTarget *target);

/* Computes a new row's generated columns, and checks its NOT NULL and CHECK constraints. */
void acikv_target_complete_row(AcikvProgram *program, AcikvTarget *target, TupleTableSlot *row);

/* Inserts a completed row, and its index entries. */
void acikv_target_insert(AcikvProgram *program, AcikvTarget *target, TupleTableSlot *row);

/* Completes a row and writes it over `old`, as table_tuple_update(), with its index entries. */
TM_Result acikv_target_update(AcikvProgram *program, AcikvTarget *target, ItemPointer tid,
							  TupleTableSlot *old, TupleTableSlot *row, TM_FailureData *failure,
							  LockTupleMode *mode);

/* Raises if it was a command run by this one that changed the row, and not this one itself. */
void acikv_target_check_self_modified(const AcikvProgram *program, const TM_FailureData *failure,
									  CmdType operation);

void acikv_target_end(AcikvTarget *target);

#endif
