/* See cache.h. */
#include "pager/cache.h"

/* After this many failed writes, one search for a frame stops trying dirty ones. */
#define MAX_FAILED_WRITES 3

#define FRAMES_PER_HUGE_PAGE (HUGE_PAGE_BYTES / AKV_PAGE_BYTES)

void
akv_cache_lay_out(Cache *cache, Region *region, uint32_t frames, uint32_t pages, uint32_t clients)
{
	cache->frame_count = frames;
	cache->page_count = pages;
	cache->frames = akv_carve_array(region, Frame, frames + 1);
	cache->frame_of = akv_carve_array(region, uint32_t, pages);
	cache->pins = akv_carve_array(region, Pins, clients);
	cache->free_frames = akv_carve_array(region, uint32_t, frames);
	cache->data = akv_carve(region, (size_t) frames * AKV_PAGE_BYTES);
}

static uint32_t
kind_of(uint32_t tag)
{
	return (tag & PAGE_NODE) ? tag & (PAGE_NODE | PAGE_OWNER_MASK) : PLAIN_PAGE;
}

/* ---- Frame locks and pins ---- */

static bool
try_lock(Frame *frame)
{
	uint32_t sequence = akv_get_shared(&frame->lock);

	return sequence % 2 == 0 && akv_cas(&frame->lock, sequence, sequence + 1);
}

static void
lock(Frame *frame)
{
	for (unsigned round = 0; !try_lock(frame);)
		akv_back_off(&round);
}

static void
unlock(Frame *frame)
{
	akv_page_unlock(&(Page){.frame = frame});
}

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
akv_unpin_all(Pager *pager)
{
	for (int pin = 0; pin < MAX_PINS; pin++)
		akv_set_shared(&pager->pins->frames[pin], 0);
	pager->pinned = 0;
}

/* ---- Finding a frame ---- */

/* Unlocks a frame that has no page.  If someone still looks at it, the clock finds it later. */
static void
release_frame(Cache *cache, uint32_t number)
{
	Frame *frame = &cache->frames[number];
	bool idle = !is_pinned(cache, number);

	akv_set_shared(&frame->state, idle ? FRAME_LISTED : FRAME_CLEAN);
	akv_set_shared(&frame->referenced, false);
	unlock(frame);
	if (!idle)
		return;
	akv_latch(&cache->free_latch);
	cache->free_frames[cache->free_count++] = number;
	akv_unlatch(&cache->free_latch);
}

/* Prefers frames freed lately to untouched ones, which cost a page fault.  0 if there is none. */
static uint32_t
take_free_frame(Cache *cache)
{
	uint32_t number = 0;
	bool starts_huge_page = false;

	akv_latch(&cache->free_latch);
	if (cache->free_count > 0)
		number = cache->free_frames[--cache->free_count];
	else if (cache->touched < cache->frame_count)
	{
		/* The first waits for the second: a store that stays small is not worth the memory. */
		starts_huge_page = cache->touched > 0 && cache->touched % FRAMES_PER_HUGE_PAGE == 0;
		number = ++cache->touched;
		akv_set_shared(&cache->frames[number].state, FRAME_LISTED);
	}
	akv_unlatch(&cache->free_latch);
	if (number == 0)
		return 0;
	if (starts_huge_page)
	{
		akv_region_make_huge(cache->data);
		akv_region_make_huge(akv_frame_data(cache, number));
		akv_region_make_huge(&cache->frames[number]);
		akv_region_make_huge(&cache->frame_of[AKV_MIN(number, cache->page_count - 1)]);
	}
	lock(&cache->frames[number]);
	if (!is_pinned(cache, number))
		return number;

	/* A pin on its way to failing must not find the frame given back to its page, half loaded. */
	release_frame(cache, number);
	return 0;
}

typedef struct Search
{
	AkvStatus failure;
	int failed_writes[2]; /* of temporary pages, of durable ones */
	bool flush_will_help; /* by giving back frames or slots */
} Search;

/* Empties a locked frame if it can. */
static bool
evict(Pager *pager, uint32_t number, Search *search)
{
	Cache *cache = pager->cache;
	Frame *frame = &cache->frames[number];

	search->flush_will_help |= frame->state == FRAME_CUT;
	if (frame->state == FRAME_CUT || frame->state == FRAME_LISTED || is_pinned(cache, number))
		return false;
	if (frame->state == FRAME_DIRTY)
	{
		bool durable = (akv_page_tag(pager->shadow, frame->page) & PAGE_DURABLE) != 0;

		if (search->failed_writes[durable] >= MAX_FAILED_WRITES)
			return false;

		AkvStatus status = akv_shadow_write(pager->shadow, &pager->disk, frame->page,
											akv_frame_data(cache, number));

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
		else if (try_lock(frame))
		{
			if (evict(pager, number, search))
				return number;
			unlock(frame);
		}
	}
	return 0;
}

