/*
 * Shadow paging: the page table, which maps pages to slots of the file.
 *
 * A *durable* page belongs in every persist.  Any other is *temporary*: it uses the cache and the
 * file in the same way, and a crash forgets it.  tablelog.h makes the table itself durable.
 *
 * Invariants
 *   1. Nothing is written over: a page gives its slot up when it is changed, and takes a free one
 *      when it is written out.  So a page has no slot exactly while the cache holds it dirty.
 *   2. A slot is free only if the current table, the flush in flight, the stable file and the held
 *      images lack it.
 *   3. The file keeps a free slot for each page that will need one: see space.h.
 *   4. Pages can be chained in the table, so a chain is freed or handed over without I/O.
 *   5. A durable node is in no chain.  Its `next` is the page with its patch (patch.h), if any, and
 *      goes when its slot does.
 *
 * Callers do not hold the latch.  Once the store is open, fields are written under it, with
 * akv_set_shared() where they are read without it.
 */
#ifndef AKV_SHADOW_H
#define AKV_SHADOW_H

#include "util/region.h"
#include "pager/superblock.h"

typedef struct PageEntry
{
	SlotNo slot;
	uint32_t crc; /* here and not in the page, so that a sound page of another epoch is caught */
	uint32_t tag;
	PageNo next;
} PageEntry;

/* What 64 slots are used for. */
typedef struct SlotUse
{
	uint64_t temporary; /* a temporary page, or a write under way */
	uint64_t current;	/* a durable page in the current table */
	uint64_t table;		/* the page-table log */
	uint64_t inflight;
	uint64_t stable; /* or kept until the next flush for another reason: see mover.h */
	uint64_t held;	 /* see holds.h */
} SlotUse;

typedef struct Shadow
{
	/* Fixed. */
	uint32_t capacity; /* of pages, and of slots */
	uint32_t owner_capacity;
	uint32_t resident_pages; /* temporary pages that may count on staying in the cache */
	PageEntry *entries;
	uint64_t *used;	   /* bitmap of pages */
	uint64_t *changed; /* bitmap of pages whose entry the next delta must hold */
	SlotUse *slots;
	uint32_t *owned; /* pages by owner */

	bool has_given_up; /* on some page since the store was opened */

	alignas(CACHE_LINE_BYTES) Latch latch;
	Latch resize_latch; /* taken before `latch` */
	PageNo page_end;
	SlotNo slot_end;	/* the size of the file */
	uint32_t page_hint; /* no word before these has a free bit */
	uint32_t slot_hint;
	uint32_t busy_slots;
	uint32_t durable_pages;
	uint32_t unwritten[2]; /* pages with no slot: temporary, durable */
	uint32_t owed;		   /* slots that the flush in flight has yet to take */
	uint32_t cut_pages;	   /* unwritten pages that those slots are for; changed by akv_add() */
	uint32_t releasing;	   /* slots that its success will free */
	uint64_t promised;	   /* slots for commits and merges to come; changed by akv_add() */
	uint64_t promised_temporary; /* likewise, for their old versions */
	uint32_t peak; /* the most slots that a reservation has needed since the last look */
	uint64_t bytes_written;
	uint32_t dropped_patches; /* since unused patch pages were last freed; changed by akv_add() */
	uint64_t changes;		  /* rises whenever an entry or a slot changes hands */
	bool ran_out;			  /* the last try to grow the file failed */

	/* Changed only by the client that persists. */
	Superblock stable;
	uint32_t log_pages;
	uint32_t holds;			  /* bitmap */
	uint32_t unwritten_holds; /* likewise */
	bool want_image;
	bool second_copy_stale;
} Shadow;

void akv_shadow_lay_out(Shadow *shadow, Region *region, uint32_t capacity, uint32_t owner_capacity);

/* 0 also for a number that is out of range. */
static inline uint32_t
akv_page_tag(const Shadow *shadow, PageNo page)
{
	return page < shadow->capacity ? akv_get_shared(&shadow->entries[page].tag) : 0;
}

static inline PageNo
akv_page_next(const Shadow *shadow, PageNo page)
{
	return akv_get_shared(&shadow->entries[page].next);
}

