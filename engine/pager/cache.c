/* See cache.h. */
#include "pager/cache.h"

/* After this many failed writes, one search for a frame stops trying dirty ones. */
#define MAX_FAILED_WRITES 3

#define FRAMES_PER_HUGE_PAGE (HUGE_PAGE_BYTES / AKV_PAGE_BYTES)
#define MAX_WARM_HUGE_PAGES 16

void
akv_cache_lay_out(Cache *cache, Region *region, uint32_t frames, uint32_t pages, uint32_t clients)
{
	cache->frame_count = frames;
	cache->page_count = pages;
	cache->frames = akv_carve_array(region, Frame, frames + 1);
	cache->frame_of = akv_carve_array(region, uint32_t, pages);
	cache->pins = akv_carve_array(region, Pins, clients);
	cache->free_links = akv_carve_array(region, struct cds_hlist_node, frames + 1);
	cache->written = akv_carve_array(region, Written, frames + 1);
	cache->data = akv_carve(region, (size_t) frames * AKV_PAGE_BYTES);
}

void
akv_cache_make_huge(Pager *pager)
{
	Cache *cache = pager->cache;
	const AkvWaitHooks *hooks = &pager->disk.waiter.hooks;
	uint32_t ahead = akv_get_shared(&cache->touched) + FRAMES_PER_HUGE_PAGE;

	assert(!akv_is_inside(&pager->stay));
	pager->wants_huge_pages = false;
	for (;;)
	{
		uint32_t done = akv_get_shared(&cache->huge_pages);
		uint32_t frame = done * FRAMES_PER_HUGE_PAGE + 1;

		if (frame > AKV_MIN(ahead, cache->frame_count))
			return;
		if (!akv_cas(&cache->huge_pages, done, done + 1))
			continue;
		akv_region_make_huge(akv_frame_data(cache, frame));
		akv_region_make_huge(&cache->frames[frame]);
		akv_region_make_huge(&cache->frame_of[AKV_MIN(frame, cache->page_count - 1)]);
		if (hooks->cache_grew != NULL)
			hooks->cache_grew(hooks->argument);
	}
}

void
akv_cache_warm(Cache *cache)
{
	uint32_t used = akv_get_shared(&cache->huge_pages);
	uint32_t end = AKV_MIN(used + AKV_MIN(used / 2, MAX_WARM_HUGE_PAGES),
						   cache->frame_count / FRAMES_PER_HUGE_PAGE);

	/* The one that clients will ask for next may be theirs before it is ready. */
	for (; cache->warm_pages < end; cache->warm_pages++)
		if (cache->warm_pages > akv_get_shared(&cache->huge_pages))
			akv_region_make_huge(
				akv_frame_data(cache, cache->warm_pages * FRAMES_PER_HUGE_PAGE + 1));
}

static uint32_t
kind_of(uint32_t tag)
{
	return (tag & PAGE_NODE) ? tag & (PAGE_NODE | PAGE_OWNER_MASK) : PLAIN_PAGE;
}

/* ---- Pins ---- */

static bool
is_pinned(Cache *cache, uint32_t frame)
{
	uint32_t clients = akv_get_shared(&cache->pins_end);

	for (uint32_t client = 0; client < clients; client++)
		for (int pin = 0; pin < MAX_PINS; pin++)
			if (akv_get_shared(&cache->pins[client].frames[pin]) == frame)
				return true;
	return false;
}

void
akv_unpin_except(Pager *pager, unsigned kept)
{
	pager->pinned &= kept;
	for (int pin = 0; pin < MAX_PINS; pin++)
		if (!(pager->pinned & 1U << pin))
			akv_set_shared(&pager->pins->frames[pin], 0);
}

/* ---- Finding a frame ---- */

