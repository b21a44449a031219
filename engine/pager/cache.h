/*
 * The page cache: a fixed number of frames, evicted by a clock.
 *
 * A *pin* keeps a frame's content from being replaced.  It is a word in the client's own cache
 * line, so that readers of one page write to no common memory; whoever reuses a frame looks at
 * every client's pins.  A frame's *lock* is a sequence counter, odd while it is loaded, evicted or
 * changed.
 *
 * Invariants
 *   1. Pages are used only inside the gate, so a cut meets no pin, lock or I/O.
 *   2. A FRAME_CUT frame does not change.  A writer moves the page to a copy, so a pin taken
 *      earlier may go on showing the page as it was then.  Whoever needs the frame may write it out
 *      for the flush, so no one waits for a flush to reach it.
 *   3. A client holds at most three frames while it waits for one, counting a leaf that waits for
 *      its patch page.  There are four for each client, and a flush holds at most a quarter of them
 *      all, so the wait ends.
 *   4. A frame differs from its page's slot, or its base, only in `changes` and in what
 *      Pager.vet_node tidies at every load.
 */
#ifndef AKV_CACHE_H
#define AKV_CACHE_H

#include <urcu/hlist.h>

#include "pager/patch.h"
#include "pager/stream.h"
#include "pager/tablelog.h"
#include "util/gate.h"

#define FRAMES_PER_CLIENT 4
#define MAX_PINS 8

typedef enum FrameState
{
	FRAME_CLEAN,
	FRAME_DIRTY,
	FRAME_CUT,
	FRAME_LISTED /* on the free list */
} FrameState;

/* Frames count from 1.  Fields change under the lock, except `referenced`. */
typedef struct Frame
{
	uint32_t lock;
	PageNo page;   /* 0 if it is no page's current frame */
	uint32_t kind; /* see akv_pin() */
	uint8_t state;
	uint8_t referenced;
	bool flushing; /* FRAME_CUT, and the flush is writing it */
	SlotNo base;   /* if it is dirty, and not in ALL_LINES: see akv_shadow_touch() */
	Lines changes;
} Frame;

typedef struct Pins
{
	alignas(CACHE_LINE_BYTES) uint32_t frames[MAX_PINS];
	uint64_t hits;
	uint64_t misses;
	Latch watch_latch; /* see akv_chain_watch() */
	PageNo watched;
} Pins;

/* Where an eviction wrote a frame for the flush. */
typedef struct Written
{
	SlotNo slot;
	uint32_t crc;
} Written;

typedef struct Cache
{
	uint32_t frame_count;
	uint32_t page_count;
	uint32_t pins_end; /* no client at or past this has ever attached */
	Frame *frames;
	char *data;
	uint32_t *frame_of; /* by page */
	Pins *pins;
	struct cds_hlist_node *free_links; /* by frame */
	Written *written;				   /* by frame */

	alignas(CACHE_LINE_BYTES) Latch free_latch;
	struct cds_hlist_head free_frames;
	uint32_t free_count;
	uint32_t touched; /* frames past this have never been used */
	uint32_t hand;
	uint32_t huge_pages; /* how many of those in `data` have been asked for */
	uint32_t warm_pages; /* how many akv_cache_warm() has dealt with */
	uint32_t watchers;	 /* clients that watch a chain */
} Cache;

/* One thread's access to pages. */
typedef struct Pager
{
	Cache *cache;
	Shadow *shadow;
	Pins *pins;
	unsigned pinned;	   /* a bit for each of pins->frames */
	bool wants_huge_pages; /* see akv_cache_make_huge() */
	bool gives_up;		   /* on a keyspace's page that it finds damaged */
	uint32_t given_up;	   /* how many of those, since the host last asked */
	Stay stay;
	Stream stream;

	/* Checks, unless `checked`, and tidies a node that was written before the store was opened. */
	bool (*vet_node)(char *data, bool checked);
	Disk disk;
} Pager;

