/* The SQL functions, but for acikv_verify(). */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relation.h"
#include "access/xlog.h"
#include "catalog/objectaddress.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "cluster/attach.h"
#include "cluster/persist_wal.h"
#include "cluster/shared.h"
#include "compat/process.h"
#include "table/table.h"
#include "wal/logging.h"

PG_FUNCTION_INFO_V1(acikv_persist);
PG_FUNCTION_INFO_V1(acikv_table_size);
PG_FUNCTION_INFO_V1(acikv_skip_row_ids);
PG_FUNCTION_INFO_V1(pg_stat_get_acikv);
PG_FUNCTION_INFO_V1(pg_stat_get_acikv_logging);

#define STAT_COLUMNS 19

Datum
acikv_persist(PG_FUNCTION_ARGS)
{
	AcikvFailure failure;

	/* Without a store, nothing has been committed. */
	if (acikv_store_open(&failure) == ACIKV_ABSENT)
		PG_RETURN_INT64(0);

	uint64 epoch = acikv_persist_now(ACIKV_PERSIST_REQUEST);

	acikv_await_standbys();
	PG_RETURN_INT64((int64) epoch);
}

static void
require_acikv_table(Relation relation)
{
	if (!acikv_is_table(relation))
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("\"%s\" is not an acikv table", RelationGetRelationName(relation)),
				relation->rd_rel->relkind == RELKIND_PARTITIONED_TABLE
					? errhint("Ask for each of its partitions; pg_partition_tree() lists them.")
					: 0);
}

static int64
keyspace_bytes(AkvKeyspace keyspace)
{
	AkvKeyspaceInfo info;

	return keyspace != 0 && akv_keyspace_info(acikv_store(), keyspace, &info) ? (int64) info.bytes
																			  : 0;
}

/* Like pg_relation_size(), it needs no privilege, and is NULL for a table that has just gone. */
Datum
acikv_table_size(PG_FUNCTION_ARGS)
{
	Relation relation = try_relation_open(PG_GETARG_OID(0), AccessShareLock);

	if (relation == NULL)
		PG_RETURN_NULL();
	require_acikv_table(relation);

	bool known = !RELATION_IS_OTHER_TEMP(relation);
	bool stored = known && (RelationIsPermanent(relation) || !RecoveryInProgress());
	int64 bytes = stored ? keyspace_bytes(acikv_table_keyspace(relation)) +
							   keyspace_bytes(acikv_table_value_keyspace(relation))
						 : 0;

	relation_close(relation, AccessShareLock);
	if (!known)
		PG_RETURN_NULL();
	PG_RETURN_INT64(bytes);
}

/* Not in the extension: tests declare it, to reach high row ids without writing that many rows. */
Datum
acikv_skip_row_ids(PG_FUNCTION_ARGS)
{
	Relation relation = relation_open(PG_GETARG_OID(0), RowExclusiveLock);

	require_acikv_table(relation);
	if (!acikv_owns_relation(RelationGetRelid(relation)))
		aclcheck_error(ACLCHECK_NOT_OWNER, get_relkind_objtype(relation->rd_rel->relkind),
					   RelationGetRelationName(relation));
	acikv_table_skip_row_ids(relation, (AcikvRowId) PG_GETARG_INT64(1));
	relation_close(relation, NoLock);
	PG_RETURN_VOID();
}

typedef struct StatRow
{
	int columns;
	Datum values[STAT_COLUMNS];
	bool nulls[STAT_COLUMNS];
} StatRow;

static void
add_column(StatRow *row, Datum value, bool known)
{
	row->values[row->columns] = value;
	row->nulls[row->columns++] = !known;
}

static void
add_count(StatRow *row, uint64 count)
{
	add_column(row, Int64GetDatum((int64) count), true);
}

static void
add_duration(StatRow *row, int64 duration_us, bool known)
{
	Interval *interval = palloc0(sizeof(Interval));

	interval->time = Max(duration_us, 0);
	add_column(row, IntervalPGetDatum(interval), known);
}

static TimestampTz
from_unix_us(int64 time_us)
{
	return time_t_to_timestamptz(0) + time_us;
}

/* `refusal` is why the store cannot be used, or NULL. */
static void
add_persist_columns(StatRow *row, const AcikvFailure *refusal)
{
	LWLockAcquire(acikv_shared->persist_lock, LW_SHARED);
	for (int cause = 0; cause < ACIKV_PERSIST_CAUSES; cause++)
		add_count(row, acikv_shared->persists[cause]);
	add_count(row, acikv_shared->persists_failed);

	const char *error = (refusal ? refusal : &acikv_shared->last_persist_failure)->message;

	add_column(row, CStringGetTextDatum(error), error[0] != '\0');
	LWLockRelease(acikv_shared->persist_lock);
}

/* Monitoring must go on when the store cannot be used, so that is a row and not an error. */
Datum
pg_stat_get_acikv(PG_FUNCTION_ARGS)
{
	AcikvFailure failure;
	AcikvAccess access = acikv_store_open(&failure);
	AkvStats stats = {0};
	StatRow row = {0};
	TupleDesc descriptor;

	if (get_call_result_type(fcinfo, NULL, &descriptor) != TYPEFUNC_COMPOSITE ||
		descriptor->natts != STAT_COLUMNS)
		elog(ERROR, "pg_stat_get_acikv() is declared with the wrong columns");
	if (access == ACIKV_USABLE)
		akv_stats(acikv_store(), &stats);
	if (access == ACIKV_USABLE && !acikv_store_is_running(&failure))
		access = ACIKV_UNUSABLE;

	bool has_persisted = stats.last_persist_end_us != 0;

	add_count(&row, stats.durable_epoch);
	add_column(&row, TimestampTzGetDatum(from_unix_us(stats.last_persist_end_us)), has_persisted);
	add_duration(&row, stats.last_persist_duration_us, has_persisted);
	add_count(&row, stats.commits);
	add_count(&row, stats.commits_at_risk);
	add_duration(&row, GetCurrentTimestamp() - from_unix_us(stats.oldest_at_risk_us),
				 stats.oldest_at_risk_us != 0);
	add_count(&row, pg_atomic_read_u64(&acikv_shared->mixed_commits));
	add_persist_columns(&row, access == ACIKV_UNUSABLE ? &failure : NULL);
	add_duration(&row, stats.longest_gate_closed_us, true);
	add_count(&row, stats.cache_hits);
	add_count(&row, stats.cache_misses);
	add_count(&row, stats.bytes_written);
	add_count(&row, stats.used_bytes);
	add_count(&row, stats.free_bytes);
	PG_RETURN_DATUM(HeapTupleGetDatum(heap_form_tuple(descriptor, row.values, row.nulls)));
}

/* Why rows are being logged, or NULL if they are not. */
Datum
pg_stat_get_acikv_logging(PG_FUNCTION_ARGS)
{
	char *reasons = acikv_store_is_usable()
						? acikv_logging_describe(pg_atomic_read_u32(&acikv_logging->recorded))
						: NULL;

	if (reasons == NULL)
		PG_RETURN_NULL();
	PG_RETURN_TEXT_P(cstring_to_text(reasons));
}