/* Gives a locked frame that has no page. */
static AkvStatus
claim_frame(Pager *pager, uint32_t *number)
{
	for (unsigned round = 0;; akv_back_off(&round))
	{
		/* Asked first, since the flush may end just after a write has failed for want of it. */
		Search search = {.flush_will_help = akv_get_shared(&pager->shadow->releasing) > 0};

		*number = take_free_frame(pager->cache);
		if (*number == 0)
			*number = turn_clock(pager, &search, true);

		/* Giving up may poison the store, so a page in use is the lesser loss. */
		if (*number == 0 && search.failure != AKV_OK)
			*number = turn_clock(pager, &search, false);
		if (*number != 0)
			return AKV_OK;
		if (search.failure != AKV_OK && !search.flush_will_help)
			return search.failure;
	}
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

/* `source` is the page whose bytes have just been put into the node. */
static AkvStatus
vet(Pager *pager, PageNo number, PageNo source, char *data)
{
	if ((akv_page_tag(pager->shadow, source) & PAGE_TRUSTED) || pager->vet_node(data))
		return AKV_OK;
	return akv_fail(&pager->disk.error, AKV_CORRUPT, "page %u is not a sound tree node", number);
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
		return akv_fail(&pager->disk.error, AKV_CORRUPT, "page %u lacks the patch for page %u",
						patch_page, frame->page);
	akv_set_shared(&frame->changes, lines);
	return vet(pager, frame->page, patch_page, data);
}

static AkvStatus
read_page(Pager *pager, Frame *frame, char *data)
{
	PageNo patch_page = akv_page_patch(pager->shadow, frame->page);

	AKV_TRY(akv_shadow_read(pager->shadow, &pager->disk, frame->page, data));
	if (frame->kind != PLAIN_PAGE)
		AKV_TRY(vet(pager, frame->page, frame->page, data));
	return patch_page != 0 ? apply_patch(pager, frame, patch_page, data) : AKV_OK;
}

/* AKV_AGAIN if another client got there first. */
static AkvStatus
load(Pager *pager, PageNo number, uint32_t kind, Page *page)
{
	Cache *cache = pager->cache;
	uint32_t claimed;

	AKV_TRY(claim_frame(pager, &claimed));

	Frame *frame = &cache->frames[claimed];
	AkvStatus status = AKV_AGAIN;

	label_frame(frame, number, kind, FRAME_CLEAN);
	if (akv_cas(&cache->frame_of[number], 0, claimed))
	{
		akv_count(&pager->pins->misses);
		status = read_page(pager, frame, akv_frame_data(cache, claimed));
		if (status == AKV_OK)
		{
			akv_pin_frame(pager, claimed, number, page);
			unlock(frame);
			return AKV_OK;
		}
		akv_set_shared(&cache->frame_of[number], 0);
	}
	akv_set_shared(&frame->page, 0);
	release_frame(cache, claimed);
	return status;
}

AkvStatus
akv_pin_slowly(Pager *pager, PageNo number, uint32_t kind, Page *page)
{
	uint32_t tag = akv_page_tag(pager->shadow, number);

	if (tag == 0 || kind_of(tag) != kind)
		return akv_fail(&pager->disk.error, AKV_CORRUPT,
						"page %u is not what the page that refers to it expects", number);
	for (unsigned round = 0;; akv_back_off(&round))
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
		release_frame(cache, claimed);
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
	lock(old);
	if (old->page == page->number && old->state == FRAME_CUT)
	{
		memcpy(akv_frame_data(cache, copy), page->data, AKV_PAGE_BYTES);
		(void) akv_shadow_touch(pager->shadow, page->number);
		label_frame(&cache->frames[copy], page->number, old->kind, FRAME_DIRTY);
		akv_set_shared(&cache->frame_of[page->number], copy);
		akv_set_shared(&old->page, 0);
		unlock(&cache->frames[copy]);
	}
	else
		release_frame(cache, copy);
	unlock(old);
	return AKV_OK;
}

AkvStatus
akv_page_lock(Pager *pager, Page *page)
{
	for (;;)
	{
		Frame *frame = page->frame;
		uint32_t kind = frame->kind;

		lock(frame);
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

		unlock(frame);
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
	Cache *cache = pager->cache;
	uint32_t current;

	while ((current = akv_get_shared(&cache->frame_of[number])) != 0)
	{
		Frame *frame = &cache->frames[current];

		lock(frame);

		bool ours = frame->page == number;

		if (ours)
		{
			akv_set_shared(&cache->frame_of[number], 0);
			akv_set_shared(&frame->page, 0);
		}
		if (ours && frame->state != FRAME_CUT)
			release_frame(cache, current);
		else
			unlock(frame);
	}
	akv_shadow_free(pager->shadow, number);
}

PageNo
akv_chain_free_some(Pager *pager, PageNo first, uint32_t most)
{
	for (; first != 0 && most > 0; most--)
	{
		PageNo next = akv_page_next(pager->shadow, first);

		akv_page_free(pager, first);
		first = next;
	}
	return first;
}

/* ---- Persisting ---- */

static Lines
changes_of(const Frame *frame, PageNo number)
{
	bool dirty =
		akv_get_shared(&frame->page) == number && akv_get_shared(&frame->state) == FRAME_DIRTY;

	return dirty ? akv_get_shared(&frame->changes) : ALL_LINES;
}

Lines
akv_page_changes(const Pager *pager, PageNo number)
{
	return changes_of(&pager->cache->frames[akv_frame_of(pager, number)], number);
}

size_t
akv_page_save_patch(Pager *pager, PageNo number, const Page *patch_page, size_t used)
{
	uint32_t current = akv_frame_of(pager, number);
	Frame *frame = &pager->cache->frames[current];

	if (current == 0 || !try_lock(frame))
		return 0;

	Lines changes = changes_of(frame, number);
	bool saved = used + akv_patch_bytes(changes) <= AKV_PAGE_BYTES &&
				 akv_shadow_patch(pager->shadow, number, frame->base, patch_page->number);

	if (saved)
	{
		akv_patch_write(patch_page->data + used, number, changes,
						akv_frame_data(pager->cache, current));
		akv_set_shared(&frame->state, FRAME_CLEAN);
	}
	unlock(frame);
	return saved ? akv_patch_bytes(changes) : 0;
}

void
akv_cache_cut(Cache *cache, Cut *cut)
{
	for (uint32_t i = 0; i < cut->count; i++)
	{
		const TableRecord *record = &cut->records[i];

		if (record->entry.tag == 0 || record->entry.slot != 0)
			continue;
		cut->frames[i] = cache->frame_of[record->page];
		akv_set_shared(&cache->frames[cut->frames[i]].state, FRAME_CUT);
	}
}

/* Writes the frames of records from `first` on, a run's worth, and says where it stopped. */
static AkvStatus
write_frames(Pager *pager, Cut *cut, uint32_t first, uint32_t *end)
{
	uint32_t pages = 0;

	for (*end = first; *end < cut->count && pages < RUN_SLOTS; ++*end)
	{
		PageEntry *entry = &cut->records[*end].entry;

		if (cut->frames[*end] == 0)
			continue;
		AKV_TRY(akv_shadow_take(pager->shadow, &pager->disk, &entry->slot));
		AKV_TRY(akv_shadow_flush(pager->shadow, &pager->disk, &cut->run,
								 akv_frame_data(pager->cache, cut->frames[*end]), entry->slot,
								 &entry->crc));
		pages++;
	}
	return akv_disk_drain(&pager->disk, &cut->run);
}

static void
give_back(Pager *pager, uint32_t number, const PageEntry *entry, bool written)
{
	Frame *frame = &pager->cache->frames[number];

	lock(frame);
	if (frame->page == 0)
	{
		release_frame(pager->cache, number);
		return;
	}
	if (written)
		akv_shadow_assign(pager->shadow, frame->page, entry->slot, entry->crc);
	akv_set_shared(&frame->changes, written ? 0 : ALL_LINES);
	akv_set_shared(&frame->state, written ? FRAME_CLEAN : FRAME_DIRTY);
	unlock(frame);
}

AkvStatus
akv_cache_flush(Pager *pager, Cut *cut)
{
	AkvStatus status = AKV_OK;

	for (uint32_t i = 0, written_end = 0; i < cut->count; i++)
	{
		if (i == written_end && status == AKV_OK)
			status = write_frames(pager, cut, i, &written_end);
		if (cut->frames[i] != 0)
			give_back(pager, cut->frames[i], &cut->records[i].entry, status == AKV_OK);
	}
	return status;
}
