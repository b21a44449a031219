/*
 * A bookmark is one word: the top of the hash, and the row id.  The bottom of the hash places it.
 */
#include "postgres.h"

#include "port/atomics.h"
#include "port/pg_bitutils.h"
#include "storage/shmem.h"

#include "base/settings.h"
#include "cluster/shared.h"
#include "hints/bookmarks.h"

#define ROW_ID_MASK ((UINT64CONST(1) << 40) - 1)

/* About one for each row that the cache holds, within a limit. */
#define BOOKMARKS_PER_KB 4
#define MAX_BOOKMARKS (1 << 26)

StaticAssertDecl(ACIKV_ROW_ID_LIMIT <= ROW_ID_MASK, "a row id must fit");

static pg_atomic_uint64 *bookmarks;
static uint64 place_mask;

/* Never 0, which an unused word has. */
static uint64
top_of(uint64 hash)
{
	return (hash & ~ROW_ID_MASK) | UINT64CONST(1) << 63;
}

AcikvRowId
acikv_bookmark_find(uint64 hash)
{
	uint64 word = pg_atomic_read_u64(&bookmarks[hash & place_mask]);

	return (word & ~ROW_ID_MASK) == top_of(hash) ? word & ROW_ID_MASK : ACIKV_NO_ROW_ID;
}

void
acikv_bookmark_set(uint64 hash, AcikvRowId row_id)
{
	pg_atomic_uint64 *place = &bookmarks[hash & place_mask];
	uint64 word = top_of(hash) | row_id;

	/* Reading first keeps the cache line shared. */
	if (pg_atomic_read_u64(place) != word)
		pg_atomic_write_u64(place, word);
}

static Size
count_bookmarks(void)
{
	return pg_prevpower2_64(Min((uint64) acikv_cache_size_kb * BOOKMARKS_PER_KB, MAX_BOOKMARKS));
}

void
acikv_bookmarks_request(void)
{
	RequestAddinShmemSpace(count_bookmarks() * sizeof(pg_atomic_uint64));
}

/* Whatever the memory holds will do, so none of it is touched before it is needed. */
void
acikv_bookmarks_startup(void)
{
	place_mask = count_bookmarks() - 1;
	bookmarks = acikv_shared_array("acikv bookmarks", count_bookmarks() * sizeof(pg_atomic_uint64));
}
