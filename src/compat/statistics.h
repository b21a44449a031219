/* The cumulative statistics, VACUUM and ANALYZE. */
#ifndef ACIKV_COMPAT_STATISTICS_H
#define ACIKV_COMPAT_STATISTICS_H

#include "commands/vacuum.h"
#include "miscadmin.h"
#include "nodes/memnodes.h"
#include "pgstat.h"
#include "utils/pgstat_internal.h"
#include "utils/rel.h"

#include "compat/version.h"

#if PG_VERSION_NUM >= 160000
#define ACIKV_COUNTED_RELID(status) ((status)->id)
#define ACIKV_UNREPORTED_DEAD_ROWS(status) ((status)->counts.delta_dead_tuples)
#define ACIKV_REPORTED_DEAD_ROWS(entry) ((entry)->dead_tuples)
#else
#define ACIKV_COUNTED_RELID(status) ((status)->t_id)
#define ACIKV_UNREPORTED_DEAD_ROWS(status) ((status)->t_counts.t_delta_dead_tuples)
#define ACIKV_REPORTED_DEAD_ROWS(entry) ((entry)->n_dead_tuples)
#endif

static inline void
acikv_count_update(Relation table, bool in_place)
{
#if PG_VERSION_NUM >= 160000
	pgstat_count_heap_update(table, in_place, false);
#else
	pgstat_count_heap_update(table, in_place);
#endif
}

static inline void
acikv_vacuum_delay_point(void)
{
#if PG_VERSION_NUM >= 180000
	vacuum_delay_point(false);
#else
	vacuum_delay_point();
#endif
}

static inline void
acikv_vacuum_info_set_table(IndexVacuumInfo *info, Relation table)
{
#if PG_VERSION_NUM >= 160000
	info->heaprel = table;
#endif
}

/* vac_update_relstats() for a relation without a visibility map. */
static inline void
acikv_update_relstats(Relation relation, BlockNumber pages, double rows, bool has_index,
					  TransactionId frozen_xid, MultiXactId min_multixact, bool in_outer_xact)
{
#if PG_VERSION_NUM >= 180000
	vac_update_relstats(relation, pages, rows, 0, 0, has_index, frozen_xid, min_multixact, NULL,
						NULL, in_outer_xact);
#else
	vac_update_relstats(relation, pages, rows, 0, has_index, frozen_xid, min_multixact, NULL, NULL,
						in_outer_xact);
#endif
}

static inline void
acikv_report_vacuum(Relation table, PgStat_Counter live, PgStat_Counter dead, TimestampTz start)
{
#if PG_VERSION_NUM >= 180000
	pgstat_report_vacuum(RelationGetRelid(table), false, live, dead, start);
#else
	pgstat_report_vacuum(RelationGetRelid(table), false, live, dead);
#endif
}

/*
 * No callback is told who asks for a table's size; ANALYZE samples in a context of this name.
 * Should that change, acikv_size_analyze_blocks() raises.
 */
static inline bool
acikv_analyze_is_sampling(void)
{
	return strcmp(CurrentMemoryContext->name, "Analyze") == 0;
}

#endif
