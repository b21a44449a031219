/* See blob.h. */
#include "pager/blob.h"

/* Bounds a stay inside the gate. */
#define PAGES_PER_STEP 128

AkvStatus
akv_blob_write_some(Pager *pager, BlobWriter *writer, AkvSlice value)
{
	BlobRef *blob = &writer->blob;

	for (int step = 0; step < PAGES_PER_STEP && blob->size < value.size; step++)
	{
		size_t bytes = AKV_MIN(value.size - blob->size, AKV_PAGE_BYTES);
		Page page;

		AKV_TRY(akv_shadow_reserve(pager->shadow, &pager->disk, 1, 0, false));
		AKV_TRY(akv_page_new(pager, OWNER_SET, &page));
		memcpy(page.data, (const char *) value.data + blob->size, bytes);
		akv_unpin(pager, &page);
		if (writer->last != 0)
			akv_shadow_link(pager->shadow, writer->last, page.number);
		else
			blob->first = page.number;
		writer->last = page.number;
		blob->size += (uint32_t) bytes;
	}
	return AKV_OK;
}

AkvStatus
akv_blob_check(Pager *pager, BlobRef blob, uint32_t owner)
{
	bool sound = blob.size > 0 && blob.size <= AKV_MAX_VALUE_BYTES;
	PageNo page = blob.first;

	for (uint32_t left = akv_blob_pages(blob); sound && left > 0; left--)
	{
		uint32_t tag = akv_page_tag(pager->shadow, page);

		sound = tag != 0 && !(tag & PAGE_NODE) && (owner == 0 || (tag & PAGE_OWNER_MASK) == owner);
		if (sound)
			page = akv_page_next(pager->shadow, page);

		/* Chains never join, so a loop can only lead back to the start. */
		sound = sound && page != blob.first;
	}

	/* In the version log, chains are strung together. */
	if (!sound || (owner != 0 && page != 0))
		return akv_fail(&pager->disk.error, AKV_CORRUPT,
						"the large value that starts at page %u is broken", blob.first);
	return AKV_OK;
}

AkvStatus
akv_blob_read(Pager *pager, BlobRef blob, char *to)
{
	PageNo number = blob.first;

	for (size_t done = 0; done < blob.size; done += AKV_PAGE_BYTES)
	{
		Page page;

		AKV_TRY(akv_pin(pager, number, PLAIN_PAGE, &page));
		memcpy(to + done, page.data, AKV_MIN(blob.size - done, AKV_PAGE_BYTES));
		akv_unpin(pager, &page);
		number = akv_page_next(pager->shadow, number);
	}
	return AKV_OK;
}

PageNo
akv_blob_retag(Pager *pager, BlobRef blob, uint32_t tag)
{
	PageNo last = 0;

	for (PageNo page = blob.first; page != 0; page = akv_page_next(pager->shadow, page))
	{
		akv_shadow_retag(pager->shadow, page, tag);
		last = page;
	}
	return last;
}
