/*
 * Removes the index entries of dead rows, by VACUUM and when an index page is full.
 *
 * The store tidies itself, so the indexes are all there is to vacuum.  Rows that were rolled back
 * or lost in a crash leave nothing in the store, so no list of dead rows can be made: each entry is
 * judged instead.  Only is_dead() condemns one.
 *
 * On its way through the table, VACUUM makes the summaries for index-only scans.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/multixact.h"
#include "commands/dbcommands.h"
#include "commands/progress.h"
#include "commands/vacuum.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/autovacuum.h"
#include "storage/bufmgr.h"
#include "storage/procarray.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "base/outcome.h"
#include "base/settings.h"
#include "cluster/attach.h"
#include "cluster/logged.h"
#include "cluster/persist_wal.h"
#include "compat/process.h"
#include "compat/statistics.h"
#include "hints/visible.h"
#include "maintenance/history.h"
#include "maintenance/vacuum.h"
#include "rows/dead.h"
#include "rows/summary.h"
#include "table/size.h"

/* A full index page may look up this many rows in vain, and a few more for each dead one. */
#define SPECULATIVE_LOOKUPS 32
#define LOOKUPS_PER_DEAD_ROW 4

typedef struct Vacuum
{
	Relation table;
	VacuumParams *params;
	BufferAccessStrategy strategy;
	int message_level;
	AcikvSize size;
	AkvStamp horizon; /* rows deleted below it are dead */
	bool standbys_warned;

	/* A bit for each row id from `first` on, set if it is known not to be dead: saves lookups. */
	bits8 *present;
	AcikvRowId first;

	AkvStamp summarise_below; /* 0 if no summaries are wanted */
	AcikvRowId summarised_end;

	double present_rows;
	double recently_dead; /* deleted, but a snapshot or a crash could still bring them back */
	double entries_removed;
} Vacuum;

static bool
is_dead(Relation table, AcikvRowId row_id, AkvStamp horizon)
{
	return acikv_row_deleted_by(table, row_id) < horizon;
}

/* A purged tombstone has lost its stamp, so this goes by the table's newest delete. */
static AkvStamp
end_of_dead(Relation table, AkvStamp horizon)
{
	AkvStamp deletes_end = acikv_table_deletes_end(table);

	return Min(horizon, deletes_end);
}

/* Returns the newest transaction whose deletes may go, which a standby's snapshots must see. */
TransactionId
acikv_index_delete_tuples(Relation table, TM_IndexDeleteOp *operation)
{
	AkvStamp horizon = acikv_dead_horizon(table);
	int lookups = SPECULATIVE_LOOKUPS;
	int deletable = 0;

	for (int i = 0; i < operation->ndeltids; i++)
	{
		TM_IndexDelete entry = operation->deltids[i];
		TM_IndexStatus *status = &operation->status[entry.id];

		if (!status->knowndeletable && lookups > 0 && (status->promising || !operation->bottomup))
		{
			status->knowndeletable = is_dead(table, acikv_tid_row_id(&entry.tid), horizon);
			lookups += status->knowndeletable ? LOOKUPS_PER_DEAD_ROW : -1;
		}
		if (status->knowndeletable)
			operation->deltids[deletable++] = entry;
	}
	operation->ndeltids = deletable;
	return deletable > 0 ? acikv_newest_below(end_of_dead(table, horizon)) : InvalidTransactionId;
}

static unsigned
judge_newest(void *argument, AkvSlice key, const AkvVersion *version)
{
	const AkvStamp *horizon = argument;
	bool settled_delete =
		(version->flags & (AKV_DELETED | AKV_PENDING)) == AKV_DELETED && version->stamp < *horizon;

	return settled_delete ? 0 : AKV_TAKE | AKV_NO_VALUE;
}

