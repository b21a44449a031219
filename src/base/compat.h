/* What differs between PostgreSQL's major versions. */
#ifndef ACIKV_COMPAT_H
#define ACIKV_COMPAT_H

#if PG_VERSION_NUM < 150000 || PG_VERSION_NUM >= 160000
#error "acikv supports PostgreSQL 15 only: set PG_CONFIG to the pg_config of a PostgreSQL 15"
#endif

#include "nodes/memnodes.h"
#include "port/atomics.h"
#include "utils/rel.h"

/* Version 17 has this as pg_atomic_monotonic_advance_u64(). */
static inline void
acikv_atomic_advance(pg_atomic_uint64 *counter, uint64 target)
{
	uint64 seen = pg_atomic_read_u64(counter);

	while (seen < target && !pg_atomic_compare_exchange_u64(counter, &seen, target))
		continue;
}

/*
 * The columns that indexes use, and those that a foreign key could refer to.  These are the
 * relation cache's own sets, since asking for them makes copies; any invalidation may free them.
 */
static inline const Bitmapset *
acikv_indexed_columns(Relation relation, const Bitmapset **key_columns)
{
	while (relation->rd_indexattr == NULL)
	{
		Bitmapset *copy = RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_ALL);

		if (copy == NULL)
			break;
		bms_free(copy);
	}
	*key_columns = relation->rd_keyattr;
	return relation->rd_indexattr;
}

/* No callback is told who asks for a table's size; ANALYZE samples in a context of this name. */
static inline bool
acikv_analyze_is_sampling(void)
{
	return strcmp(CurrentMemoryContext->name, "Analyze") == 0;
}

#endif
