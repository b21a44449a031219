/* The plans and the tables that the short executor can run. */
#ifndef ACIKV_SHAPE_H
#define ACIKV_SHAPE_H

#include "nodes/plannodes.h"
#include "utils/rel.h"

/* The nodes that find rows, from the top down.  Those that a plan lacks are NULL. */
typedef struct AcikvRowNodes
{
	Limit *limit;
	LockRows *lock;
	IndexScan *scan;
} AcikvRowNodes;

typedef struct AcikvShape
{
	ModifyTable *modify; /* unless a SELECT */
	Result *values;		 /* in an INSERT */
	AcikvRowNodes rows;	 /* in the others */
	AcikvRowNodes head;	 /* of the subquery, if any, that gives the key */
	int head_parameter;	 /* the PARAM_EXEC in which it does */
	Index table;		 /* in the range table */
} AcikvShape;

/* False if the plan has any other form. */
bool acikv_shape_read(const PlannedStmt *statement, AcikvShape *shape);

/* Whether the statement with these RTEPermissionInfos names a system column but xmin or xmax. */
bool acikv_names_system_column(List *permissions);

/*
 * Whether an index is a unique btree on plain columns that covers every row and is checked at once.
 */
bool acikv_is_plain_unique(Relation index);

/* Whether the table, as it is now, needs nothing that the short executor leaves out. */
bool acikv_shape_suits_table(const AcikvShape *shape, Relation table);

/* Whether a finished plan is one for the short executor. */
bool acikv_plan_is_short(PlannedStmt *statement);

#endif
