/*
 * Finds a relation's keyspaces, and hands out its row ids.
 *
 * Indexes recover to a later point than the store, so they can name rows that a crash took back.
 * Those row ids must never be used again.  As a sequence does, the anchor therefore records them
 * ahead in chunks, and counting goes on from there after a restart.  That WAL record comes before
 * any index entry or persist that has one of its ids.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_am.h"
#include "catalog/pg_inherits.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "base/outcome.h"
#include "cluster/attach.h"
#include "cluster/label.h"
#include "cluster/logged.h"
#include "cluster/persist_wal.h"
#include "cluster/shared.h"
#include "cluster/worker_state.h"
#include "compat/process.h"
#include "table/anchor.h"
#include "table/table.h"

/* Chunks grow with the table, so that restarts leave no wide gaps in a small one. */
#define MIN_CHUNK_ROWS ACIKV_ROWS_PER_BLOCK
#define MAX_CHUNK_ROWS 65536

/* All but `next` change only under the anchor's buffer lock. */
typedef struct RowIds
{
	pg_atomic_uint64 next;
	pg_atomic_uint64 recorded_end; /* at most the anchor's row_id_end */
	pg_atomic_uint64 loaded;
} RowIds;

typedef struct SharedWords
{
	RowIds row_ids;
	pg_atomic_uint64 commit_clock;
	pg_atomic_uint64 newest_writer; /* a stamp */
	pg_atomic_uint64 deletes_end;	/* above the stamps of this run's deletes, and of copied ones */
	AcikvVacuumPause vacuum_pause;
} SharedWords;

StaticAssertDecl(sizeof(SharedWords) <= AKV_KEYSPACE_WORDS * sizeof(uint64),
				 "64-bit atomics must be native");

/* In rd_amcache, which any invalidation may free. */
typedef struct Table
{
	AkvKeyspace keyspace;
	AkvKeyspace values; /* 0 until the anchor is seen to name one */
	RowIds *row_ids;
	TransactionId last_writer; /* in this backend */
} Table;

/* What a relation returns to if its move to another tablespace is rolled back. */
typedef struct Link
{
	AkvKeyspace successor;
	AkvKeyspace keyspace;
	RowIds *row_ids;
	RelFileLocator node;
	char persistence;
} Link;

/* Newest first; in TopTransactionContext. */
static List *links;

const TableAmRoutine *acikv_routine;

static bool
is_our_routine(const TableAmRoutine *routine)
{
	return routine != NULL && routine == acikv_routine;
}

bool
acikv_is_table(Relation relation)
{
	return is_our_routine(relation->rd_tableam);
}

bool
acikv_is_method(Oid method)
{
	if (!OidIsValid(method) || method == HEAP_TABLE_AM_OID)
		return false;

	Oid handler = GetSysCacheOid1(AMOID, Anum_pg_am_amhandler, ObjectIdGetDatum(method));

	return OidIsValid(handler) && is_our_routine(GetTableAmRoutine(handler));
}

bool
acikv_is_table_oid(Oid relid)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(relid));

	if (!HeapTupleIsValid(tuple))
		return false;

	Form_pg_class class = (Form_pg_class) GETSTRUCT(tuple);
	Oid method = RELKIND_HAS_TABLE_AM(class->relkind) ? class->relam : InvalidOid;

	ReleaseSysCache(tuple);
	return acikv_is_method(method);
}

List *
acikv_with_partitions(Oid relid)
{
	if (get_rel_relkind(relid) == RELKIND_PARTITIONED_TABLE)
		return find_all_inheritors(relid, NoLock, NULL);
	return list_make1_oid(relid);
}

static AcikvLabel
label_of(AkvKeyspace keyspace)
{
	AkvKeyspaceInfo info;

	acikv_check(akv_keyspace_info(acikv_store(), keyspace, &info) ? AKV_OK : AKV_NO_KEYSPACE);
	return acikv_label_of(&info);
}

static SharedWords *
shared_words(AkvKeyspace keyspace)
{
	return (SharedWords *) akv_keyspace_words(acikv_store(), keyspace);
}

