/*
 * A migration copies a table, in weak commits, and then drops the original.  A crash must not keep
 * the drop and lose the copy.
 *
 * Tools copy an acikv table in any session.  Dropping a heap table must stay as cheap as it was
 * for those who do not use acikv, so there only the session's own commits count.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/objectaccess.h"
#include "utils/lsyscache.h"

#include "base/settings.h"
#include "cluster/attach.h"
#include "cluster/persist_wal.h"
#include "table/table.h"
#include "wal/logging.h"
#include "xact/removal.h"

static object_access_hook_type next_access_hook;

static AkvStamp last_commit; /* of this session's rows, or 0 */
static bool removes;

/* A failure is only a warning: dropping a table is the way out of a full disk and of damage. */
void
acikv_removal_secure(void)
{
	AcikvFailure failure;

	if (likely(!removes) || acikv_persist_interval_ms == 0 ||
		acikv_logging_state() == ACIKV_LOGGING_ON || !acikv_store_is_usable() ||
		!acikv_store_is_running(&failure) || !akv_unpersisted(acikv_store()))
		return;
	acikv_persist_or_warn(ACIKV_PERSIST_COMMIT);
}

void
acikv_removal_end(bool committed_rows)
{
	if (committed_rows)
		last_commit = U64FromFullTransactionId(GetTopFullTransactionIdIfAny());
	removes = false;
}

static bool
may_have_been_copied(Oid table)
{
	char kind = get_rel_relkind(table);

	return RELKIND_HAS_TABLE_AM(kind) && get_rel_persistence(table) == RELPERSISTENCE_PERMANENT &&
		   (acikv_is_table_oid(table) ||
			(last_commit != 0 && last_commit >= akv_durable_below(acikv_store())));
}

/* Dropping a column counts too. */
static void
on_object_access(ObjectAccessType access, Oid class, Oid object, int column, void *argument)
{
	if (next_access_hook)
		next_access_hook(access, class, object, column, argument);
	if ((access == OAT_DROP || access == OAT_TRUNCATE) && class == RelationRelationId && !removes)
		removes = may_have_been_copied(object);
}

void
acikv_removal_init(void)
{
	next_access_hook = object_access_hook;
	object_access_hook = on_object_access;
}
