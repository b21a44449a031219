/* The callbacks that feed a table's rows to an index. */
#ifndef ACIKV_INDEX_BUILD_H
#define ACIKV_INDEX_BUILD_H

#include "access/tableam.h"

double acikv_index_build_range_scan(Relation table, Relation index, struct IndexInfo *info,
									bool allow_sync, bool anyvisible, bool progress,
									BlockNumber start_block, BlockNumber block_count,
									IndexBuildCallback callback, void *callback_state,
									TableScanDesc scan);
void acikv_index_validate_scan(Relation table, Relation index, struct IndexInfo *info,
							   Snapshot snapshot, struct ValidateIndexState *state);

#endif
