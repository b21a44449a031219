/*
 * Keeps a plan's program from one run to the next.
 *
 * Invariants
 *   1. A running program is out of its place, and in its query's memory.  So an error takes it
 *      away with the query, and a statement that calls itself makes another.
 *   2. Compiling checks privileges and reads definitions, so a program is used again only by the
 *      same role, and only in the same *era*: until any relation, function, type or role changes.
 *      That is coarse, but a new program costs less than the ordinary executor's start.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/hsearch.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "shortpath/kept.h"

/* Functions may leave things in a program's memory, in the belief that it goes with the query. */
#define MAX_PROGRAM_BYTES ((Size) 256 * 1024)

struct AcikvKept
{
	Plan *plan; /* the key */
	MemoryContext plan_memory;
	MemoryContextCallback cleanup;
	AcikvProgram *program;
	bool refused; /* the plan's programs cannot last */
};

static HTAB *places;
static uint64 current_era;

static void
forget_plan(void *argument)
{
	hash_search(places, &((AcikvKept *) argument)->plan, HASH_REMOVE, NULL);
}

AcikvKept *
acikv_kept_find(Plan *plan)
{
	bool found;

	if (places == NULL)
	{
		HASHCTL layout = {.keysize = sizeof(Plan *), .entrysize = sizeof(AcikvKept)};

		places = hash_create("acikv short path", 32, &layout, HASH_ELEM | HASH_BLOBS);
	}

	AcikvKept *kept = hash_search(places, &plan, HASH_ENTER, &found);

	if (!found)
	{
		*kept = (AcikvKept){.plan = plan,
							.plan_memory = GetMemoryChunkContext(plan),
							.cleanup = {.func = forget_plan, .arg = kept}};
		MemoryContextRegisterResetCallback(kept->plan_memory, &kept->cleanup);
	}
	return kept;
}

static AcikvProgram *
take(AcikvKept *kept)
{
	AcikvProgram *program = kept->program;

	if (program == NULL)
		return NULL;
	kept->program = NULL;
	MemoryContextSetParent(program->estate.es_query_cxt, CurrentMemoryContext);
	return program->era == current_era && program->role == GetUserId() ? program : NULL;
}

AcikvProgram *
acikv_kept_begin(AcikvKept *kept, EState *host)
{
	AcikvProgram *program = take(kept);
	uint64 era = current_era;

	if (program != NULL)
	{
		acikv_program_reuse(program, host);
		return program;
	}
	program = acikv_program_create(host, !kept->refused);
	if (program != NULL)
	{
		program->era = era;
		program->role = GetUserId();
	}
	return program;
}

void
acikv_kept_put(AcikvKept *kept, AcikvProgram *program)
{
	MemoryContext memory = program->estate.es_query_cxt;

	if (!program->lasting)
		kept->refused = true;
	else if (kept->program == NULL && memory->mem_allocated <= MAX_PROGRAM_BYTES)
	{
		MemoryContextSetParent(memory, kept->plan_memory);
		kept->program = program;
	}
}

static void
on_relation_change(Datum unused, Oid relid)
{
	current_era++;
}

static void
on_catalog_change(Datum unused, int cache, uint32 hash)
{
	current_era++;
}

void
acikv_kept_init(void)
{
	/* A database's owner is a member of pg_database_owner. */
	static const int caches[] = {PROCOID, TYPEOID, CONSTROID, AUTHOID, AUTHMEMROLEMEM, DATABASEOID};

	CacheRegisterRelcacheCallback(on_relation_change, 0);
	for (size_t i = 0; i < lengthof(caches); i++)
		CacheRegisterSyscacheCallback(caches[i], on_catalog_change, 0);
}
