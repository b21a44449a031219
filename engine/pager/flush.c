/* See flush.h. */
#include "pager/flush.h"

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

	if (current == 0 || !akv_frame_try_lock(frame))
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
	akv_frame_unlock(frame);
	return saved ? akv_patch_bytes(changes) : 0;
}

void
akv_cache_cut(Pager *pager, Cut *cut)
{
	Cache *cache = pager->cache;
	uint32_t pages = 0;

	assert(akv_is_alone(&pager->stay));
	for (uint32_t i = 0; i < cut->count; i++)
	{
		const TableRecord *record = &cut->records[i];

		if (record->entry.tag == 0 || record->entry.slot != 0)
			continue;
		cut->frames[i] = cache->frame_of[record->page];
		akv_set_shared(&cache->frames[cut->frames[i]].state, FRAME_CUT);
		pages++;
	}
	akv_add(&pager->shadow->cut_pages, pages);
}

/* Keeps a record's frame from eviction.  If that has written it already, fills the record in. */
static bool
claim(Cache *cache, Cut *cut, uint32_t record)
{
	uint32_t number = cut->frames[record];
	Frame *frame = &cache->frames[number];

	if (number == 0)
		return false;
	akv_frame_lock(frame);
	frame->flushing = frame->state == FRAME_CUT;
	if (!frame->flushing)
	{
		cut->records[record].entry.slot = cache->written[number].slot;
		cut->records[record].entry.crc = cache->written[number].crc;
		cut->frames[record] = 0;
	}
	akv_frame_unlock(frame);
	return cut->frames[record] != 0;
}

/* Writes the frames of records from `first` on, a run's worth, and says where it stopped. */
static AkvStatus
write_frames(Pager *pager, Cut *cut, uint32_t first, uint32_t *end)
{
	uint32_t pages_left = AKV_MIN(RUN_SLOTS, AKV_CEIL_DIV(pager->cache->frame_count, 4));

	for (*end = first; *end < cut->count && pages_left > 0; ++*end)
	{
		PageEntry *entry = &cut->records[*end].entry;

		if (!claim(pager->cache, cut, *end))
			continue;
		AKV_TRY(akv_space_take(pager->shadow, &pager->disk, FOR_FLUSH, &entry->slot));
		AKV_TRY(akv_shadow_flush(pager->shadow, &pager->disk, &cut->run,
								 akv_frame_data(pager->cache, cut->frames[*end]), entry->slot,
								 &entry->crc));
		pages_left--;
	}
	return akv_disk_drain(&pager->disk, &cut->run);
}

static void
give_back(Pager *pager, uint32_t number, const PageEntry *entry, bool written)
{
	Frame *frame = &pager->cache->frames[number];

	akv_frame_lock(frame);
	frame->flushing = false;
	if (frame->page == 0)
	{
		akv_frame_release(pager->cache, number);
		return;
	}
	akv_cache_leave_cut(pager);
	if (written)
		akv_shadow_assign(pager->shadow, FOR_FLUSH, frame->page, entry->slot, entry->crc);
	akv_set_shared(&frame->changes, written ? 0 : ALL_LINES);
	akv_set_shared(&frame->state, written ? FRAME_CLEAN : FRAME_DIRTY);
	akv_frame_unlock(frame);
}

AkvStatus
akv_cache_flush(Pager *pager, Cut *cut)
{
	AkvStatus status = AKV_OK;

	for (uint32_t i = 0, written_end = 0; i < cut->count; i++)
	{
		if (i == written_end && status == AKV_OK)
			status = write_frames(pager, cut, i, &written_end);
		if (status == AKV_OK ? cut->frames[i] != 0 : claim(pager->cache, cut, i))
			give_back(pager, cut->frames[i], &cut->records[i].entry, status == AKV_OK);
	}
	return status;
}
