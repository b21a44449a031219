/*
 * See used_tables.h.  This runs for every row, so the list is short, and gives up when it is full.
 */
#include "postgres.h"

#include "table/table.h"
#include "xact/used_tables.h"

#define MAX_TABLES 16

static AkvKeyspace tables[MAX_TABLES];
static int count;
static bool incomplete;

void
acikv_used_tables_add(Relation relation)
{
	AcikvFailure failure;

	if (incomplete || !acikv_table_is_usable(relation, &failure))
	{
		incomplete = true;
		return;
	}

	AkvKeyspace keyspace = acikv_table_keyspace(relation);

	for (int i = count - 1; i >= 0; i--)
		if (tables[i] == keyspace)
			return;
	if (count < MAX_TABLES)
		tables[count++] = keyspace;
	else
		incomplete = true;
}

bool
acikv_used_tables_are_durable(void)
{
	for (int i = 0; i < count; i++)
		if (!acikv_table_is_durable(tables[i]))
			return false;
	return !incomplete;
}

void
acikv_used_tables_reset(void)
{
	count = 0;
	incomplete = false;
}
