/* The callbacks of bitmap scans and TABLESAMPLE. */
#ifndef ACIKV_BITMAP_SAMPLE_H
#define ACIKV_BITMAP_SAMPLE_H

#include "access/tableam.h"

/* The count is negative for a lossy page.  False if the block has none of the rows. */
bool acikv_bitmap_open_block(TableScanDesc scan, BlockNumber number, const OffsetNumber *offsets,
							 int count);

/* False at the end of the block, and before the first. */
bool acikv_bitmap_next_row(TableScanDesc scan, TupleTableSlot *slot);

bool acikv_scan_sample_next_block(TableScanDesc scan, struct SampleScanState *state);
bool acikv_scan_sample_next_tuple(TableScanDesc scan, struct SampleScanState *state,
								  TupleTableSlot *slot);

#endif
