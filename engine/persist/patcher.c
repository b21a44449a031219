/* See patcher.h. */
#include "persist/patcher.h"

#include <stdlib.h>

#include "pager/flush.h"

/* Fewer do not repay a page that is not full, and the second read that loading them takes. */
#define MIN_LEAVES 8

#define MAX_LEAVES (AKV_PAGE_BYTES / (sizeof(Patch) + LINE_BYTES))
#define STORE_PAGES_PER_PATCH_PAGE 4

/* Finding unused patch pages reads the whole page table, so it waits for this many to be likely. */
#define STORE_PAGES_PER_DROPPED_PATCH 256

/* ---- Freeing ---- */

/* Others may drop patches meanwhile, which only leaves a page for the next time. */
static AkvStatus
free_unused(AkvClient *client, uint64_t *in_use, PageNo end)
{
	Shadow *shadow = client->pager.shadow;

	(void) akv_swap(&shadow->dropped_patches, 0);
	akv_each_bit(page, shadow->used, end)
	{
		PageNo patch_page = akv_page_patch(shadow, page);

		if (patch_page < end)
			in_use[patch_page / 64] |= BIT_OF(patch_page);
	}
	akv_each_bit(page, shadow->used, end)
	{
		if ((akv_page_tag(shadow, page) & PAGE_OWNER_MASK) != OWNER_PATCHES ||
			akv_bit(in_use, page))
			continue;
		AKV_TRY(akv_enter_gate(client));
		akv_page_free(&client->pager, page);
		(void) akv_leave_gate(client, AKV_OK);
	}
	return AKV_OK;
}

static AkvStatus
maybe_free_unused(AkvClient *client)
{
	Shadow *shadow = client->pager.shadow;
	PageNo end = akv_get_shared(&shadow->page_end);

	if (akv_get_shared(&shadow->dropped_patches) <=
		akv_get_shared(&shadow->durable_pages) / STORE_PAGES_PER_DROPPED_PATCH)
		return AKV_OK;

	uint64_t *in_use = calloc(BITMAP_WORDS(end), sizeof(uint64_t));
	AkvStatus status = in_use != NULL ? free_unused(client, in_use, end) : AKV_OK;

	free(in_use);
	return status;
}

/* ---- Patching ---- */

/* The leaves for one patch page. */
typedef struct Lot
{
	PageNo leaves[MAX_LEAVES];
	unsigned count;
} Lot;

/* Goes on from *next.  False if what is left is not worth a page. */
static bool
gather(const Pager *pager, PageNo *next, PageNo end, Lot *lot)
{
	size_t total = 0;

	for (lot->count = 0; (*next = akv_next_bit(pager->shadow->changed, *next, end)) < end; ++*next)
	{
		Lines changes = akv_page_changes(pager, *next);

		if (changes == ALL_LINES)
			continue;
		total += akv_patch_bytes(changes);
		if (total > AKV_PAGE_BYTES || lot->count == MAX_LEAVES)
			return true;
		lot->leaves[lot->count++] = *next;
	}
	return lot->count >= MIN_LEAVES;
}

static AkvStatus
patch_lot(Pager *pager, const Lot *lot)
{
	size_t used = 0;
	Page page;

	AKV_TRY(akv_page_new(pager, OWNER_PATCHES | PAGE_DURABLE | PAGE_TRUSTED, &page));
	for (unsigned i = 0; i < lot->count; i++)
		used += akv_page_save_patch(pager, lot->leaves[i], &page, used);
	akv_unpin(pager, &page);
	if (used == 0)
		akv_page_free(pager, page.number);
	return AKV_OK;
}

/* In a file that cannot grow, each persist would leave the next one's commits less room. */
static bool
has_room(Shadow *shadow)
{
	uint32_t most = akv_get_shared(&shadow->durable_pages) / STORE_PAGES_PER_PATCH_PAGE;

	return akv_get_shared(&shadow->owned[OWNER_PATCHES]) < most &&
		   akv_space_has_room(shadow, akv_get_shared(&shadow->ran_out) ? most : 0);
}

AkvStatus
akv_patch_leaves(AkvClient *client)
{
	Pager *pager = &client->pager;
	PageNo end = akv_get_shared(&pager->shadow->page_end);
	Lot lot;

	AKV_TRY(maybe_free_unused(client));
	for (PageNo next = 0; has_room(pager->shadow) && gather(pager, &next, end, &lot);)
	{
		AKV_TRY(akv_enter_gate(client));
		if (akv_leave_gate(client, patch_lot(pager, &lot)) != AKV_OK)
			break;
	}
	return AKV_OK;
}
