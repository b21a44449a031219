/* Lists of running plans, for callbacks that have to reach into the executor. */
#ifndef ACIKV_RUNNING_H
#define ACIKV_RUNNING_H

#include "lib/ilist.h"
#include "nodes/execnodes.h"

/* It lies in its query's memory context, and leaves its list when that goes. */
typedef struct AcikvRunning
{
	dlist_node link;
	PlanState *plan;
	MemoryContextCallback cleanup;
} AcikvRunning;

void acikv_running_add(dlist_head *list, PlanState *plan);

#endif