void
akv_frame_release(Cache *cache, uint32_t number)
{
	Frame *frame = &cache->frames[number];
	bool idle = !is_pinned(cache, number);

	akv_set_shared(&frame->state, idle ? FRAME_LISTED : FRAME_CLEAN);
	akv_set_shared(&frame->referenced, false);
	akv_frame_unlock(frame);
	if (!idle)
		return;
	akv_latch(&cache->free_latch);
	cds_hlist_add_head(&cache->free_links[number], &cache->free_frames);
	akv_set_shared(&cache->free_count, cache->free_count + 1);
	akv_unlatch(&cache->free_latch);
}

/* Prefers frames freed lately to untouched ones, which cost a page fault.  0 if there is none. */
static uint32_t
take_free_frame(Pager *pager)
{
	Cache *cache = pager->cache;
	uint32_t number = 0;

	akv_latch(&cache->free_latch);
	if (cache->free_frames.next != NULL)
	{
		number = (uint32_t) (cache->free_frames.next - cache->free_links);
		cds_hlist_del(&cache->free_links[number]);
		akv_set_shared(&cache->free_count, cache->free_count - 1);
	}
	else if (cache->touched < cache->frame_count)
	{
		/* The first waits for the second: a store that stays small is not worth the memory. */
		pager->wants_huge_pages |= cache->touched > 0 && cache->touched % FRAMES_PER_HUGE_PAGE == 0;
		number = akv_add(&cache->touched, 1);
		akv_set_shared(&cache->frames[number].state, FRAME_LISTED);
	}
	akv_unlatch(&cache->free_latch);
	if (number == 0)
		return 0;
	akv_frame_lock(&cache->frames[number]);
	if (!is_pinned(cache, number))
		return number;

	/* A pin on its way to failing must not find the frame given back to its page, half loaded. */
	akv_frame_release(cache, number);
	return 0;
}

typedef struct Search
{
	AkvStatus failure;
	int failed_writes[2]; /* of temporary pages, of durable ones */
	bool flush_will_help; /* by giving back frames or slots */
} Search;

/* Writes a locked frame that is dirty, or belongs to the cut. */
static AkvStatus
write_out(Pager *pager, uint32_t number, SlotTaker taker)
{
	Frame *frame = &pager->cache->frames[number];
	Written place;

	pager->stay.work += WORK_PER_TRANSFER;
	AKV_TRY(akv_space_write(pager->shadow, &pager->disk, taker,
							akv_frame_data(pager->cache, number), &place.slot, &place.crc));
	if (taker == FOR_FLUSH)
		pager->cache->written[number] = place;
	if (taker == FOR_FLUSH && frame->page != 0)
		akv_cache_leave_cut(pager);
	if (frame->page != 0)
		akv_shadow_assign(pager->shadow, taker, frame->page, place.slot, place.crc);
	akv_set_shared(&frame->state, FRAME_CLEAN);
	return AKV_OK;
}

/* Empties a locked frame if it can. */
static bool
evict(Pager *pager, uint32_t number, Search *search)
{
	Cache *cache = pager->cache;
	Frame *frame = &cache->frames[number];

	search->flush_will_help |= frame->state == FRAME_CUT;
	if (frame->flushing || frame->state == FRAME_LISTED || is_pinned(cache, number))
		return false;
	if (frame->state != FRAME_CLEAN)
	{
		bool cut = frame->state == FRAME_CUT;
		bool durable = cut || (akv_page_tag(pager->shadow, frame->page) & PAGE_DURABLE) != 0;
		SlotTaker taker = durable ? FOR_DURABLE_PAGE : FOR_TEMPORARY_PAGE;

		if (search->failed_writes[durable] >= MAX_FAILED_WRITES)
			return false;

		AkvStatus status = write_out(pager, number, cut ? FOR_FLUSH : taker);

		if (status != AKV_OK)
		{
			search->failure = status;
			search->failed_writes[durable]++;
			return false;
		}
	}
	if (frame->page != 0)
		akv_set_shared(&cache->frame_of[frame->page], 0);
	akv_set_shared(&frame->page, 0);
	return true;
}

