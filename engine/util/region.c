/* See region.h. */
#include "util/region.h"

#include <sys/mman.h>

/* Linux 6.1 has it, and older kernels refuse it; C libraries learned the name later. */
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

#define SMALL_PAGE_BYTES 4096

void *
akv_carve(Region *region, size_t bytes)
{
	size_t small_alignment = bytes >= AKV_PAGE_BYTES ? AKV_PAGE_BYTES : CACHE_LINE_BYTES;
	size_t alignment = bytes >= HUGE_PAGE_BYTES ? HUGE_PAGE_BYTES : small_alignment;
	size_t start = AKV_ROUND_UP(region->used, alignment);

	region->used = start + bytes;
	return region->base != NULL ? region->base + start : NULL;
}

bool
akv_region_map(Region *region, bool between_processes)
{
	const int flags = MAP_ANONYMOUS | MAP_NORESERVE;
	size_t bytes = AKV_ROUND_UP(region->used, HUGE_PAGE_BYTES);
	char *room = mmap(NULL, bytes + HUGE_PAGE_BYTES, PROT_NONE, flags | MAP_PRIVATE, -1, 0);

	if (room == MAP_FAILED)
		return false;

	size_t before = -(uintptr_t) room % HUGE_PAGE_BYTES;

	if (mmap(room + before, bytes, PROT_READ | PROT_WRITE,
			 flags | MAP_FIXED | (between_processes ? MAP_SHARED : MAP_PRIVATE), -1,
			 0) == MAP_FAILED)
	{
		munmap(room, bytes + HUGE_PAGE_BYTES);
		return false;
	}
	if (before > 0)
		munmap(room, before);
	munmap(room + before + bytes, HUGE_PAGE_BYTES - before);
	region->base = room + before;
	region->between_processes = between_processes;
	return true;
}

/* At a huge page's edge, since one cannot span two kinds of mapping. */
void
akv_region_limit_dumps(const Region *region, size_t kept_bytes)
{
	size_t start = AKV_ROUND_UP(kept_bytes, HUGE_PAGE_BYTES);
	size_t end = AKV_ROUND_UP(region->used, HUGE_PAGE_BYTES);

	(void) madvise(region->base + start, end - start, MADV_DONTDUMP);
}

static void
await_warmer(Region *region)
{
	if (region->warming)
		pthread_join(region->warmer, NULL);
	region->warming = false;
}

void
akv_region_unmap(Region *region)
{
	await_warmer(region);
	munmap(region->base, AKV_ROUND_UP(region->used, HUGE_PAGE_BYTES));
}

void
akv_region_make_huge(void *address)
{
	char *start = (char *) address - (uintptr_t) address % HUGE_PAGE_BYTES;

	/* The kernel collapses only what has at least one small page. */
	if (madvise(start, 1, MADV_POPULATE_WRITE) == 0)
		(void) madvise(start, HUGE_PAGE_BYTES, MADV_COLLAPSE);
}

static void *
warm(void *argument)
{
	const Region *region = argument;

	akv_racy_reads_begin();
	for (char *at = region->warm_from; at < region->warm_end; at += SMALL_PAGE_BYTES)
	{
		if ((uintptr_t) at % HUGE_PAGE_BYTES == 0)
			akv_region_make_huge(at);

		/* A hypervisor may still map a huge page piece by piece. */
		(void) *(volatile char *) at;
	}
	akv_racy_reads_end();
	return NULL;
}

static char *
next_huge_page(char *address)
{
	return address + -(uintptr_t) address % HUGE_PAGE_BYTES;
}

void
akv_region_warm(Region *region, char *from, char *end)
{
	from = next_huge_page(from);
	end = next_huge_page(end);
	if (region->warm_end != NULL)
		from = AKV_MAX(from, region->warm_end);
	if (region->between_processes || from >= end)
		return;
	await_warmer(region);
	region->warm_from = from;
	region->warm_end = end;
	region->warming = pthread_create(&region->warmer, NULL, warm, region) == 0;
}
