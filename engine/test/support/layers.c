/* The lower layers alone: see layers.h. */
#include "layers.h"

#include "crew.h"
#include "tree/tree.h"

static void
lay_out(Layers *layers, uint32_t frames)
{
	akv_shadow_lay_out(&layers->shadow, &layers->region, LAYERS_PAGES, OWNER_KEYSPACES + 1);
	akv_cache_lay_out(&layers->cache, &layers->region, frames, LAYERS_PAGES, LAYERS_CLIENTS);
}

static void
open_layers(Layers *layers, uint32_t frames)
{
	memset(layers, 0, offsetof(Layers, rig));
	lay_out(layers, frames);
	layers->region = (Region){.base = crew_shared(layers->region.used)};
	lay_out(layers, frames);
	layers->cache.pins_end = LAYERS_CLIENTS;
	for (unsigned i = 0; i < LAYERS_CLIENTS; i++)
		layers->pagers[i] = (Pager){.cache = &layers->cache,
									.shadow = &layers->shadow,
									.pins = &layers->cache.pins[i],
									.vet_node = akv_tree_vet_node,
									.disk.io = layers->rig.io};
	CHECK_OK(akv_table_open(&layers->shadow, &layers->pagers->disk));
}

void
layers_start(Layers *layers, uint32_t frames)
{
	rig_start_file(&layers->rig);
	open_layers(layers, frames);
}

void
layers_crash(Layers *layers)
{
	open_layers(layers, layers->cache.frame_count);
}

void
layers_cut(Layers *layers, Cut *cut)
{
	CHECK_OK(akv_table_freeze(&layers->shadow, &layers->pagers->disk, cut));
	akv_cache_cut(layers->pagers, cut);
}

void
layers_flush(Layers *layers, Cut *cut)
{
	CHECK_OK(akv_cache_flush(layers->pagers, cut));
	CHECK_OK(akv_table_write(&layers->shadow, &layers->pagers->disk, cut));
	CHECK_OK(akv_table_commit(&layers->shadow, &layers->pagers->disk, cut, &(HoldSource){0}));
	akv_table_thaw(&layers->shadow, cut);
}

void
layers_persist(Layers *layers)
{
	Cut cut;

	layers_cut(layers, &cut);
	layers_flush(layers, &cut);
}

PageNo
layers_new_page(Pager *pager, uint32_t tag, uint64_t number)
{
	Page page;

	CHECK_OK(akv_page_new(pager, tag, &page));
	akv_copy(page.data, rig_pattern(number, AKV_PAGE_BYTES));
	akv_unpin(pager, &page);
	return page.number;
}

void
layers_set_page(Pager *pager, PageNo page, uint64_t number)
{
	Page pinned;

	CHECK_OK(akv_pin(pager, page, PLAIN_PAGE, &pinned));
	CHECK_OK(akv_page_lock(pager, &pinned));
	akv_page_put(&pinned, pinned.data, rig_pattern(number, AKV_PAGE_BYTES));
	akv_page_unlock(&pinned);
	akv_unpin(pager, &pinned);
}

uint64_t
layers_get_page(Pager *pager, PageNo page)
{
	char copy[AKV_PAGE_BYTES];
	uint32_t sequence;
	Page pinned;

	CHECK_OK(akv_pin(pager, page, PLAIN_PAGE, &pinned));
	do
	{
		sequence = akv_page_watch(&pinned);
		memcpy(copy, pinned.data, sizeof copy);
	} while (!akv_page_unchanged(&pinned, sequence));
	akv_unpin(pager, &pinned);
	return rig_pattern_number((AkvSlice){copy, sizeof copy});
}