/* Two turns of the clock: the first may only clear `referenced`. */
static uint32_t
turn_clock(Pager *pager, Search *search, bool spare_referenced)
{
	Cache *cache = pager->cache;

	for (uint64_t step = 0; step < 2 * (uint64_t) cache->frame_count; step++)
	{
		uint32_t number = akv_add(&cache->hand, 1) % cache->frame_count + 1;
		Frame *frame = &cache->frames[number];

		if (spare_referenced && akv_get_shared(&frame->referenced))
			akv_set_shared(&frame->referenced, false);
		else if (akv_frame_try_lock(frame))
		{
			if (evict(pager, number, search))
				return number;
			akv_frame_unlock(frame);
		}
	}
	return 0;
}

/* Gives a locked frame that has no page. */
static AkvStatus
claim_frame(Pager *pager, uint32_t *number)
{
	for (unsigned round = 0;;)
	{
		/* Asked first, since the flush may end just after a write has failed for want of it. */
		Search search = {.flush_will_help = akv_get_shared(&pager->shadow->releasing) > 0};

		*number = take_free_frame(pager);
		if (*number == 0)
			*number = turn_clock(pager, &search, true);

		/* Giving up may poison the store, so a page in use is the lesser loss. */
		if (*number == 0 && search.failure != AKV_OK)
			*number = turn_clock(pager, &search, false);
		if (*number != 0)
			return AKV_OK;
		if (search.failure != AKV_OK && !search.flush_will_help)
			return search.failure;
		if (!akv_wait_round(&pager->disk.waiter, AKV_WAIT_FRAME, &round))
			return akv_fail_cancelled(&pager->disk.error);
	}
}

/* The stream's last frame, locked and emptied, unless there are free ones or it has found a use. */
static uint32_t
reclaim_stream_frame(Pager *pager)
{
	Cache *cache = pager->cache;
	uint32_t number = pager->stream.frame;
	Frame *frame = &cache->frames[number];

	if (number == 0 || akv_get_shared(&cache->touched) < cache->frame_count ||
		akv_get_shared(&cache->free_count) > 0 || akv_get_shared(&frame->referenced) ||
		!akv_frame_try_lock(frame))
		return 0;
	if (frame->state == FRAME_CLEAN && frame->page == pager->stream.last &&
		evict(pager, number, &(Search){0}))
		return number;
	akv_frame_unlock(frame);
	return 0;
}

static void
label_frame(Frame *frame, PageNo page, uint32_t kind, FrameState state)
{
	frame->kind = kind;
	akv_set_shared(&frame->changes, state == FRAME_CLEAN ? 0 : ALL_LINES);
	akv_set_shared(&frame->state, state);
	akv_set_shared(&frame->referenced, true);
	akv_set_shared(&frame->page, page);
}

/* ---- Pages ---- */

/* `source` is the page whose bytes were put into the node last. */
static AkvStatus
vet(Pager *pager, PageNo number, PageNo source, char *data)
{
	if (akv_page_tag(pager->shadow, source) & PAGE_TRUSTED)
		return AKV_OK;

	/* The checksum shows that these are the bytes that were checked before. */
	bool checked = (akv_page_tag(pager->shadow, number) & PAGE_VETTED) != 0;

	if (!pager->vet_node(data, checked))
		return akv_fail_page(&pager->disk, number, "page %u is not a sound tree node", number);
	if (!checked)
		akv_shadow_note_vetted(pager->shadow, number);
	return AKV_OK;
}

static AkvStatus
apply_patch(Pager *pager, Frame *frame, PageNo patch_page, char *data)
{
	Lines lines;
	Page page;

	AKV_TRY(akv_pin(pager, patch_page, PLAIN_PAGE, &page));

	bool found = akv_patch_apply(page.data, frame->page, data, &lines);

	akv_unpin(pager, &page);
	if (!found)
		return akv_fail_page(&pager->disk, patch_page, "page %u lacks the patch for page %u",
							 patch_page, frame->page);
	akv_set_shared(&frame->changes, lines);
	return vet(pager, frame->page, patch_page, data);
}

