/* See stream.h. */
#include "pager/stream.h"

#include <stdlib.h>

#include "util/crc.h"

/* Notes the pages from `page` on that have its owner and follow it in the file. */
static void
plan_run(Stream *stream, const Shadow *shadow, const uint32_t *frame_of, PageNo page)
{
	assert(akv_is_latched(&shadow->latch));

	const PageEntry *first = &shadow->entries[page];
	uint32_t most = AKV_MIN(STREAM_PAGES, shadow->page_end - page);
	uint32_t count = 0;

	do
		stream->crcs[count] = first[count].crc;
	while (++count < most && first[count].slot == first->slot + count &&
		   ((first[count].tag ^ first->tag) & PAGE_OWNER_MASK) == 0 &&
		   akv_get_shared(&frame_of[page + count]) == 0);
	stream->first_page = page;
	stream->first_slot = first->slot;
	stream->count = count;
}

static bool
has_page(const Stream *stream, const Shadow *shadow, PageNo page)
{
	const PageEntry *entry = &shadow->entries[page];
	uint32_t index = page - stream->first_page;

	return index < stream->count && entry->slot == stream->first_slot + index &&
		   entry->crc == stream->crcs[index];
}

/* A failure is left to the read of the one page, since it may lie in another. */
static void
read_run(Stream *stream, Disk *disk)
{
	Disk quiet = {.io = disk->io, .waiter = disk->waiter};

	if (stream->count > 1 && stream->bytes == NULL)
		stream->bytes = aligned_alloc(CACHE_LINE_BYTES, (size_t) STREAM_PAGES * AKV_PAGE_BYTES);
	if (stream->count == 1 || stream->bytes == NULL ||
		akv_disk_read(&quiet, stream->first_slot, stream->bytes,
					  (size_t) stream->count * AKV_PAGE_BYTES) != AKV_OK)
		stream->count = 0;
}

AkvStatus
akv_stream_read(Stream *stream, Shadow *shadow, Disk *disk, const uint32_t *frame_of, PageNo page,
				char *data)
{
	akv_latch(&shadow->latch);

	bool buffered = has_page(stream, shadow, page);

	/* Leaves that were added out of order have numbers that tell nothing of the next. */
	bool in_order = page == stream->last + 1;

	if (!buffered && in_order)
		plan_run(stream, shadow, frame_of, page);
	akv_unlatch(&shadow->latch);
	stream->last = page;
	if (!buffered && in_order)
	{
		read_run(stream, disk);
		buffered = stream->count > 0;
	}
	if (buffered)
	{
		uint32_t index = page - stream->first_page;

		memcpy(data, stream->bytes + (size_t) index * AKV_PAGE_BYTES, AKV_PAGE_BYTES);
		if (akv_crc(data, AKV_PAGE_BYTES) == stream->crcs[index])
			return AKV_OK;
	}
	return akv_shadow_read(shadow, disk, page, data);
}
