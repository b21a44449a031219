/* The callbacks that work on a table as a whole; access/tableam.h has their contracts. */
#ifndef ACIKV_MAINTENANCE_H
#define ACIKV_MAINTENANCE_H

#include "access/tableam.h"

/* index_build.c */
double acikv_index_build_range_scan(Relation table, Relation index, struct IndexInfo *info,
									bool allow_sync, bool anyvisible, bool progress,
									BlockNumber start_block, BlockNumber block_count,
									IndexBuildCallback callback, void *callback_state,
									TableScanDesc scan);
void acikv_index_validate_scan(Relation table, Relation index, struct IndexInfo *info,
							   Snapshot snapshot, struct ValidateIndexState *state);

/* vacuum.c */
TransactionId acikv_index_delete_tuples(Relation table, TM_IndexDeleteOp *operation);
void acikv_relation_vacuum(Relation table, struct VacuumParams *params,
						   BufferAccessStrategy strategy);

/* analyze.c */
bool acikv_scan_analyze_next_block(TableScanDesc scan, BlockNumber block,
								   BufferAccessStrategy strategy);
bool acikv_scan_analyze_next_tuple(TableScanDesc scan, TransactionId oldest_xmin, double *live_rows,
								   double *dead_rows, TupleTableSlot *slot);

/* bitmap_sample.c */
bool acikv_scan_bitmap_next_block(TableScanDesc scan, struct TBMIterateResult *page);
bool acikv_scan_bitmap_next_tuple(TableScanDesc scan, struct TBMIterateResult *page,
								  TupleTableSlot *slot);
bool acikv_scan_sample_next_block(TableScanDesc scan, struct SampleScanState *state);
bool acikv_scan_sample_next_tuple(TableScanDesc scan, struct SampleScanState *state,
								  TupleTableSlot *slot);

/* size.c */
uint64 acikv_relation_size(Relation table, ForkNumber fork);
void acikv_relation_estimate_size(Relation table, int32 *attr_widths, BlockNumber *pages,
								  double *tuples, double *all_visible);

/* rewrite.c */
void acikv_relation_copy_data(Relation table, const RelFileNode *new_node);
void acikv_relation_copy_for_cluster(Relation old_table, Relation new_table, Relation index,
									 bool use_sort, TransactionId oldest_xmin,
									 TransactionId *xid_cutoff, MultiXactId *multi_cutoff,
									 double *kept, double *removed, double *recently_dead);

#endif