static AkvKeyspace
create_keyspace(AcikvLabel label, uint16 holds)
{
	label.holds = holds;
	return acikv_logged_create(&label);
}

AkvStatus
acikv_keyspaces_drop(AcikvKeyspaces keyspaces)
{
	AkvStatus status =
		keyspaces.values != 0 ? acikv_logged_drop(acikv_client(), keyspaces.values) : AKV_OK;
	AkvStatus rows_status = acikv_logged_drop(acikv_client(), keyspaces.rows);

	return rows_status != AKV_OK ? rows_status : status;
}

AcikvKeyspaces
acikv_table_create(SMgrRelation file, char persistence, AkvStamp creator, AcikvRowId first_row_id,
				   bool with_values)
{
	AcikvLabel label = {
		.database = acikv_file_locator(file)->dbOid,
		.relfilenode = acikv_file_locator(file)->relNumber,
		.backend = file->smgr_rlocator.backend,
		.unlogged = persistence == RELPERSISTENCE_UNLOGGED,
		.creator = creator,
	};

	/* With wal_level = minimal, PostgreSQL logs or syncs the file at commit. */
	bool log = persistence == RELPERSISTENCE_PERMANENT && XLogIsNeeded();
	AkvKeyspace rows = create_keyspace(label, ACIKV_HOLDS_ROWS);
	volatile AkvKeyspace values = 0;

	pg_atomic_write_u64(&shared_words(rows)->deletes_end, acikv_next_stamp());
	PG_TRY();
	{
		if (with_values)
			values = create_keyspace(label, ACIKV_HOLDS_VALUES);
		acikv_anchor_create(file, rows, values, first_row_id, log);
	}
	PG_CATCH();
	{
		(void) acikv_keyspaces_drop((AcikvKeyspaces){rows, values});
		PG_RE_THROW();
	}
	PG_END_TRY();
	return (AcikvKeyspaces){rows, values};
}

/* The sweep has dropped the keyspaces that the table had before the crash. */
static void
revive_unlogged(Relation relation)
{
	LWLockAcquire(acikv_shared->storage_lock, LW_EXCLUSIVE);
	if (acikv_anchor_was_reset(relation))
		acikv_table_create(RelationGetSmgr(relation), RELPERSISTENCE_UNLOGGED, 0, 0, false);
	LWLockRelease(acikv_shared->storage_lock);

	if (!acikv_worker_will_persist())
		acikv_persist_now(ACIKV_PERSIST_MAINTENANCE);
}

/* On a standby the anchor keeps changing, so it is read again at each use. */
static pg_noinline void
load_row_ids(Relation relation, RowIds *row_ids)
{
	AcikvAnchor anchor;
	Buffer buffer = acikv_anchor_lock(relation, &anchor);

	if (!pg_atomic_read_u64(&row_ids->loaded))
	{
		pg_atomic_write_u64(&row_ids->next, anchor.row_id_end);
		pg_atomic_write_u64(&row_ids->recorded_end, anchor.row_id_end);
		pg_write_barrier();
		pg_atomic_write_u64(&row_ids->loaded, !RecoveryInProgress());
	}
	UnlockReleaseBuffer(buffer);
}

static bool
open_table(Relation relation, AcikvFailure *failure)
{
	AcikvAnchor anchor;

	if (!acikv_is_preloaded(failure) || acikv_store_open(failure) != ACIKV_USABLE)
		return false;
	if (!RelationIsPermanent(relation) && RecoveryInProgress())
		return acikv_fail(failure, ERRCODE_FEATURE_NOT_SUPPORTED, NULL,
						  "cannot access temporary or unlogged acikv tables during recovery");
	if (acikv_anchor_was_reset(relation))
		revive_unlogged(relation);
	if (!acikv_anchor_read(relation, RBM_NORMAL, &anchor, failure))
		return false;

	RowIds *row_ids = &shared_words(anchor.keyspace)->row_ids;
	Table *table = MemoryContextAlloc(CacheMemoryContext, sizeof(Table));

	*table = (Table){.keyspace = anchor.keyspace, .values = anchor.values, .row_ids = row_ids};
	relation->rd_amcache = table;
	return true;
}