typedef struct Page
{
	char *data;
	Frame *frame;
	PageNo number;
	unsigned pin;
} Page;

void akv_cache_lay_out(Cache *cache, Region *region, uint32_t frames, uint32_t pages,
					   uint32_t clients);

/* Outside the gate, as the kernel may take long: backs the frames in use with huge pages. */
void akv_cache_make_huge(Pager *pager);

/* See akv_warm_cache(). */
void akv_cache_warm(Cache *cache);

/* Whether a call has just failed on a page that is given up, so that its write is to be dropped. */
static inline bool
akv_met_given_up(Pager *pager, AkvStatus status)
{
	return caa_unlikely(status == AKV_CORRUPT) &&
		   akv_shadow_is_given_up(pager->shadow, pager->disk.damaged_page);
}

/* The frame that the page had a moment ago, or 0. */
static inline uint32_t
akv_frame_of(const Pager *pager, PageNo number)
{
	return number < pager->shadow->capacity ? akv_get_shared(&pager->cache->frame_of[number]) : 0;
}

static inline char *
akv_frame_data(const Cache *cache, uint32_t frame)
{
	return cache->data + (size_t) (frame - 1) * AKV_PAGE_BYTES;
}

/* Where the page was a moment ago, or NULL.  Good only as a hint, or for prefetching. */
static inline const char *
akv_cached_at(const Pager *pager, PageNo number)
{
	uint32_t frame = akv_frame_of(pager, number);

	__builtin_prefetch(&pager->cache->frames[frame]);
	return frame != 0 ? akv_frame_data(pager->cache, frame) : NULL;
}

/* Whether an owner has so many pages that a scan of them all should be a stream. */
static inline bool
akv_stream_suits(const Pager *pager, uint32_t owner)
{
	return akv_get_shared(&pager->shadow->owned[owner]) > pager->cache->frame_count / 2;
}

#define PLAIN_PAGE 0

/* `kind` is PAGE_NODE plus its owner, or PLAIN_PAGE.  A page of another kind is damage. */
AkvStatus akv_pin_slowly(Pager *pager, PageNo number, uint32_t kind, Page *page);

/* Publishes the pin first, then looks: an evictor locks first, then looks at the pins. */
static inline void
akv_pin_frame(Pager *pager, uint32_t frame, PageNo number, Page *page)
{
	assert(akv_is_inside(&pager->stay));
	assert(pager->pinned != (1U << MAX_PINS) - 1);

	unsigned pin = (unsigned) __builtin_ctz(~pager->pinned);

	pager->pinned |= 1U << pin;
	*page = (Page){akv_frame_data(pager->cache, frame), &pager->cache->frames[frame], number, pin};
	__builtin_prefetch(page->data);
	(void) akv_swap(&pager->pins->frames[pin], frame);
}

static inline void
akv_unpin(Pager *pager, const Page *page)
{
	assert(pager->pinned & 1U << page->pin);
	akv_set_shared(&pager->pins->frames[page->pin], 0);
	pager->pinned &= ~(1U << page->pin);
}

/* Drops the pins that `kept`, an earlier value of pager->pinned, does not have. */
void akv_unpin_except(Pager *pager, unsigned kept);

static inline void
akv_unpin_all(Pager *pager)
{
	akv_unpin_except(pager, 0);
}

static inline bool
akv_is_pinned(const Pager *pager, const Page *page)
{
	return (pager->pinned & 1U << page->pin) != 0;
}

static inline __attribute__((always_inline)) AkvStatus
akv_pin(Pager *pager, PageNo number, uint32_t kind, Page *page)
{
	uint32_t frame = akv_frame_of(pager, number);

	if (caa_likely(frame != 0))
	{
		akv_pin_frame(pager, frame, number, page);
		if (caa_likely(akv_get_shared(&page->frame->lock) % 2 == 0 &&
					   akv_get_shared(&page->frame->page) == number && page->frame->kind == kind &&
					   akv_get_shared(&page->frame->referenced)))
		{
			akv_count(&pager->pins->hits);
			return AKV_OK;
		}
		akv_unpin(pager, page);
	}
	return akv_pin_slowly(pager, number, kind, page);
}

