/* The cache's part in a persist: dirty frames become patches, or join the cut and are written. */
#ifndef AKV_FLUSH_H
#define AKV_FLUSH_H

#include "pager/cache.h"

/* A hint: the lines that a patch of this page would hold, or ALL_LINES if it can have none. */
Lines akv_page_changes(const Pager *pager, PageNo number);

/* Makes a dirty page clean if its patch fits after `used` bytes.  Gives the patch's size, or 0. */
size_t akv_page_save_patch(Pager *pager, PageNo number, const Page *patch_page, size_t used);

/* Gives the cut the frames of its unwritten pages.  The gate is closed. */
void akv_cache_cut(Pager *pager, Cut *cut);

/* Writes those frames and gives them back, also if it fails.  The gate is open. */
AkvStatus akv_cache_flush(Pager *pager, Cut *cut);

#endif