/* The page with this page's patch, or 0. */
static inline PageNo
akv_page_patch(const Shadow *shadow, PageNo page)
{
	return akv_is_durable_node(akv_page_tag(shadow, page)) ? akv_page_next(shadow, page) : 0;
}

static inline uint64_t
akv_slots_busy(const SlotUse *use)
{
	return use->temporary | use->current | use->table | use->inflight | use->stable | use->held;
}

/* The new page has no slot: the caller gives it a dirty frame. */
AkvStatus akv_shadow_allocate(Shadow *shadow, Disk *disk, uint32_t tag, PageNo *page);
void akv_shadow_free(Shadow *shadow, PageNo page);

/* Enters a recovered page.  Its fields are in range, and its slot is not in use. */
void akv_shadow_adopt(Shadow *shadow, PageNo page, const PageEntry *entry);

/*
 * The page is about to differ from its slot.  If it is a durable node and a persist holds that
 * slot, which keeps it intact until after the next cut, this gives the slot as a base for a patch.
 * Else 0.
 */
SlotNo akv_shadow_touch(Shadow *shadow, PageNo page);

/* Gives a page its base back, with a patch.  False if the persist that held the base has failed. */
bool akv_shadow_patch(Shadow *shadow, PageNo page, SlotNo base, PageNo patch_page);

void akv_shadow_retag(Shadow *shadow, PageNo page, uint32_t tag);
void akv_shadow_note_vetted(Shadow *shadow, PageNo page);
void akv_shadow_link(Shadow *shadow, PageNo page, PageNo next);

/*
 * Replaces the checksum of a page that could not be loaded, so that it stays damaged whatever the
 * disk returns later.  Writes can then be lost with it, and no reader will miss them in silence.
 */
void akv_shadow_give_up(Shadow *shadow, PageNo page);
bool akv_shadow_is_given_up(Shadow *shadow, PageNo page);

/* Reads a page that has a slot, and checks its checksum. */
AkvStatus akv_shadow_read(Shadow *shadow, Disk *disk, PageNo page, char *data);

/* Who wants a slot.  A flush may take any; eviction leaves it its own; a temporary page is last. */
typedef enum SlotTaker
{
	FOR_FLUSH,
	FOR_DURABLE_PAGE,
	FOR_TEMPORARY_PAGE
} SlotTaker;

/* The lowest free slot, which keeps the file compact.  Else 0, and how long the file must be. */
SlotNo akv_shadow_take_slot(Shadow *shadow, SlotTaker taker, uint64_t *least_slots);

/* Gives back such a slot, whose write failed. */
void akv_shadow_return_slot(Shadow *shadow, SlotTaker taker, SlotNo slot);

/* The page's content has been written to such a slot. */
void akv_shadow_assign(Shadow *shadow, SlotTaker taker, PageNo page, SlotNo slot, uint32_t crc);

/*
 * Points a page at a copy of its slot, which was taken FOR_TEMPORARY_PAGE.  If the page has left
 * `from` meanwhile, this gives the copy back and returns false.
 */
bool akv_shadow_relocate(Shadow *shadow, PageNo page, SlotNo from, SlotNo to);

/* Adds a page for a flush's slot to `run`. */
AkvStatus akv_shadow_flush(Shadow *shadow, Disk *disk, DiskRun *run, const char *data, SlotNo slot,
						   uint32_t *crc);

/* Small commits that run side by side reserve the same slots; this covers them. */
#define SLACK_PAGES 16

static inline uint64_t
akv_free_slots(const Shadow *shadow)
{
	uint32_t busy = akv_get_shared(&shadow->busy_slots);
	uint32_t end = akv_get_shared(&shadow->slot_end);

	return end > busy ? end - busy : 0;
}

/* The slots that durable pages and the flush in flight have yet to take, however the flush ends. */
uint64_t akv_shadow_slots_due(const Shadow *shadow);

AkvStatus akv_shadow_fail_capacity(const Shadow *shadow, Disk *disk);

/* The last durable superblock. */
Superblock akv_shadow_stable(Shadow *shadow);

#endif
