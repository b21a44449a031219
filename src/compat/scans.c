/* See scans.h. */
#include "postgres.h"

#include "utils/memutils.h"

#include "compat/scans.h"

#if PG_VERSION_NUM >= 160000

/* A row id has one set of entries, so a column counts even if only BRIN has it. */
const Bitmapset *
acikv_indexed_columns(Relation relation, const Bitmapset **key_columns)
{
	static Bitmapset *both;

	if (!relation->rd_attrsvalid)
		bms_free(RelationGetIndexAttrBitmap(relation, INDEX_ATTR_BITMAP_KEY));

	/* They stay invalid if there is no index. */
	*key_columns = relation->rd_attrsvalid ? relation->rd_keyattr : NULL;
	if (!relation->rd_attrsvalid)
		return NULL;
	if (relation->rd_summarizedattr == NULL)
		return relation->rd_hotblockingattr;

	MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);
	Bitmapset *previous = both;

	both = bms_union(relation->rd_hotblockingattr, relation->rd_summarizedattr);
	bms_free(previous);
	MemoryContextSwitchTo(caller);
	return both;
}

#else

const Bitmapset *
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

#endif