/* The bits cover the newest rows, as far back as maintenance_work_mem allows. */
static void
allocate_bits(Vacuum *vacuum, AcikvRowId first_row_id)
{
	int kilobytes = AmAutoVacuumWorkerProcess() && autovacuum_work_mem != -1 ? autovacuum_work_mem
																			 : maintenance_work_mem;
	uint64 max_bits = Min((uint64) kilobytes * 1024, MaxAllocSize - 1) * BITS_PER_BYTE;
	uint64 bits = Min(vacuum->size.row_id_end - first_row_id, max_bits);

	vacuum->first = vacuum->size.row_id_end - bits;
	vacuum->present = palloc0(bits / BITS_PER_BYTE + 1);
}

static void
note_row(Vacuum *vacuum, AcikvRowId row_id, const AkvVersion *newest)
{
	vacuum->present_rows++;
	if ((newest->flags & AKV_DELETED) && !acikv_version_in_doubt(newest))
		vacuum->recently_dead++;
	if (row_id >= vacuum->first)
	{
		uint64 bit = row_id - vacuum->first;

		vacuum->present[bit / BITS_PER_BYTE] |= 1 << bit % BITS_PER_BYTE;
	}
}

/* A table too large for the summaries would only push out those that scans have asked for. */
static AkvStamp
choose_summary_bound(const Vacuum *vacuum)
{
	if (!vacuum->table->rd_rel->relhasindex ||
		!acikv_visible_has_room(acikv_blocks_spanning((AcikvRowId) vacuum->size.rows)))
		return 0;
	return acikv_stamp_of(GetOldestNonRemovableTransactionId(vacuum->table));
}

static void
summarise_around(Vacuum *vacuum, AcikvRowId row_id, const AkvVersion *newest)
{
	BlockNumber block = acikv_row_id_block(row_id);

	if (row_id < vacuum->summarised_end || newest->stamp >= vacuum->summarise_below ||
		(newest->flags & AKV_DELETED))
		return;
	acikv_summarise_block(vacuum->table, block, vacuum->summarise_below);
	vacuum->summarised_end = acikv_block_row_id(block + 1);
}

static void
scan_table(Vacuum *vacuum)
{
	/* This kind of scan neither counts as a query's nor makes the transaction depend on it. */
	AcikvScan *scan = (AcikvScan *) table_beginscan_analyze(vacuum->table);
	AcikvRowId end = vacuum->size.row_id_end;

	pgstat_progress_update_param(PROGRESS_VACUUM_PHASE, PROGRESS_VACUUM_PHASE_SCAN_HEAP);
	pgstat_progress_update_param(PROGRESS_VACUUM_TOTAL_HEAP_BLKS, acikv_blocks_spanning(end));
	acikv_history_set_judge(scan, judge_newest, &vacuum->horizon, 0);
	allocate_bits(vacuum, acikv_read_next_row_id(&scan->reader, 0, end));

	for (acikv_cursor_init(&scan->cursor, 0, end); !scan->cursor.done;)
	{
		acikv_read_range(&scan->reader, &scan->cursor, &scan->batch);
		for (const AkvRow *row = scan->batch.rows; row < scan->batch.rows + scan->batch.count;
			 row++)
		{
			note_row(vacuum, acikv_row_id(&scan->batch, row), &row->version);
			summarise_around(vacuum, acikv_row_id(&scan->batch, row), &row->version);
		}

		pgstat_progress_update_param(
			PROGRESS_VACUUM_HEAP_BLKS_SCANNED,
			acikv_blocks_spanning(scan->cursor.done ? end : acikv_key_ceiling(&scan->cursor.from)));
		if (VacuumCostActive)
			VacuumCostBalance += VacuumCostPageHit;
		acikv_vacuum_delay_point();
	}
	table_endscan(&scan->base);
}

static bool
entry_is_dead(ItemPointer tid, void *argument)
{
	Vacuum *vacuum = argument;
	AcikvRowId row_id = acikv_tid_row_id(tid);

	if (row_id >= vacuum->size.row_id_end)
		return false;
	if (row_id >= vacuum->first)
	{
		uint64 bit = row_id - vacuum->first;

		if (vacuum->present[bit / BITS_PER_BYTE] & (1 << bit % BITS_PER_BYTE))
			return false;
	}
	if (!is_dead(vacuum->table, row_id, vacuum->horizon))
		return false;

	/* An index's own records of a vacuum leave it to the table to cancel queries on standbys. */
	if (!vacuum->standbys_warned)
		acikv_log_conflict(vacuum->table, end_of_dead(vacuum->table, vacuum->horizon));
	vacuum->standbys_warned = true;
	return true;
}

