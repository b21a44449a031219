/* Keeps bitmap scans from prefetching blocks that an acikv table's file does not have. */
#ifndef ACIKV_NO_PREFETCH_H
#define ACIKV_NO_PREFETCH_H

#include "nodes/execnodes.h"

/* Call as a plan starts.  Returns whether it had to switch prefetching off. */
bool acikv_no_prefetch_in_scan(BitmapHeapScanState *scan);

/* Call for a plan that has such a scan, so that its rechecks can be found. */
void acikv_no_prefetch_follow(PlanState *plan);

/* Call before a bitmap scan's first block, with the context of the query that began the scan. */
void acikv_no_prefetch_in_recheck(MemoryContext query_context);

#endif
