/* The callbacks of bitmap scans and TABLESAMPLE. */
#ifndef ACIKV_BITMAP_SAMPLE_H
#define ACIKV_BITMAP_SAMPLE_H

#include "access/tableam.h"

bool acikv_scan_bitmap_next_block(TableScanDesc scan, struct TBMIterateResult *page);
bool acikv_scan_bitmap_next_tuple(TableScanDesc scan, struct TBMIterateResult *page,
								  TupleTableSlot *slot);
bool acikv_scan_sample_next_block(TableScanDesc scan, struct SampleScanState *state);
bool acikv_scan_sample_next_tuple(TableScanDesc scan, struct SampleScanState *state,
								  TupleTableSlot *slot);

#endif
