/* Keeps bitmap scans from prefetching blocks that an acikv table's file does not have. */
#ifndef ACIKV_NO_PREFETCH_H
#define ACIKV_NO_PREFETCH_H

/* Call before a bitmap scan's first block, with the context of the query that began the scan. */
void acikv_no_prefetch_in_recheck(MemoryContext query_context);

void acikv_no_prefetch_init(void);

#endif