static AkvStatus
read_page(Pager *pager, Frame *frame, bool streamed, char *data)
{
	PageNo patch_page = akv_page_patch(pager->shadow, frame->page);

	AKV_TRY(streamed ? akv_stream_read(&pager->stream, pager->shadow, &pager->disk,
									   pager->cache->frame_of, frame->page, data)
					 : akv_shadow_read(pager->shadow, &pager->disk, frame->page, data));

	/*
	 * Vetting the patched node is enough, and a patch from before the restart always causes that.
	 */
	if (frame->kind != PLAIN_PAGE &&
		(patch_page == 0 || (akv_page_tag(pager->shadow, patch_page) & PAGE_TRUSTED)))
		AKV_TRY(vet(pager, frame->page, frame->page, data));
	return patch_page != 0 ? apply_patch(pager, frame, patch_page, data) : AKV_OK;
}

/* Only for the page's loader, who keeps everyone else from reading it with better luck. */
static void
give_up(Pager *pager, PageNo number)
{
	if ((akv_page_tag(pager->shadow, number) & PAGE_OWNER_MASK) < OWNER_KEYSPACES ||
		akv_shadow_is_given_up(pager->shadow, number))
		return;
	akv_shadow_give_up(pager->shadow, number);
	pager->disk.damaged_page = number;
	pager->given_up++;
}

/* AKV_AGAIN if another client got there first. */
static AkvStatus
load(Pager *pager, PageNo number, uint32_t kind, Page *page)
{
	Cache *cache = pager->cache;
	bool streamed = pager->stream.on && kind != PLAIN_PAGE;
	uint32_t claimed = streamed ? reclaim_stream_frame(pager) : 0;

	if (claimed == 0)
		AKV_TRY(claim_frame(pager, &claimed));

	Frame *frame = &cache->frames[claimed];
	AkvStatus status = AKV_AGAIN;

	label_frame(frame, number, kind, FRAME_CLEAN);
	if (akv_cas(&cache->frame_of[number], 0, claimed))
	{
		akv_count(&pager->pins->misses);
		pager->stay.work += WORK_PER_TRANSFER;
		status = read_page(pager, frame, streamed, akv_frame_data(cache, claimed));
		if (status == AKV_OK)
		{
			if (streamed)
			{
				pager->stream.frame = claimed;
				akv_set_shared(&frame->referenced, false);
			}
			akv_pin_frame(pager, claimed, number, page);
			akv_frame_unlock(frame);
			return AKV_OK;
		}
		if (status == AKV_CORRUPT && pager->gives_up)
			give_up(pager, number);
		akv_set_shared(&cache->frame_of[number], 0);
	}
	akv_set_shared(&frame->page, 0);
	akv_frame_release(cache, claimed);
	return status;
}

AkvStatus
akv_pin_slowly(Pager *pager, PageNo number, uint32_t kind, Page *page)
{
	uint32_t tag = akv_page_tag(pager->shadow, number);

	if (tag == 0 || kind_of(tag) != kind)
		return akv_fail_page(&pager->disk, number,
							 "page %u is not what the page that refers to it expects", number);
	for (unsigned round = 0;;)
	{
		uint32_t frame = akv_get_shared(&pager->cache->frame_of[number]);

		if (frame == 0)
		{
			AkvStatus status = load(pager, number, kind, page);

			if (status != AKV_AGAIN)
				return status;
			continue;
		}
		akv_pin_frame(pager, frame, number, page);
		if (akv_get_shared(&page->frame->lock) % 2 == 0 &&
			akv_get_shared(&page->frame->page) == number)
		{
			akv_set_shared(&page->frame->referenced, true);
			akv_count(&pager->pins->hits);
			return AKV_OK;
		}
		akv_unpin(pager, page);
		if (!akv_wait_round(&pager->disk.waiter, AKV_WAIT_FRAME, &round))
			return akv_fail_cancelled(&pager->disk.error);
	}
}

