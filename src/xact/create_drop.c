/*
 * Makes and drops storage as transactions end, as PostgreSQL's storage.c does for files.
 *
 * Invariants
 *   1. A transaction that makes lasting storage persists or logs it before it commits, so a
 *      committed anchor never names rows that a crash took back.
 *   2. A keyspace is dropped only after its transaction has ended in the WAL.  If a crash
 *      undoes the drop, the sweep repeats it.
 *   3. Dropping never fails, whatever the state of the store or the anchor.
 */
#include "postgres.h"

#include "access/multixact.h"
#include "access/relation.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/objectaccess.h"
#include "catalog/storage.h"
#include "catalog/storage_xlog.h"
#include "lib/ilist.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "base/outcome.h"
#include "cluster/attach.h"
#include "cluster/logged.h"
#include "cluster/shared.h"
#include "cluster/switching.h"
#include "cluster/upgrade.h"
#include "table/anchor.h"
#include "table/pointers.h"
#include "table/table.h"
#include "xact/create_drop.h"
#include "xact/mixed.h"
#include "xact/prepared.h"
#include "xact/publication.h"

typedef struct PendingDrop
{
	slist_node node;
	AcikvKeyspaces keyspaces;
	bool at_commit; /* else at abort */
	int nest_level;
} PendingDrop;

/* Newest first, so nest levels never rise along it.  In TopTransactionContext. */
static slist_head pending_drops;

static object_access_hook_type next_access_hook;

static void
drop_later(AcikvKeyspaces keyspaces, bool at_commit)
{
	PendingDrop *drop = MemoryContextAlloc(TopTransactionContext, sizeof(PendingDrop));

	drop->keyspaces = keyspaces;
	drop->at_commit = at_commit;
	drop->nest_level = GetCurrentTransactionNestLevel();
	slist_push_head(&pending_drops, &drop->node);
}

static PendingDrop *
find_drop(AkvKeyspace keyspace, bool at_commit)
{
	slist_iter iterator;

	slist_foreach(iterator, &pending_drops)
	{
		PendingDrop *drop = slist_container(PendingDrop, node, iterator.cur);

		if ((drop->keyspaces.rows == keyspace || drop->keyspaces.values == keyspace) &&
			drop->at_commit == at_commit)
			return drop;
	}
	return NULL;
}

bool
acikv_storage_is_doomed(AkvKeyspace keyspace)
{
	return find_drop(keyspace, true) != NULL;
}

/* What cannot be found from here is another store's, or is left to the sweep. */
static void
drop_at_commit(Relation relation)
{
	AcikvFailure ignored;
	AcikvAnchor anchor;

	if (!RELATION_IS_OTHER_TEMP(relation) && acikv_store_open(&ignored) == ACIKV_USABLE &&
		acikv_anchor_read(relation, RBM_ZERO_ON_ERROR, &anchor, &ignored))
		drop_later((AcikvKeyspaces){anchor.keyspace, anchor.values}, true);
}

static void
drop_table(Oid relid, bool keeps_oid)
{
	if (!acikv_is_table_oid(relid))
		return;

	Relation relation = relation_open(relid, NoLock);

	if (keeps_oid)
		acikv_check_no_pointers(relation);
	drop_at_commit(relation);
	relation_close(relation, NoLock);
}

void
acikv_storage_drop(Oid relid)
{
	drop_table(relid, true);
}

static AcikvKeyspaces
create_storage(const RelFileLocator *node, char persistence, AcikvRowId first_row_id,
			   bool with_values)
{
	acikv_store_create();
	if (IsBinaryUpgrade)
		acikv_upgrade_fetch_store();
	acikv_switch_on_if_wanted();

	/* Assigned first, so that the WAL records below keep the creator's XID from being reused. */
	(void) GetCurrentTransactionId();

	AkvStamp creator = U64FromFullTransactionId(GetTopFullTransactionId());
	SMgrRelation file = RelationCreateStorage(*node, persistence, true);

	if (persistence == RELPERSISTENCE_UNLOGGED)
	{
		smgrcreate(file, INIT_FORKNUM, false);
		log_smgrcreate(node, INIT_FORKNUM);
		smgrimmedsync(file, INIT_FORKNUM);
	}
	if (persistence != RELPERSISTENCE_TEMP)
		acikv_mixed_note_storage();

	LWLockAcquire(acikv_shared->storage_lock, LW_SHARED);
	AcikvKeyspaces keyspaces =
		acikv_table_create(file, persistence, creator, first_row_id, with_values);
	LWLockRelease(acikv_shared->storage_lock);

	drop_later(keyspaces, false);
	smgrclose(file);
	return keyspaces;
}