static pg_noinline void
require_table(Relation relation)
{
	AcikvFailure failure;

	if (!open_table(relation, &failure))
		acikv_failure_raise(&failure);
}

static inline Table *
table_of(Relation relation)
{
	if (unlikely(relation->rd_amcache == NULL))
		require_table(relation);
	return relation->rd_amcache;
}

static inline RowIds *
row_ids_of(Relation relation)
{
	RowIds *row_ids = table_of(relation)->row_ids;

	if (unlikely(!pg_atomic_read_u64(&row_ids->loaded)))
		load_row_ids(relation, row_ids);
	pg_read_barrier();
	return row_ids;
}

bool
acikv_table_is_usable(Relation relation, AcikvFailure *failure)
{
	return relation->rd_amcache != NULL || open_table(relation, failure);
}

bool
acikv_table_can_be_maintained(Relation relation, const char *command)
{
	AcikvFailure failure;

	if (acikv_table_is_usable(relation, &failure) && acikv_store_is_running(&failure))
		return true;
	ereport(WARNING, errcode(failure.sqlstate),
			errmsg("skipping %s of \"%s\" --- %s", command, RelationGetRelationName(relation),
				   failure.message),
			failure.hint ? errhint("%s", failure.hint) : 0);
	return false;
}

AkvKeyspace
acikv_table_keyspace(Relation relation)
{
	return table_of(relation)->keyspace;
}

AkvKeyspace
acikv_table_value_keyspace(Relation relation)
{
	if (table_of(relation)->values == 0)
	{
		AcikvAnchor anchor;

		UnlockReleaseBuffer(acikv_anchor_lock(relation, &anchor));
		table_of(relation)->values = anchor.values;
	}
	return table_of(relation)->values;
}

AkvKeyspace
acikv_table_add_value_keyspace(Relation relation)
{
	AcikvLabel label = label_of(acikv_table_keyspace(relation));
	AcikvAnchor anchor;
	Buffer buffer = acikv_anchor_lock(relation, &anchor);

	if (anchor.values == 0)
	{
		anchor.values = create_keyspace(label, ACIKV_HOLDS_VALUES);
		acikv_anchor_update(relation, buffer, &anchor);
	}
	UnlockReleaseBuffer(buffer);
	return anchor.values;
}

bool
acikv_table_meets_writer(Relation relation, TransactionId writer)
{
	Table *table = table_of(relation);

	if (table->last_writer == writer)
		return false;
	table->last_writer = writer;
	acikv_atomic_advance(&shared_words(table->keyspace)->newest_writer,
						 U64FromFullTransactionId(GetTopFullTransactionId()));
	return true;
}

void
acikv_table_note_delete(Relation relation)
{
	acikv_atomic_advance(&shared_words(acikv_table_keyspace(relation))->deletes_end,
						 U64FromFullTransactionId(GetTopFullTransactionId()) + 1);
}

AkvStamp
acikv_table_deletes_end(Relation relation)
{
	AkvStamp end = pg_atomic_read_u64(&shared_words(acikv_table_keyspace(relation))->deletes_end);

	return Max(end, acikv_shared->first_stamp);
}

AkvStamp
acikv_table_writes_end(Relation relation)
{
	AkvStamp deletes_end = acikv_table_deletes_end(relation);
	AkvStamp newest =
		pg_atomic_read_u64(&shared_words(acikv_table_keyspace(relation))->newest_writer);

	return Max(newest + 1, deletes_end);
}

bool
acikv_table_is_durable(AkvKeyspace keyspace)
{
	SharedWords *words = shared_words(keyspace);

	return words != NULL &&
		   pg_atomic_read_u64(&words->newest_writer) < akv_durable_below(acikv_store());
}

pg_atomic_uint64 *
acikv_table_commit_clock(AkvKeyspace keyspace)
{
	SharedWords *words = shared_words(keyspace);

	return words != NULL ? &words->commit_clock : NULL;
}

