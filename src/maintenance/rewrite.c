/*
 * Copies a table to a new relfilenode: SET TABLESPACE, VACUUM FULL and CLUSTER.
 *
 * Invariants
 *   1. A row is copied with its history, so each snapshot sees in the copy what it saw before.
 *      Committed versions keep their stamps, and our pending ones stay pending with their notes.
 *   2. SET TABLESPACE keeps the indexes, so it keeps row ids, and also each tombstone that is not
 *      yet durable: a row that the copy lacks is dead to them, though we may still roll back.
 *   3. The others number the rows afresh, and translate forward pointers and origins.
 *   4. Large values keep their ids.  Those of a row with a history are copied with their own, once
 *      each, since its versions share them.  Any other row is stored anew, as heap would store it.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/multixact.h"
#include "catalog/pg_am.h"
#include "commands/progress.h"
#include "miscadmin.h"
#include "optimizer/cost.h"
#include "pgstat.h"
#include "storage/procarray.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/tuplesort.h"

#include "base/outcome.h"
#include "base/settings.h"
#include "cluster/attach.h"
#include "cluster/logged.h"
#include "compat/scans.h"
#include "maintenance/history.h"
#include "maintenance/rewrite.h"
#include "rows/large.h"
#include "table/size.h"
#include "xact/create_drop.h"
#include "xact/xact.h"

#define NO_STAMP PG_UINT64_MAX

/* A row that a forward pointer leads from or to, or the origin of one. */
typedef struct Link
{
	AcikvRowId old_id;
	AcikvRowId new_id; /* or ACIKV_NO_ROW_ID until it is needed */
	bool moved_away;
} Link;

typedef struct Copy
{
	Relation table;
	AcikvScan *scan;
	AcikvScan *value_scan;
	AkvKeyspace target;
	AkvStamp horizon;	 /* a row's history ends with its first version below this */
	AkvStamp last_stamp; /* of the committed version that the judge took last */

	/* Only when rows are numbered afresh. */
	Relation new_table;
	HTAB *links;
	Tuplesortstate *sort;
	MemoryContext row_context;
	double live_rows;
	double deleted_rows;
} Copy;

typedef void (*HistoryVisitor)(Copy *copy, const AcikvHistory *history);

static unsigned
judge_history(void *argument, AkvSlice key, const AkvVersion *version)
{
	Copy *copy = argument;

	if (version->flags & AKV_FIRST)
		copy->last_stamp = NO_STAMP;
	if (version->flags & AKV_OWN)
		return AKV_TAKE | AKV_OLDER;

	/* Of a set that is being applied, only the last write counts, and only once. */
	if (acikv_version_in_doubt(version) || version->stamp == copy->last_stamp)
		return AKV_OLDER;
	copy->last_stamp = version->stamp;

	if (version->stamp >= copy->horizon)
		return AKV_TAKE | AKV_OLDER;
	return version->flags & AKV_DELETED ? 0 : AKV_TAKE;
}

static unsigned
judge_tombstones(void *argument, AkvSlice key, const AkvVersion *version)
{
	unsigned verdict = judge_history(argument, key, version);

	return version->flags & AKV_DELETED ? verdict : verdict & ~AKV_TAKE;
}

static void
begin_copy(Copy *copy, Relation table, AkvKeyspace target, AkvStamp horizon)
{
	AkvStamp writes_end = acikv_table_writes_end(table);

	acikv_xact_touch(table);
	acikv_log_conflict(table, Min(horizon, writes_end));
	copy->table = table;
	copy->scan = (AcikvScan *) table_beginscan_analyze(table);
	copy->target = target;
	copy->horizon = horizon;
	acikv_history_set_judge(copy->scan, judge_history, copy, horizon);

	copy->value_scan = (AcikvScan *) table_beginscan_analyze(table);
	acikv_history_set_judge(copy->value_scan, judge_history, copy, horizon);
	copy->value_scan->reader.keyspace = acikv_table_value_keyspace(table);
}

