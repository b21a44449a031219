/*
 * Tools such as pg_repack swap the files of two tables in pg_class, and leave their access methods
 * as they were.  No hook sees that.  But each change to pg_class queues an invalidation, so those
 * say which tables to look at before the transaction commits.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/relation.h"
#include "access/table.h"
#include "access/xact.h"
#include "storage/sinval.h"
#include "utils/fmgroids.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "table/anchor.h"
#include "table/table.h"
#include "xact/swap_guard.h"

typedef struct Storage
{
	Oid method; /* InvalidOid if there is no such table */
	Oid relfilenode;
} Storage;

static Storage
storage_of(HeapTuple tuple)
{
	Form_pg_class class = HeapTupleIsValid(tuple) ? (Form_pg_class) GETSTRUCT(tuple) : NULL;

	if (class == NULL || !RELKIND_HAS_TABLE_AM(class->relkind))
		return (Storage){InvalidOid, InvalidOid};
	return (Storage){class->relam, class->relfilenode};
}

static Storage
storage_now(Oid relid)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(relid));
	Storage storage = storage_of(tuple);

	if (HeapTupleIsValid(tuple))
		ReleaseSysCache(tuple);
	return storage;
}

static Storage
storage_before_transaction(Oid relid)
{
	Relation classes = table_open(RelationRelationId, AccessShareLock);
	ScanKeyData key;

	PushCopiedSnapshot(GetCatalogSnapshot(RelationRelationId));
	GetActiveSnapshot()->curcid = FirstCommandId;
	ScanKeyInit(&key, Anum_pg_class_oid, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(relid));

	SysScanDesc scan =
		systable_beginscan(classes, ClassOidIndexId, true, GetActiveSnapshot(), 1, &key);
	Storage storage = storage_of(systable_getnext(scan));

	systable_endscan(scan);
	PopActiveSnapshot();
	table_close(classes, AccessShareLock);
	return storage;
}

/* A table that kept its storage is left alone, so that one with a damaged anchor can be altered. */
static bool
has_new_storage(Oid relid)
{
	Storage now = storage_now(relid);

	if (!OidIsValid(now.method))
		return false;

	Storage before = storage_before_transaction(relid);

	return now.method != before.method || now.relfilenode != before.relfilenode;
}

static void
check_table(Oid relid)
{
	Relation table = relation_open(relid, AccessShareLock);
	bool ours = acikv_is_table(table);

	if (!RELATION_IS_OTHER_TEMP(table) && ours != acikv_anchor_exists(table) &&
		!(ours && acikv_anchor_was_reset(table)))
		ereport(
			ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			errmsg("cannot swap storage between an acikv table and one of another access method"),
			errdetail("Table \"%s\" would lose its rows.", RelationGetRelationName(table)),
			errhint("Run the tool with default_table_access_method set to the access method of "
					"the table that it rewrites."));
	relation_close(table, AccessShareLock);
}

static List *
invalidated_relations(void)
{
	SharedInvalidationMessage *messages;
	bool unused;
	int count = xactGetCommittedInvalidationMessages(&messages, &unused);
	List *relations = NIL;

	for (int i = 0; i < count; i++)
		if (messages[i].id == SHAREDINVALRELCACHE_ID)
			relations = lappend_oid(relations, messages[i].rc.relId);
	if (relations != NIL)
	{
		list_sort(relations, list_oid_cmp);
		list_deduplicate_oid(relations);
	}
	return relations;
}

static void
on_transaction_event(XactEvent event, void *argument)
{
	if ((event != XACT_EVENT_PRE_COMMIT && event != XACT_EVENT_PRE_PREPARE) ||
		!TransactionIdIsValid(GetTopTransactionIdIfAny()))
		return;

	List *relations = invalidated_relations();
	ListCell *cell;

	if (relations == NIL)
		return;
	CommandCounterIncrement();
	foreach(cell, relations)
	{
		if (has_new_storage(lfirst_oid(cell)))
			check_table(lfirst_oid(cell));
	}
}

void
acikv_swap_guard_init(void)
{
	RegisterXactCallback(on_transaction_event, NULL);
}
