/* See running.h. */
#include "postgres.h"

#include "rows/running.h"

static void
forget(void *argument)
{
	dlist_delete(&((AcikvRunning *) argument)->link);
}

void
acikv_running_add(dlist_head *list, PlanState *plan)
{
	MemoryContext context = plan->state->es_query_cxt;
	AcikvRunning *running = MemoryContextAlloc(context, sizeof(AcikvRunning));

	running->plan = plan;
	running->cleanup = (MemoryContextCallback){.func = forget, .arg = running};
	MemoryContextRegisterResetCallback(context, &running->cleanup);
	dlist_push_head(list, &running->link);
}