static void
end_copy(Copy *copy)
{
	table_endscan(&copy->value_scan->base);
	table_endscan(&copy->scan->base);
}

static void
visit_batch(Copy *copy, HistoryVisitor visit)
{
	AcikvHistory history;

	for (uint32 position = 0; acikv_history_next(&copy->scan->batch, &position, &history);)
	{
		CHECK_FOR_INTERRUPTS();
		visit(copy, &history);
	}
}

static void
visit_row(Copy *copy, AcikvRowId row_id, HistoryVisitor visit)
{
	acikv_read_row(&copy->scan->reader, row_id, &copy->scan->batch);
	visit_batch(copy, visit);
}

static void
visit_all_rows(Copy *copy, HistoryVisitor visit)
{
	AcikvScan *scan = copy->scan;

	for (acikv_cursor_init(&scan->cursor, 0, ACIKV_ROW_ID_LIMIT); !scan->cursor.done;)
	{
		acikv_read_range(&scan->reader, &scan->cursor, &scan->batch);
		visit_batch(copy, visit);
	}
}

/* A key's versions must be given oldest first. */
static void
write_version(Copy *copy, AkvKeyspace target, AkvSlice key, const AkvVersion *version,
			  AkvSlice value, bool oldest)
{
	bool deleted = version->flags & AKV_DELETED;

	if (!(version->flags & AKV_OWN))
	{
		acikv_logged_load(target, key, value, version->stamp, deleted);
		return;
	}

	AkvWrite write = {
		.keyspace = target,
		.key = key,
		.value = value,
		.action = deleted ? AKV_DELETE : AKV_PUT,
		.mode = AKV_EXCLUSIVE,
		.note = version->note,
		.fresh = oldest,
	};
	AkvLockReport report;

	acikv_xact_prepare_write(copy->table);
	acikv_check(akv_write(acikv_client(), &write, &report));
}

/* Copies all that is left before the scan's cursor. */
static void
copy_as_it_is(Copy *copy, AcikvScan *scan, AkvKeyspace target)
{
	AcikvHistory history;

	while (!scan->cursor.done)
	{
		acikv_read_range(&scan->reader, &scan->cursor, &scan->batch);
		for (uint32 position = 0; acikv_history_next(&scan->batch, &position, &history);)
			for (uint32 i = history.count; i-- > 0;)
			{
				const AkvRow *row = &history.versions[i];
				AkvSlice value = {scan->batch.bytes + row->value_offset, row->value_size};

				CHECK_FOR_INTERRUPTS();
				write_version(copy, target, history.key, &row->version, value,
							  i == history.count - 1);
			}
	}
}

static void
copy_values(Copy *copy, Oid first, Oid last, AkvKeyspace target)
{
	acikv_chunk_cursor_init(&copy->value_scan->cursor, first, last);
	copy_as_it_is(copy, copy->value_scan, target);
}

void
acikv_relation_copy_data(Relation table, const RelFileLocator *new_node)
{
	AcikvKeyspaces target = acikv_storage_move(table, new_node);
	Copy copy = {0};

	begin_copy(&copy, table, target.rows, akv_durable_horizon(acikv_store()));
	acikv_cursor_init(&copy.scan->cursor, 0, ACIKV_ROW_ID_LIMIT);
	copy_as_it_is(&copy, copy.scan, target.rows);
	if (target.values != 0)
		copy_values(&copy, InvalidOid, OID_MAX, target.values);
	end_copy(&copy);
}

static Link *
enter_link(Copy *copy, AcikvRowId old_id)
{
	bool found;
	Link *link = hash_search(copy->links, &old_id, HASH_ENTER, &found);

	if (!found)
		*link = (Link){.old_id = old_id, .new_id = ACIKV_NO_ROW_ID};
	return link;
}

static Link *
find_link(Copy *copy, AcikvRowId old_id)
{
	if (hash_get_num_entries(copy->links) == 0)
		return NULL;
	return hash_search(copy->links, &old_id, HASH_FIND, NULL);
}