static void
vacuum_index(Vacuum *vacuum, Relation index)
{
	IndexVacuumInfo info = {
		.index = index,
		.message_level = DEBUG2,
		.num_heap_tuples = vacuum->present_rows,
		.strategy = vacuum->strategy,
	};
	IndexBulkDeleteResult *result = NULL;

	acikv_vacuum_info_set_table(&info, vacuum->table);

	/* If every row id ever issued is still there, no entry can be dead. */
	if (vacuum->present_rows < vacuum->size.row_id_end)
	{
		pgstat_progress_update_param(PROGRESS_VACUUM_PHASE, PROGRESS_VACUUM_PHASE_VACUUM_INDEX);
		result = index_bulk_delete(&info, NULL, entry_is_dead, vacuum);
	}
	pgstat_progress_update_param(PROGRESS_VACUUM_PHASE, PROGRESS_VACUUM_PHASE_INDEX_CLEANUP);
	result = index_vacuum_cleanup(&info, result);
	if (result == NULL)
		return;

	if (!result->estimated_count)
		acikv_update_relstats(index, result->num_pages, result->num_index_tuples, false,
							  InvalidTransactionId, InvalidMultiXactId, false);
	ereport(vacuum->message_level,
			(errmsg("index \"%s\": %.0f entries removed, %u pages in total, %u reusable",
					RelationGetRelationName(index), result->tuples_removed, result->num_pages,
					result->pages_free)));
	vacuum->entries_removed += result->tuples_removed;
	pfree(result);
}

/* Returns the number of indexes. */
static int
vacuum_indexes(Vacuum *vacuum)
{
	Relation *indexes;
	int count;

	vac_open_indexes(vacuum->table, RowExclusiveLock, &count, &indexes);
	if (vacuum->params->index_cleanup != VACOPTVALUE_DISABLED)
	{
		/* PARALLEL is only an upper limit, but scripts know this warning from heap. */
		if (vacuum->params->nworkers > 0 && count > 1 && RelationUsesLocalBuffers(vacuum->table))
			ereport(WARNING, (errmsg("disabling parallel option of vacuum on \"%s\" --- cannot "
									 "vacuum temporary tables in parallel",
									 RelationGetRelationName(vacuum->table))));
		for (int i = 0; i < count; i++)
			vacuum_index(vacuum, indexes[i]);
	}
	vac_close_indexes(count, indexes, NoLock);
	return count;
}

/* No row needs freezing, but a rewrite by ALTER TABLE or REFRESH sets these fields all the same. */
static bool
has_frozen_ids(Relation table)
{
	return TransactionIdIsValid(table->rd_rel->relfrozenxid) ||
		   MultiXactIdIsValid(table->rd_rel->relminmxid);
}

/* Always advances those: early minor releases start from a cached row, without our last update. */
static void
update_class(Relation table, BlockNumber pages, double rows, bool has_index, bool in_outer_xact)
{
	bool advance = has_frozen_ids(table);

	acikv_update_relstats(table, pages, rows, has_index,
						  advance ? GetOldestNonRemovableTransactionId(table)
								  : InvalidTransactionId,
						  advance ? GetOldestMultiXactId() : InvalidMultiXactId, in_outer_xact);
}

/*
 * A delete must be durable before its entries go.  An interval of 0 forbids us to see to it, and a
 * failure only leaves them for the next time.  While an old snapshot holds them, it is of no use.
 */
static void
persist_deletes(Relation table)
{
	AkvStamp seen_by_all = acikv_stamp_of(GetOldestNonRemovableTransactionId(table));

	if (acikv_persist_interval_ms > 0 && akv_durable_below(acikv_store()) < seen_by_all)
		acikv_persist_or_warn(ACIKV_PERSIST_MAINTENANCE);
}

