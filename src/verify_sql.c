/*
 * acikv_verify(): the engine's own check, and the keyspaces against this database's tables.
 *
 * DDL goes on meanwhile.  So a keyspace lacks a table only if its creator had ended before the
 * tables were listed, and it is still there a moment after.  Other databases' catalogs cannot be
 * read; their keyspaces are checked against the relation files.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/relation.h"
#include "access/tableam.h"
#include "funcapi.h"
#include "lib/ilist.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/hsearch.h"
#include "utils/snapmgr.h"

#include "base/outcome.h"
#include "cluster/attach.h"
#include "cluster/label.h"
#include "cluster/orphans.h"
#include "compat/process.h"
#include "table/anchor.h"
#include "table/table.h"
#include "xact/create_drop.h"

PG_FUNCTION_INFO_V1(acikv_verify);

/* How long a dropped table's keyspace may take to follow it. */
#define DROP_GRACE_MS 2000
#define DROP_POLL_MS 10

typedef struct Keyspace
{
	AkvKeyspace id; /* the hash key */
	AcikvLabel label;
	Oid relid; /* the table that uses it, once found */
} Keyspace;

typedef struct EngineFault
{
	dlist_node node;
	AkvKeyspace keyspace;
	uint32 page;
	char message[FLEXIBLE_ARRAY_MEMBER];
} EngineFault;

typedef struct Audit
{
	ReturnSetInfo *result;
	HTAB *keyspaces;
	dlist_head engine_faults;
	bool out_of_memory;
	int grace_left_ms;
} Audit;

static void
add_fault(Audit *audit, Oid relid, AkvKeyspace keyspace, uint32 page, const char *message)
{
	Datum values[] = {ObjectIdGetDatum(relid), Int64GetDatum((int64) keyspace), Int64GetDatum(page),
					  CStringGetTextDatum(message)};
	bool nulls[] = {!OidIsValid(relid), keyspace == 0, page == 0, false};

	tuplestore_putvalues(audit->result->setResult, audit->result->setDesc, values, nulls);
}

/* Those that are being created are left out. */
static void
list_keyspaces(Audit *audit)
{
	uint32 position = 0;
	AkvKeyspaceInfo info;

	while (akv_keyspace_next(acikv_store(), &position, &info))
	{
		AcikvLabel label = acikv_label_of(&info);

		if (label.creator == 0 || acikv_outcome(label.creator) != ACIKV_RUNNING)
			*(Keyspace *) hash_search(audit->keyspaces, &info.id, HASH_ENTER, NULL) =
				(Keyspace){.id = info.id, .label = label};
	}
}

static List *
list_tables(void)
{
	Relation classes = table_open(RelationRelationId, AccessShareLock);
	Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
	TableScanDesc scan = table_beginscan(classes, snapshot, 0, NULL);
	List *tables = NIL;
	HeapTuple tuple;

	while ((tuple = heap_getnext(scan, ForwardScanDirection)) != NULL)
	{
		Oid relid = ((Form_pg_class) GETSTRUCT(tuple))->oid;

		if (acikv_is_table_oid(relid))
			tables = lappend_oid(tables, relid);
	}
	table_endscan(scan);
	UnregisterSnapshot(snapshot);
	table_close(classes, AccessShareLock);
	return tables;
}

static void
assign_keyspace(Audit *audit, AkvKeyspace id, Relation relation)
{
	Keyspace *keyspace = hash_search(audit->keyspaces, &id, HASH_FIND, NULL);

	if (keyspace != NULL)
		keyspace->relid = RelationGetRelid(relation);
}

static void
check_table(Audit *audit, Relation relation)
{
	AcikvAnchor anchor;
	AcikvFailure failure;

	if (!acikv_is_table(relation) || RELATION_IS_OTHER_TEMP(relation) ||
		acikv_anchor_was_reset(relation))
		return;
	if (!acikv_anchor_read(relation, RBM_ZERO_ON_ERROR, &anchor, &failure))
	{
		add_fault(audit, RelationGetRelid(relation), 0, 0, failure.message);
		return;
	}
	assign_keyspace(audit, anchor.keyspace, relation);
	assign_keyspace(audit, anchor.values, relation);
}

static void
check_tables(Audit *audit)
{
	List *tables = list_tables();
	ListCell *cell;

	foreach(cell, tables)
	{
		Relation relation = try_relation_open(lfirst_oid(cell), AccessShareLock);

		CHECK_FOR_INTERRUPTS();
		if (relation == NULL)
			continue;
		check_table(audit, relation);
		relation_close(relation, AccessShareLock);
	}
}

