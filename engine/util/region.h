/*
 * The one mapping that holds all of a store's shared state.
 *
 * It is laid out twice: with no base, to learn its size, then for real.  It starts as zeros, and
 * zeros are every array's initial state, so that memory is touched only when it is used.
 */
#ifndef AKV_REGION_H
#define AKV_REGION_H

#include <pthread.h>

#include "util/base.h"

#define HUGE_PAGE_BYTES ((size_t) 2 * 1024 * 1024)

typedef struct Region
{
	char *base;
	size_t used;
	bool between_processes;

	/* See akv_region_warm(). */
	bool warming;
	pthread_t warmer;
	char *warm_from;
	char *warm_end;
} Region;

/* Aligned to a cache line, and a piece as large as a page or a huge page to that. */
void *akv_carve(Region *region, size_t bytes);

#define akv_carve_array(region, type, count)                                                       \
	((type *) akv_carve(region, sizeof(type) * (size_t) (count)))

/* Maps region->used bytes at a multiple of HUGE_PAGE_BYTES.  Sets errno if it cannot. */
bool akv_region_map(Region *region, bool between_processes);
void akv_region_unmap(Region *region);

/* Keeps all but the start out of core dumps, which would write even what was never touched. */
void akv_region_limit_dumps(const Region *region, size_t kept_bytes);

/*
 * Backs the huge page that holds `address` with one piece of memory, if the kernel will.  That
 * spares reads a TLB miss, and spares each new process a fault for every small page.
 */
void akv_region_make_huge(void *address);

/*
 * Has a thread fault in the huge pages that begin in [from, end), which are about to be used.  One
 * caller at a time, with ranges that move up.  Does nothing in a region that processes share.
 */
void akv_region_warm(Region *region, char *from, char *end);

#endif