/*
 * While a snapshot holds the horizon, deleted rows pile up and call autovacuum back at once, but
 * only the entries of rolled-back rows can go.  So it waits for as many new rows as it last found
 * deleted ones, which keeps its work in proportion to the writes.
 */
static bool
is_paused(const Vacuum *vacuum)
{
	const AcikvVacuumPause *pause = acikv_table_vacuum_pause(vacuum->table);

	return AmAutoVacuumWorkerProcess() && vacuum->horizon == pause->horizon &&
		   vacuum->size.row_id_end < pause->row_id_end;
}

static void
pause_autovacuum(const Vacuum *vacuum)
{
	if (vacuum->params->index_cleanup != VACOPTVALUE_DISABLED)
		*acikv_table_vacuum_pause(vacuum->table) = (AcikvVacuumPause){
			.horizon = vacuum->horizon,
			.row_id_end = vacuum->size.row_id_end + (AcikvRowId) vacuum->recently_dead};
}

static void
report(const Vacuum *vacuum, TimestampTz start)
{
	int level = vacuum->message_level;
	int log_after_ms = vacuum->params->log_min_duration;

	if (AmAutoVacuumWorkerProcess() && log_after_ms >= 0 &&
		TimestampDifferenceExceeds(start, GetCurrentTimestamp(), log_after_ms))
		level = LOG;
	if (!message_level_is_interesting(level))
		return;

	ereport(level, (errmsg("finished vacuuming acikv table \"%s.%s.%s\": %.0f rows, %.0f deleted "
						   "rows that are not yet removable, %.0f index entries removed",
						   get_database_name(MyDatabaseId),
						   get_namespace_name(RelationGetNamespace(vacuum->table)),
						   RelationGetRelationName(vacuum->table), vacuum->size.rows,
						   vacuum->recently_dead, vacuum->entries_removed)));
}

void
acikv_relation_vacuum(Relation table, VacuumParams *params, BufferAccessStrategy strategy)
{
	TimestampTz start = GetCurrentTimestamp();
	Vacuum vacuum = {
		.table = table,
		.params = params,
		.strategy = strategy,
		.message_level = params->options & VACOPT_VERBOSE ? INFO : DEBUG2,
	};

	/* First, so that a table whose store is lost cannot hold back the whole database. */
	if (has_frozen_ids(table))
		update_class(table, table->rd_rel->relpages, table->rd_rel->reltuples,
					 table->rd_rel->relhasindex, true);
	if (!acikv_table_can_be_maintained(table, "vacuum"))
		return;

	pgstat_progress_start_command(PROGRESS_COMMAND_VACUUM, RelationGetRelid(table));
	acikv_size_measure(table, &vacuum.size);
	if (vacuum.size.tombstones > 0)
		persist_deletes(table);
	vacuum.horizon = acikv_dead_horizon(table);
	if (is_paused(&vacuum))
	{
		ereport(DEBUG1, errmsg_internal("acikv table \"%s\" still waits for an old snapshot",
										RelationGetRelationName(table)));
		pgstat_progress_end_command();
		return;
	}
	vacuum.summarise_below = choose_summary_bound(&vacuum);
	scan_table(&vacuum);

	int index_count = vacuum_indexes(&vacuum);

	pfree(vacuum.present);
	pause_autovacuum(&vacuum);

	/* Rows have come and gone meanwhile, and these counts replace the cumulative ones. */
	acikv_size_measure(table, &vacuum.size);
	pgstat_progress_update_param(PROGRESS_VACUUM_PHASE, PROGRESS_VACUUM_PHASE_FINAL_CLEANUP);
	update_class(table, acikv_blocks_spanning(vacuum.size.row_id_end), vacuum.size.rows,
				 index_count > 0, false);
	acikv_report_vacuum(table, (PgStat_Counter) vacuum.size.rows,
						(PgStat_Counter) vacuum.recently_dead, start);
	pgstat_progress_end_command();
	report(&vacuum, start);
}
