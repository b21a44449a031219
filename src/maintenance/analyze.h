/* The callbacks that sample a table for ANALYZE. */
#ifndef ACIKV_ANALYZE_H
#define ACIKV_ANALYZE_H

#include "access/tableam.h"

void acikv_scan_analyze_block(TableScanDesc base, BlockNumber block);
bool acikv_scan_analyze_next_tuple(TableScanDesc scan, TransactionId oldest_xmin, double *live_rows,
								   double *dead_rows, TupleTableSlot *slot);

#endif
