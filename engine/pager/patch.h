/*
 * Patches: the few lines of a leaf that differ from its slot, stored in place of the whole leaf.
 *
 * A patch page holds the patches of many leaves, and a patched leaf's page-table entry names it.  A
 * patch has every change since the leaf was last written whole, so a leaf never needs two.
 */
#ifndef AKV_PATCH_H
#define AKV_PATCH_H

#include "pager/shadow.h"

/* A bit for each line of a page. */
typedef uint64_t Lines;

#define LINE_BYTES ((size_t) AKV_PAGE_BYTES / 64)
#define ALL_LINES UINT64_MAX

/* The lines follow, in order.  Zeros end a patch page. */
typedef struct Patch
{
	PageNo leaf;
	uint32_t zero;
	Lines lines;
} Patch;

_Static_assert(sizeof(Patch) == 16, "patches are stored");

static inline size_t
akv_patch_bytes(Lines lines)
{
	return sizeof(Patch) + (size_t) __builtin_popcountll(lines) * LINE_BYTES;
}

/* A patch is written again with each change, so past a third of a page the whole is cheaper. */
static inline bool
akv_patch_pays(Lines lines)
{
	return akv_patch_bytes(lines) <= AKV_PAGE_BYTES / 3;
}

/* Writes akv_patch_bytes() at `to`. */
void akv_patch_write(char *to, PageNo leaf, Lines lines, const char *data);

/* Applies the leaf's patch to `data`, and says which lines it had.  False if the page has none. */
bool akv_patch_apply(const char *patch_page, PageNo leaf, char *data, Lines *lines);

#endif
