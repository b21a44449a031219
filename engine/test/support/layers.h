/* The engine's lower layers on a rig's file, with no store around them. */
#ifndef AKV_TEST_LAYERS_H
#define AKV_TEST_LAYERS_H

#include "pager/flush.h"
#include "rig.h"

#define LAYERS_PAGES 8192
#define LAYERS_CLIENTS 4
#define LAYERS_DURABLE_TAG (OWNER_KEYSPACES | PAGE_DURABLE)

typedef struct Layers
{
	Shadow shadow;
	Cache cache;
	Pager pagers[LAYERS_CLIENTS];
	Region region;
	Rig rig;
} Layers;

/* An empty store with a cache of so many frames. */
void layers_start(Layers *layers, uint32_t frames);

/* Forgets all that is in memory, and recovers the page table. */
void layers_crash(Layers *layers);

/* The two halves of a persist, through the first pager. */
void layers_cut(Layers *layers, Cut *cut);
void layers_flush(Layers *layers, Cut *cut);
void layers_persist(Layers *layers);

/* Plain pages that hold a rig_pattern(). */
PageNo layers_new_page(Pager *pager, uint32_t tag, uint64_t number);
void layers_set_page(Pager *pager, PageNo page, uint64_t number);
uint64_t layers_get_page(Pager *pager, PageNo page);

#endif
