/* See blob.h. */
#include "pager/blob.h"

AkvStatus
akv_blob_write_some(Pager *pager, BlobWriter *writer, AkvSlice value)
{
	BlobRef *blob = &writer->blob;

	for (int step = 0; step < BLOB_PAGES_PER_STAY && blob->size < value.size; step++)
	{
		size_t bytes = AKV_MIN(value.size - blob->size, AKV_PAGE_BYTES);
		Page page;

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

static AkvStatus
fail_broken(Pager *pager, BlobRef blob)
{
	return akv_fail_page(&pager->disk, blob.first,
						 "the large value that starts at page %u is broken", blob.first);
}

AkvStatus
akv_blob_start(Pager *pager, BlobRef blob, uint32_t owner, BlobWalk *walk)
{
	if (blob.size == 0 || blob.size > AKV_MAX_VALUE_BYTES ||
		akv_blob_pages(blob) > akv_get_shared(&pager->shadow->page_end))
		return fail_broken(pager, blob);
	*walk = (BlobWalk){blob, owner, blob.first, akv_blob_pages(blob)};
	return AKV_OK;
}

AkvStatus
akv_blob_step(Pager *pager, BlobWalk *walk)
{
	uint32_t tag = akv_page_tag(pager->shadow, walk->next);

	assert(walk->left > 0);
	if (tag == 0 || (tag & PAGE_NODE) ||
		(walk->owner != 0 && (tag & PAGE_OWNER_MASK) != walk->owner))
		return fail_broken(pager, walk->blob);
	walk->next = akv_page_next(pager->shadow, walk->next);
	walk->left--;

	/* Chains never join, so a loop leads back to the start.  The version log strings them up. */
	if (walk->next == walk->blob.first || (walk->left == 0 && walk->owner != 0 && walk->next != 0))
		return fail_broken(pager, walk->blob);
	return AKV_OK;
}

AkvStatus
akv_blob_check(Pager *pager, BlobRef blob, uint32_t owner)
{
	BlobWalk walk = {0};

	AKV_TRY(akv_blob_start(pager, blob, owner, &walk));
	while (walk.left > 0)
		AKV_TRY(akv_blob_step(pager, &walk));
	return AKV_OK;
}

AkvStatus
akv_blob_read_some(Pager *pager, BlobWalk *walk, char *to)
{
	for (int step = 0; step < BLOB_PAGES_PER_STAY && walk->left > 0; step++)
	{
		size_t done = (size_t) (akv_blob_pages(walk->blob) - walk->left) * AKV_PAGE_BYTES;
		PageNo number = walk->next;
		Page page;

		AKV_TRY(akv_blob_step(pager, walk));
		AKV_TRY(akv_pin(pager, number, PLAIN_PAGE, &page));
		memcpy(to + done, page.data, AKV_MIN(walk->blob.size - done, AKV_PAGE_BYTES));
		akv_unpin(pager, &page);
		pager->stay.work += WORK_PER_STAY / BLOB_PAGES_PER_STAY;
	}
	return AKV_OK;
}