/* A new page of zeros, pinned and dirty. */
AkvStatus akv_page_new(Pager *pager, uint32_t tag, Page *page);

/*
 * Makes a pinned page dirty, which may move it, and locks it against writers and
 * akv_page_unchanged().  Change it with akv_page_put().
 */
AkvStatus akv_page_lock(Pager *pager, Page *page);

static inline void
akv_page_unlock(const Page *page)
{
	assert(akv_get_shared(&page->frame->lock) % 2 == 1);
	akv_set_shared(&page->frame->lock, akv_get_shared(&page->frame->lock) + 1);
}

void akv_page_note_changes(const Page *page, const char *to, AkvSlice from);

/* Copies bytes into a locked page. */
static inline void
akv_page_put(const Page *page, char *to, AkvSlice from)
{
	assert(akv_get_shared(&page->frame->lock) % 2 == 1);
	if (page->frame->changes != ALL_LINES)
		akv_page_note_changes(page, to, from);
	akv_copy(to, from);
}

/* From now until the client leaves the gate, akv_page_lock() cannot fail or move the page. */
static inline AkvStatus
akv_page_prepare(Pager *pager, Page *page)
{
	assert(akv_is_pinned(pager, page));
	if (caa_likely(akv_get_shared(&page->frame->state) == FRAME_DIRTY))
		return AKV_OK;
	AKV_TRY(akv_page_lock(pager, page));
	akv_page_unlock(page);
	return AKV_OK;
}

/* Makes a pinned page dirty, for changing bytes that no one else reads or writes meanwhile. */
static inline AkvStatus
akv_page_dirty(Pager *pager, Page *page)
{
	assert(akv_is_pinned(pager, page));
	if (caa_likely(akv_get_shared(&page->frame->state) == FRAME_DIRTY &&
				   akv_get_shared(&page->frame->changes) == ALL_LINES))
		return AKV_OK;
	AKV_TRY(akv_page_lock(pager, page));
	akv_set_shared(&page->frame->changes, ALL_LINES);
	akv_page_unlock(page);
	return AKV_OK;
}

/* What is read between these two is sound only if the second says so. */
static inline uint32_t
akv_page_watch(const Page *page)
{
	uint32_t sequence = akv_get_shared(&page->frame->lock);

	akv_racy_reads_begin();
	return sequence;
}

static inline bool
akv_page_unchanged(const Page *page, uint32_t sequence)
{
	akv_racy_reads_end();
	return sequence % 2 == 0 && akv_get_shared(&page->frame->lock) == sequence;
}

void akv_page_free(Pager *pager, PageNo number);

/* ---- Frames, for flush.c ---- */

static inline bool
akv_frame_try_lock(Frame *frame)
{
	uint32_t sequence = akv_get_shared(&frame->lock);

	return sequence % 2 == 0 && akv_cas(&frame->lock, sequence, sequence + 1);
}

static inline void
akv_frame_lock(Frame *frame)
{
	for (unsigned round = 0; !akv_frame_try_lock(frame);)
		akv_back_off(&round);
}

static inline void
akv_frame_unlock(Frame *frame)
{
	akv_page_unlock(&(Page){.frame = frame});
}

/* Unlocks a frame that has no page.  If someone still looks at it, the clock finds it later. */
void akv_frame_release(Cache *cache, uint32_t number);

/* A page stops being one that the flush in flight will give a slot to. */
static inline void
akv_cache_leave_cut(Pager *pager)
{
	akv_add(&pager->shadow->cut_pages, -1);
}

#endif