static AcikvRowId
translate(Copy *copy, AcikvRowId old_id)
{
	Link *link = enter_link(copy, old_id);

	if (link->new_id == ACIKV_NO_ROW_ID)
		link->new_id = acikv_table_new_row_id(copy->new_table);
	return link->new_id;
}

static void
note_forward_pointer(Copy *copy, const AcikvHistory *tombstones)
{
	AcikvRowId moved_to;

	copy->deleted_rows++;
	acikv_tombstone_read(&copy->scan->batch, tombstones->versions, &moved_to);
	if (moved_to == ACIKV_NO_ROW_ID)
		return;
	enter_link(copy, tombstones->row_id)->moved_away = true;
	enter_link(copy, moved_to);
}

/* As on heap, this takes memory for each moved row that a snapshot may still see. */
static void
find_links(Copy *copy)
{
	HASHCTL options = {
		.keysize = sizeof(AcikvRowId),
		.entrysize = sizeof(Link),
		.hcxt = copy->scan->context,
	};

	copy->links =
		hash_create("acikv moved rows", 128, &options, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	acikv_history_set_judge(copy->scan, judge_tombstones, copy, 0);
	visit_all_rows(copy, note_forward_pointer);
	acikv_history_set_judge(copy->scan, judge_history, copy, copy->horizon);
}

static void
copy_shared_values(Copy *copy, HeapTuple tuple)
{
	AcikvPointers pointers;

	acikv_pointers_find(&pointers, RelationGetDescr(copy->new_table), tuple);
	for (int i = 0; i < pointers.count; i++)
	{
		AkvKeyspace target = acikv_storage_for_values(copy->new_table);
		Oid id = acikv_pointer_read((char *) tuple->t_data + pointers.offsets[i]).va_valueid;

		if (!acikv_large_id_is_used(target, id))
			copy_values(copy, id, id, target);
	}
}

/*
 * Leaves out dropped columns and fills in added ones, whose defaults the catalog then forgets.
 * `sole_stamp` is NO_STAMP unless the tuple is committed and the whole of its row.
 */
static AkvSlice
reform(Copy *copy, HeapTuple tuple, AcikvRowId origin, AkvStamp sole_stamp)
{
	TupleDesc description = RelationGetDescr(copy->table);

	MemoryContextReset(copy->row_context);

	MemoryContext caller_context = MemoryContextSwitchTo(copy->row_context);
	Datum *values = palloc(description->natts * sizeof(Datum));
	bool *nulls = palloc(description->natts * sizeof(bool));

	heap_deform_tuple(tuple, description, values, nulls);
	for (int i = 0; i < description->natts; i++)
		nulls[i] |= TupleDescAttr(description, i)->attisdropped;

	HeapTuple formed = heap_form_tuple(RelationGetDescr(copy->new_table), values, nulls);
	AcikvWriter writer = {
		.table = copy->new_table, .loaded_as = sole_stamp, .predecessor = copy->table};

	if (sole_stamp != NO_STAMP)
		formed = acikv_large_store(&writer, formed, NULL);
	else
		copy_shared_values(copy, formed);

	AcikvValue value = acikv_row_form(copy->new_table, formed, origin);

	if (tuple->t_data->t_infomask2 & ACIKV_HAS_SUBXID)
		acikv_row_add_subxid(&value, HeapTupleHeaderGetRawXmin(tuple->t_data));
	MemoryContextSwitchTo(caller_context);
	return value.slice;
}

/* The stamp of a row that is one committed version and no more, or else NO_STAMP. */
static AkvStamp
sole_stamp(Copy *copy, const AcikvHistory *history)
{
	const AkvVersion *version = &history->versions[0].version;
	bool sole = history->count == 1 && !(version->flags & AKV_OWN) &&
				find_link(copy, history->row_id) == NULL;

	return sole ? version->stamp : NO_STAMP;
}

/* Only a row on a chain of forward pointers still needs its origin. */
static AkvSlice
translate_content(Copy *copy, const AkvRow *row, bool linked, AkvStamp sole)
{
	AkvBatch *batch = &copy->scan->batch;
	AcikvRowId origin = acikv_row_lock_id(batch, row);
	bool keep_origin = linked && origin != acikv_row_id(batch, row);
	HeapTupleData tuple;

	acikv_reader_tuple(&copy->scan->reader, batch, row, &tuple);
	return reform(copy, &tuple, keep_origin ? translate(copy, origin) : ACIKV_NO_ROW_ID, sole);
}

static AkvSlice
translate_tombstone(Copy *copy, const AkvRow *row, AcikvForward *forward)
{
	AcikvRowId moved_to;
	AcikvFate fate = acikv_tombstone_read(&copy->scan->batch, row, &moved_to);

	if (moved_to != ACIKV_NO_ROW_ID)
		moved_to = translate(copy, moved_to);
	return acikv_tombstone_form(forward, fate, moved_to);
}

static void
count_live_row(Copy *copy)
{
	copy->live_rows++;
	pgstat_progress_update_param(PROGRESS_CLUSTER_HEAP_TUPLES_WRITTEN, (int64) copy->live_rows);
}

static void
copy_renumbered(Copy *copy, const AcikvHistory *history)
{
	bool linked = find_link(copy, history->row_id) != NULL;
	AcikvRowId new_id =
		linked ? translate(copy, history->row_id) : acikv_table_new_row_id(copy->new_table);
	AkvStamp sole = sole_stamp(copy, history);
	AcikvKey key;

	for (uint32 i = history->count; i-- > 0;)
	{
		const AkvRow *row = &history->versions[i];
		AcikvForward forward;
		AkvSlice value = row->version.flags & AKV_DELETED
							 ? translate_tombstone(copy, row, &forward)
							 : translate_content(copy, row, linked, sole);

		write_version(copy, copy->target, acikv_key_set(&key, new_id), &row->version, value,
					  i == history->count - 1);
	}
	if (!(history->versions[0].version.flags & AKV_DELETED))
		count_live_row(copy);
}

/* Rows that moved away come last, so that the rows they point to get their ids in order. */
static void
copy_unless_moved(Copy *copy, const AcikvHistory *history)
{
	const Link *link = find_link(copy, history->row_id);

	if (link == NULL || !link->moved_away)
		copy_renumbered(copy, history);
}

static void
copy_moved_rows(Copy *copy)
{
	HASH_SEQ_STATUS iterator;
	const Link *link;

	hash_seq_init(&iterator, copy->links);
	while ((link = hash_seq_search(&iterator)) != NULL)
		if (link->moved_away)
			visit_row(copy, link->old_id, copy_renumbered);
}

static void
copy_in_index_order(Copy *copy, Relation index)
{
	IndexScanDesc scan = acikv_index_beginscan(copy->table, index, SnapshotAny, 0);
	ItemPointer tid;

	pgstat_progress_update_param(PROGRESS_CLUSTER_PHASE, PROGRESS_CLUSTER_PHASE_INDEX_SCAN_HEAP);
	pgstat_progress_update_param(PROGRESS_CLUSTER_INDEX_RELID, RelationGetRelid(index));
	index_rescan(scan, NULL, 0, NULL, 0);
	while ((tid = index_getnext_tid(scan, ForwardScanDirection)) != NULL)
	{
		CHECK_FOR_INTERRUPTS();
		visit_row(copy, acikv_tid_row_id(tid), copy_unless_moved);
	}
	index_endscan(scan);
}

/*
 * A row that is no more than a committed tuple takes its stamp through the sort in place of xmin
 * and xmax.  Any other has NO_STAMP there, and is read again afterwards.
 */
static void
add_to_sort(Copy *copy, const AcikvHistory *history)
{
	const AkvRow *row = acikv_history_content(history);
	HeapTupleData tuple;

	if (row == NULL)
		return;

	/* The values of a deleted row may go at any moment, and the sort might need them. */
	if (row != history->versions && acikv_row_has_pointers(&copy->scan->batch, row))
	{
		copy_unless_moved(copy, history);
		return;
	}
	acikv_reader_tuple(&copy->scan->reader, &copy->scan->batch, row, &tuple);

	AkvStamp stamp =
		(tuple.t_data->t_infomask2 & ACIKV_HAS_SUBXID) ? NO_STAMP : sole_stamp(copy, history);

	memcpy(&tuple.t_data->t_choice, &stamp, sizeof(stamp));
	tuplesort_putheaptuple(copy->sort, &tuple);
}

static void
copy_sorted_row(Copy *copy, HeapTuple tuple)
{
	AkvVersion version = {0};
	AcikvKey key;

	memcpy(&version.stamp, &tuple->t_data->t_choice, sizeof(version.stamp));
	if (version.stamp == NO_STAMP)
	{
		visit_row(copy, acikv_tid_row_id(&tuple->t_self), copy_unless_moved);
		return;
	}
	write_version(copy, copy->target, acikv_key_set(&key, acikv_table_new_row_id(copy->new_table)),
				  &version, reform(copy, tuple, ACIKV_NO_ROW_ID, version.stamp), true);
	count_live_row(copy);
}

static void
copy_in_sorted_order(Copy *copy, Relation index)
{
	HeapTuple tuple;

	copy->sort = tuplesort_begin_cluster(RelationGetDescr(copy->table), index, maintenance_work_mem,
										 NULL, TUPLESORT_NONE);
	visit_all_rows(copy, add_to_sort);
	pgstat_progress_update_param(PROGRESS_CLUSTER_PHASE, PROGRESS_CLUSTER_PHASE_SORT_TUPLES);
	tuplesort_performsort(copy->sort);

	pgstat_progress_update_param(PROGRESS_CLUSTER_PHASE, PROGRESS_CLUSTER_PHASE_WRITE_NEW_HEAP);
	while ((tuple = tuplesort_getheaptuple(copy->sort, true)) != NULL)
	{
		CHECK_FOR_INTERRUPTS();
		copy_sorted_row(copy, tuple);
	}
	tuplesort_end(copy->sort);
}

/* The planner knows nothing of acikv's cache, which must hold the copy as well as the table. */
static bool
sort_is_cheaper(Relation index, const AcikvSize *size)
{
	return enable_sort && index->rd_rel->relam == BTREE_AM_OID &&
		   size->pages * (BLCKSZ / 1024.0) > acikv_cache_size_kb / 2.0;
}

void
acikv_relation_copy_for_cluster(Relation old_table, Relation new_table, Relation index,
								bool use_sort, TransactionId oldest_xmin, TransactionId *xid_cutoff,
								MultiXactId *multi_cutoff, double *kept, double *removed,
								double *recently_dead)
{
	Copy copy = {.new_table = new_table};
	AcikvSize size;

	/*
	 * Not `oldest_xmin`, which old_snapshot_threshold moves past snapshots that get no error here.
	 */
	begin_copy(&copy, old_table, acikv_table_keyspace(new_table),
			   acikv_stamp_of(GetOldestNonRemovableTransactionId(old_table)));
	copy.row_context =
		AllocSetContextCreate(copy.scan->context, "acikv rewritten row", ALLOCSET_DEFAULT_SIZES);
	acikv_size_measure(old_table, &size);
	pgstat_progress_update_param(PROGRESS_CLUSTER_PHASE, PROGRESS_CLUSTER_PHASE_SEQ_SCAN_HEAP);
	find_links(&copy);

	if (index == NULL)
		visit_all_rows(&copy, copy_unless_moved);
	else if (use_sort || sort_is_cheaper(index, &size))
		copy_in_sorted_order(&copy, index);
	else
		copy_in_index_order(&copy, index);
	copy_moved_rows(&copy);
	end_copy(&copy);

	*kept = copy.live_rows;
	*removed = Max(size.tombstones - copy.deleted_rows, 0);
	*recently_dead = copy.deleted_rows;

	/* No row needs freezing. */
	*xid_cutoff = InvalidTransactionId;
	*multi_cutoff = InvalidMultiXactId;
}