AkvStatus
akv_page_new(Pager *pager, uint32_t tag, Page *page)
{
	Cache *cache = pager->cache;
	uint32_t claimed;
	PageNo number;

	AKV_TRY(claim_frame(pager, &claimed));

	AkvStatus status = akv_shadow_allocate(pager->shadow, &pager->disk, tag, &number);

	if (status != AKV_OK)
	{
		akv_frame_release(cache, claimed);
		return status;
	}
	memset(akv_frame_data(cache, claimed), 0, AKV_PAGE_BYTES);
	label_frame(&cache->frames[claimed], number, kind_of(tag), FRAME_DIRTY);
	akv_set_shared(&cache->frame_of[number], claimed);
	akv_pin_frame(pager, claimed, number, page);
	akv_page_unlock(page);
	return AKV_OK;
}

/*
 * Moves a page from a frame of the cut to a copy, unless that has become needless.  The copy's
 * frame is found first: that may wait for the flush, which needs the old frame's lock.
 */
static AkvStatus
move_off_cut(Pager *pager, const Page *page)
{
	Cache *cache = pager->cache;
	Frame *old = page->frame;
	uint32_t copy;

	AKV_TRY(claim_frame(pager, &copy));
	akv_frame_lock(old);
	if (old->page == page->number && old->state == FRAME_CUT)
	{
		memcpy(akv_frame_data(cache, copy), page->data, AKV_PAGE_BYTES);
		akv_cache_leave_cut(pager);
		(void) akv_shadow_touch(pager->shadow, page->number);
		label_frame(&cache->frames[copy], page->number, old->kind, FRAME_DIRTY);
		akv_set_shared(&cache->frame_of[page->number], copy);
		akv_set_shared(&old->page, 0);
		akv_frame_unlock(&cache->frames[copy]);
	}
	else
		akv_frame_release(cache, copy);
	akv_frame_unlock(old);
	return AKV_OK;
}

AkvStatus
akv_page_lock(Pager *pager, Page *page)
{
	assert(akv_is_pinned(pager, page));
	for (;;)
	{
		Frame *frame = page->frame;
		uint32_t kind = frame->kind;

		akv_frame_lock(frame);
		if (caa_likely(frame->page == page->number && frame->state != FRAME_CUT))
		{
			if (frame->state == FRAME_CLEAN)
			{
				frame->base = akv_shadow_touch(pager->shadow, page->number);
				if (frame->base == 0)
					akv_set_shared(&frame->changes, ALL_LINES);
				akv_set_shared(&frame->state, FRAME_DIRTY);
			}
			return AKV_OK;
		}

		bool moved = frame->page != page->number;

		akv_frame_unlock(frame);
		if (!moved)
			AKV_TRY(move_off_cut(pager, page));
		akv_unpin(pager, page);
		AKV_TRY(akv_pin(pager, page->number, kind, page));
	}
}

void
akv_page_note_changes(const Page *page, const char *to, AkvSlice from)
{
	Lines changes = page->frame->changes;

	for (size_t done = 0, piece; done < from.size; done += piece)
	{
		size_t offset = (size_t) (to - page->data) + done;
		Lines line = BIT_OF(offset / LINE_BYTES);

		piece = AKV_MIN(from.size - done, LINE_BYTES - offset % LINE_BYTES);
		if (!(changes & line) && memcmp(to + done, (const char *) from.data + done, piece) != 0)
			changes |= line;
	}
	akv_set_shared(&page->frame->changes, akv_patch_pays(changes) ? changes : ALL_LINES);
}

void
akv_page_free(Pager *pager, PageNo number)
{
	assert(akv_is_inside(&pager->stay));

	Cache *cache = pager->cache;
	uint32_t current;

	while ((current = akv_get_shared(&cache->frame_of[number])) != 0)
	{
		Frame *frame = &cache->frames[current];

		akv_frame_lock(frame);

		bool ours = frame->page == number;

		if (ours && frame->state == FRAME_CUT)
			akv_cache_leave_cut(pager);
		if (ours)
		{
			akv_set_shared(&cache->frame_of[number], 0);
			akv_set_shared(&frame->page, 0);
		}
		if (ours && frame->state != FRAME_CUT)
			akv_frame_release(cache, current);
		else
			akv_frame_unlock(frame);
	}
	akv_shadow_free(pager->shadow, number);
}