void
acikv_relation_set_new_filelocator(Relation relation, const RelFileLocator *node, char persistence,
								   TransactionId *frozen_xid, MultiXactId *min_multi)
{
	/* A relation that is being created has the new node already. */
	if (RelFileLocatorEquals(relation->rd_locator, *node))
		acikv_publication_note_new_table(RelationGetRelid(relation));
	else
		drop_at_commit(relation);
	create_storage(node, persistence, 0, false);

	/* Stamps are 64 bits wide and locks die with their transaction: nothing needs freezing. */
	*frozen_xid = InvalidTransactionId;
	*min_multi = InvalidMultiXactId;
}

AcikvKeyspaces
acikv_storage_move(Relation relation, const RelFileLocator *node)
{
	AcikvKeyspaces keyspaces =
		create_storage(node, relation->rd_rel->relpersistence, acikv_table_row_id_end(relation),
					   acikv_table_value_keyspace(relation) != 0);

	acikv_table_link(relation, keyspaces.rows);
	drop_at_commit(relation);
	RelationDropStorage(relation);
	return keyspaces;
}

AkvKeyspace
acikv_storage_for_copy(const AcikvLabel *label)
{
	AkvKeyspace keyspace = acikv_logged_create(label);

	drop_later((AcikvKeyspaces){.rows = keyspace}, false);
	acikv_mixed_note_storage();
	return keyspace;
}

AkvKeyspace
acikv_storage_for_values(Relation relation)
{
	AkvKeyspace values = acikv_table_value_keyspace(relation);

	if (values != 0)
		return values;

	PendingDrop *on_abort = find_drop(acikv_table_keyspace(relation), false);

	values = acikv_table_add_value_keyspace(relation);
	if (on_abort != NULL)
		on_abort->keyspaces.values = values;
	return values;
}

/* Only for temporary tables, and for storage made by the current subtransaction. */
void
acikv_relation_nontransactional_truncate(Relation relation)
{
	/* ON COMMIT DELETE ROWS comes here at every commit. */
	if (acikv_table_row_id_end(relation) == 0)
		return;

	PendingDrop *on_abort = find_drop(acikv_table_keyspace(relation), false);
	AcikvKeyspaces keyspaces = acikv_table_reset(relation);

	if (on_abort != NULL)
		on_abort->keyspaces = keyspaces;
}

static void
run_drops(int nest_level, bool committed)
{
	while (!slist_is_empty(&pending_drops) &&
		   slist_head_element(PendingDrop, node, &pending_drops)->nest_level >= nest_level)
	{
		PendingDrop *drop = slist_container(PendingDrop, node, slist_pop_head_node(&pending_drops));

		/* If this fails, the sweep does it at the next start. */
		if (drop->at_commit == committed)
			(void) acikv_keyspaces_drop(drop->keyspaces);
		pfree(drop);
	}
}

static void
on_transaction_event(XactEvent event, void *argument)
{
	if (event == XACT_EVENT_PRE_PREPARE && !slist_is_empty(&pending_drops))
		acikv_prepared_note_storage();
	if (event == XACT_EVENT_COMMIT || event == XACT_EVENT_ABORT)
		run_drops(1, event == XACT_EVENT_COMMIT);
	else if (event == XACT_EVENT_PREPARE)
		slist_init(&pending_drops); /* any process may end it, so the sweep does these */
	else
		return;
	acikv_table_forget_links();
}

static void
on_subtransaction_event(SubXactEvent event, SubTransactionId self, SubTransactionId parent,
						void *argument)
{
	int nest_level = GetCurrentTransactionNestLevel();
	slist_iter iterator;

	if (event == SUBXACT_EVENT_ABORT_SUB)
		run_drops(nest_level, false);
	if (event != SUBXACT_EVENT_COMMIT_SUB)
		return;
	slist_foreach(iterator, &pending_drops)
	{
		PendingDrop *drop = slist_container(PendingDrop, node, iterator.cur);

		if (drop->nest_level < nest_level)
			break;
		drop->nest_level = nest_level - 1;
	}
}

static void
on_object_access(ObjectAccessType access, Oid class, Oid object, int column, void *argument)
{
	if (next_access_hook)
		next_access_hook(access, class, object, column, argument);
	if (access == OAT_DROP && class == RelationRelationId && column == 0)
		drop_table(object, false);
}

void
acikv_storage_init(void)
{
	RegisterXactCallback(on_transaction_event, NULL);
	RegisterSubXactCallback(on_subtransaction_event, NULL);
	next_access_hook = object_access_hook;
	object_access_hook = on_object_access;
}
