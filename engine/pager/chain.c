/* See chain.h. */
#include "pager/chain.h"

void
akv_pace(Pager *pager)
{
	assert(akv_is_inside(&pager->stay) && pager->pinned == 0);
	pager->stay.work++;
	if (!akv_stay_is_spent(&pager->stay))
		return;
	akv_hold_cancel(&pager->disk.waiter);
	(void) akv_stay_renew(&pager->stay, &pager->disk.waiter);
	akv_allow_cancel(&pager->disk.waiter);
}

/* For every page that is freed, since a watched chain may be strung to the end of another. */
static void
end_watches(Cache *cache, PageNo page)
{
	if (caa_likely(akv_get_shared(&cache->watchers) == 0))
		return;
	for (uint32_t client = 0; client < akv_get_shared(&cache->pins_end); client++)
	{
		Pins *pins = &cache->pins[client];

		if (akv_get_shared(&pins->watched) != page)
			continue;
		akv_latch(&pins->watch_latch);
		(void) akv_cas(&pins->watched, page, 0);
		akv_unlatch(&pins->watch_latch);
	}
}

void
akv_chain_free(Pager *pager, PageNo first)
{
	while (first != 0)
	{
		PageNo next = akv_page_next(pager->shadow, first);

		end_watches(pager->cache, first);
		akv_page_free(pager, first);
		akv_pace(pager);
		first = next;
	}
}

PageNo
akv_chain_retag(Pager *pager, PageNo first, uint32_t tag)
{
	PageNo last = 0;

	for (PageNo page = first; page != 0; page = akv_page_next(pager->shadow, page))
	{
		akv_shadow_retag(pager->shadow, page, tag);
		akv_pace(pager);
		last = page;
	}
	return last;
}

void
akv_chain_watch(Pager *pager, PageNo first)
{
	akv_set_shared(&pager->pins->watched, first);
	akv_add(&pager->cache->watchers, 1);
}

void
akv_chain_unwatch(Pager *pager)
{
	akv_set_shared(&pager->pins->watched, 0);
	akv_add(&pager->cache->watchers, -1);
}

bool
akv_chain_hold(Pager *pager)
{
	akv_latch(&pager->pins->watch_latch);
	if (akv_get_shared(&pager->pins->watched) != 0)
		return true;
	akv_chain_let_go(pager);
	return false;
}

void
akv_chain_let_go(Pager *pager)
{
	akv_unlatch(&pager->pins->watch_latch);
}