AcikvVacuumPause *
acikv_table_vacuum_pause(Relation relation)
{
	return &shared_words(acikv_table_keyspace(relation))->vacuum_pause;
}

AcikvKeyspaces
acikv_table_reset(Relation relation)
{
	AcikvLabel label = label_of(acikv_table_keyspace(relation));
	AcikvAnchor anchor;
	Buffer buffer = acikv_anchor_lock(relation, &anchor);
	AcikvKeyspaces old = {anchor.keyspace, anchor.values};

	anchor.keyspace = create_keyspace(label, ACIKV_HOLDS_ROWS);
	anchor.values = 0;
	anchor.row_id_end = 0;
	acikv_anchor_update(relation, buffer, &anchor);
	UnlockReleaseBuffer(buffer);

	pfree(relation->rd_amcache);
	relation->rd_amcache = NULL;
	acikv_warn_unless_ok(acikv_keyspaces_drop(old));
	return (AcikvKeyspaces){.rows = anchor.keyspace};
}

void
acikv_table_link(Relation relation, AkvKeyspace successor)
{
	RowIds *row_ids = row_ids_of(relation);
	AkvKeyspace keyspace = acikv_table_keyspace(relation);
	MemoryContext caller = MemoryContextSwitchTo(TopTransactionContext);
	Link *link = palloc(sizeof(Link));

	*link = (Link){successor, keyspace, row_ids, relation->rd_locator,
				   relation->rd_rel->relpersistence};
	links = lcons(link, links);
	MemoryContextSwitchTo(caller);
}

void
acikv_table_forget_links(void)
{
	links = NIL;
}

static void
advance_predecessors(AkvKeyspace keyspace, AcikvRowId end)
{
	ListCell *cell;

	foreach(cell, links)
	{
		const Link *link = lfirst(cell);

		if (link->successor != keyspace)
			continue;
		acikv_atomic_advance(&link->row_ids->next, end);
		if (link->persistence != RELPERSISTENCE_TEMP)
			acikv_anchor_advance(link->node, link->persistence == RELPERSISTENCE_PERMANENT, end);
		keyspace = link->keyspace;
	}
}

/* Makes the anchor cover the row ids below `end`. */
static pg_noinline void
record_row_ids(Relation relation, RowIds *row_ids, AcikvRowId end)
{
	if (end > ACIKV_ROW_ID_LIMIT)
		ereport(
			ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
			errmsg("acikv table \"%s\" has run out of row ids", RelationGetRelationName(relation)),
			errhint("VACUUM FULL numbers the rows anew."));

	AcikvAnchor anchor;
	Buffer buffer = acikv_anchor_lock(relation, &anchor);

	if (anchor.row_id_end < end)
	{
		AcikvRowId chunk = Min(Max(end / 4, MIN_CHUNK_ROWS), MAX_CHUNK_ROWS);

		anchor.row_id_end = Min(end + chunk, ACIKV_ROW_ID_LIMIT);
		advance_predecessors(anchor.keyspace, anchor.row_id_end);
		acikv_anchor_update(relation, buffer, &anchor);
	}
	pg_atomic_write_u64(&row_ids->recorded_end, anchor.row_id_end);
	UnlockReleaseBuffer(buffer);
}

AcikvRowId
acikv_table_new_row_ids(Relation relation, int count)
{
	RowIds *row_ids = row_ids_of(relation);
	AcikvRowId first = pg_atomic_fetch_add_u64(&row_ids->next, count);

	if (unlikely(first + count > pg_atomic_read_u64(&row_ids->recorded_end)))
		record_row_ids(relation, row_ids, first + count);
	return first;
}

AcikvRowId
acikv_table_row_id_end(Relation relation)
{
	AcikvRowId next = pg_atomic_read_u64(&row_ids_of(relation)->next);

	return Min(next, ACIKV_ROW_ID_LIMIT);
}

void
acikv_table_skip_row_ids(Relation relation, AcikvRowId end)
{
	RowIds *row_ids = row_ids_of(relation);

	record_row_ids(relation, row_ids, end);
	acikv_atomic_advance(&row_ids->next, end);
}