/* A crash just after it was made can leave one that no anchor names, until the table has gone. */
static bool
is_unused_for_values(const Keyspace *keyspace)
{
	AkvKeyspaceInfo info;

	return keyspace->label.holds == ACIKV_HOLDS_VALUES &&
		   akv_keyspace_info(acikv_store(), keyspace->id, &info) && info.bytes == 0;
}

static bool
lacks_table(const Keyspace *keyspace)
{
	if (OidIsValid(keyspace->relid) || acikv_storage_is_doomed(keyspace->id))
		return false;
	if (keyspace->label.database == MyDatabaseId &&
		keyspace->label.backend == INVALID_PROC_NUMBER && !is_unused_for_values(keyspace))
		return true;
	return acikv_is_orphan(&keyspace->label);
}

static bool
stays(Audit *audit, AkvKeyspace keyspace)
{
	AkvKeyspaceInfo info;

	while (akv_keyspace_info(acikv_store(), keyspace, &info))
	{
		if (audit->grace_left_ms <= 0)
			return true;
		CHECK_FOR_INTERRUPTS();
		pg_usleep(DROP_POLL_MS * 1000L);
		audit->grace_left_ms -= DROP_POLL_MS;
	}
	return false;
}

static void
check_keyspaces(Audit *audit)
{
	HASH_SEQ_STATUS position;
	Keyspace *keyspace;

	hash_seq_init(&position, audit->keyspaces);
	while ((keyspace = hash_seq_search(&position)) != NULL)
	{
		if (lacks_table(keyspace) && stays(audit, keyspace->id))
			add_fault(audit, InvalidOid, keyspace->id, 0,
					  psprintf("keyspace belongs to no table; it was made for relfilenode %u in "
							   "database %u",
							   keyspace->label.relfilenode, keyspace->label.database));
	}
}

/* Runs inside the engine, so it must not raise. */
static bool
collect_fault(void *argument, AkvKeyspace keyspace, uint32 page, const char *message)
{
	Audit *audit = argument;

	if (message != NULL)
	{
		size_t bytes = strlen(message) + 1;
		EngineFault *fault = palloc_extended(sizeof(EngineFault) + bytes, MCXT_ALLOC_NO_OOM);

		audit->out_of_memory = fault == NULL;
		if (fault == NULL)
			return false;
		fault->keyspace = keyspace;
		fault->page = page;
		memcpy(fault->message, message, bytes);
		dlist_push_tail(&audit->engine_faults, &fault->node);
	}
	return !acikv_cancel_is_pending();
}

static void
check_engine(Audit *audit)
{
	AkvStatus status = akv_verify(acikv_client(), collect_fault, audit);
	dlist_iter iterator;

	CHECK_FOR_INTERRUPTS();
	if (audit->out_of_memory)
		ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"),
				errdetail("The acikv store has too many faults to list."));
	if (status != AKV_OK)
	{
		AcikvFailure failure;

		acikv_fail_engine(&failure, status, akv_error(acikv_client()));
		add_fault(audit, InvalidOid, 0, 0, failure.message);
	}

	dlist_foreach(iterator, &audit->engine_faults)
	{
		EngineFault *fault = dlist_container(EngineFault, node, iterator.cur);
		Keyspace *keyspace = hash_search(audit->keyspaces, &fault->keyspace, HASH_FIND, NULL);

		add_fault(audit, keyspace ? keyspace->relid : InvalidOid, fault->keyspace, fault->page,
				  fault->message);
	}
}

Datum
acikv_verify(PG_FUNCTION_ARGS)
{
	HASHCTL layout = {.keysize = sizeof(AkvKeyspace),
					  .entrysize = sizeof(Keyspace),
					  .hcxt = CurrentMemoryContext};
	Audit audit = {.result = (ReturnSetInfo *) fcinfo->resultinfo, .grace_left_ms = DROP_GRACE_MS};
	AcikvFailure failure;
	AcikvAccess access = acikv_store_open(&failure);

	InitMaterializedSRF(fcinfo, 0);
	if (access != ACIKV_USABLE)
	{
		if (access == ACIKV_UNUSABLE || list_tables() != NIL)
			add_fault(&audit, InvalidOid, 0, 0, failure.message);
		return (Datum) 0;
	}

	audit.keyspaces =
		hash_create("acikv keyspaces", 256, &layout, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	dlist_init(&audit.engine_faults);
	list_keyspaces(&audit);
	check_tables(&audit);
	check_engine(&audit);
	check_keyspaces(&audit);
	return (Datum) 0;
}
