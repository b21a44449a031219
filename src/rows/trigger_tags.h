/* Names the versions that AFTER triggers will fetch, and hides those names from RETURNING. */
#ifndef ACIKV_TRIGGER_TAGS_H
#define ACIKV_TRIGGER_TAGS_H

#include "executor/tuptable.h"
#include "utils/rel.h"

void acikv_tag_slot(Relation relation, TupleTableSlot *slot, unsigned tag);

/* Call with a version that this transaction has just written in place, or just replaced. */
static inline void
acikv_tag_for_triggers(Relation relation, TupleTableSlot *slot, unsigned tag)
{
	if (unlikely(relation->trigdesc != NULL))
		acikv_tag_slot(relation, slot, tag);
}

/*
 * A new row's TID goes into indexes, so it has no tag.  A deferred trigger, which runs under a
 * later snapshot, would take it for the row's last version.  So in such a table it must have no
 * other.
 */
bool acikv_has_deferrable_triggers(Relation relation);

void acikv_trigger_tags_init(void);

#endif
