/* See directory.h. */
#include "tree/directory.h"

#include "pager/chain.h"

#define DIRECTORY_TAG (OWNER_DIRECTORY | PAGE_DURABLE)
#define MAX_SERIAL (UINT64_MAX >> (KEYSPACE_PLACE_BITS + 1))

_Static_assert(sizeof(StoredKeyspace) == 64, "directory entries are stored");

void
akv_directory_lay_out(Directory *directory, Region *region, uint32_t capacity)
{
	directory->capacity = capacity;
	directory->keyspaces =
		akv_carve_array(region, Keyspace, AKV_ROUND_UP(capacity, KEYSPACES_PER_PAGE));
	directory->pages =
		akv_carve_array(region, DirectoryPage, AKV_CEIL_DIV(capacity, KEYSPACES_PER_PAGE));
}

static void
mark_stale(Directory *directory, uint32_t place)
{
	bool *stale = &directory->pages[place / KEYSPACES_PER_PAGE].stale;

	if (!akv_get_shared(stale))
		akv_set_shared(stale, true);
}

static void
occupy(Directory *directory, uint32_t place, const StoredKeyspace *stored)
{
	Keyspace *keyspace = &directory->keyspaces[place];

	keyspace->tree =
		(Tree){stored->root, PAGE_NODE | (OWNER_KEYSPACES + place), &directory->filters};
	keyspace->records = stored->records;
	akv_set_shared(&keyspace->tombstones, stored->tombstones);
	keyspace->skip_bytes = 0;
	keyspace->end_read_in_shape = 0;
	akv_directory_note_reshaped(directory, keyspace);
	memcpy(keyspace->label, stored->label, sizeof(keyspace->label));
	memset(keyspace->host_words, 0, sizeof(keyspace->host_words));
	akv_set_shared(&keyspace->id, stored->id);
	akv_set_shared(&directory->end, AKV_MAX(directory->end, place + 1));
}

AkvKeyspace
akv_directory_add(Directory *directory, const uint8_t *label)
{
	assert(akv_is_latched(&directory->latch));

	uint32_t place = directory->free_hint;

	while (place < directory->capacity && directory->keyspaces[place].tree.kind != 0)
		place++;
	directory->free_hint = place;
	if (place == directory->capacity)
		return 0;

	AkvKeyspace id = (directory->serial + 1) << KEYSPACE_PLACE_BITS | place;

	akv_directory_add_at(directory, id, label);
	return id;
}

void
akv_directory_add_at(Directory *directory, AkvKeyspace id, const uint8_t *label)
{
	uint32_t place = akv_place_of(id);
	StoredKeyspace stored = {.id = id};

	assert(akv_is_latched(&directory->latch) && directory->keyspaces[place].tree.kind == 0);

	/* The chain of pages can have no gap. */
	for (uint32_t skipped = directory->end; skipped < place; skipped += KEYSPACES_PER_PAGE)
		mark_stale(directory, skipped);
	directory->serial = AKV_MAX(directory->serial, id >> KEYSPACE_PLACE_BITS);
	memcpy(stored.label, label, sizeof(stored.label));
	occupy(directory, place, &stored);
	mark_stale(directory, place);
}

void
akv_directory_drop(Directory *directory, Keyspace *keyspace)
{
	assert(akv_is_latched(&directory->latch));
	akv_directory_note_reshaped(directory, keyspace);
	akv_set_shared(&keyspace->id, 0);
	akv_set_shared(&directory->dropped, directory->dropped + 1);
	mark_stale(directory, akv_keyspace_place(keyspace));
}

void
akv_directory_count(Directory *directory, Keyspace *keyspace, Tally *tally)
{
	if (tally->records != 0)
		akv_add(&keyspace->records, (uint64_t) tally->records);
	if (tally->tombstones != 0)
		akv_add(&keyspace->tombstones, (uint64_t) tally->tombstones);
	if (tally->skip_bytes != 0)
		akv_add(&keyspace->skip_bytes, (uint64_t) tally->skip_bytes);
	mark_stale(directory, akv_keyspace_place(keyspace));
	*tally = (Tally){0};
}

/* NULL if the page is not a keyspace's. */
static const Keyspace *
owner_of(const Directory *directory, const Shadow *shadow, PageNo page)
{
	uint32_t owner = akv_page_tag(shadow, page) & PAGE_OWNER_MASK;

	return owner >= OWNER_KEYSPACES ? &directory->keyspaces[owner - OWNER_KEYSPACES] : NULL;
}

uint32_t
akv_directory_doom(Directory *directory, const Pager *pager)
{
	uint32_t pages = 0;

	assert(akv_is_alone(&pager->stay));
	for (uint32_t place = 0; directory->dropped > 0 && place < directory->end; place++)
	{
		Keyspace *keyspace = &directory->keyspaces[place];

		if (keyspace->id != 0 || keyspace->tree.kind == 0)
			continue;
		keyspace->doomed = true;
		pages += akv_get_shared(&pager->shadow->owned[OWNER_KEYSPACES + place]);
	}
	return pages;
}

uint32_t
akv_directory_free_doomed(Directory *directory, Pager *pager)
{
	Shadow *shadow = pager->shadow;
	PageNo end = akv_get_shared(&shadow->page_end);
	uint32_t freed = 0;

	akv_each_bit(page, shadow->used, end)
	{
		/* Another sweeper must not free the page between the look and the freeing. */
		akv_latch(&directory->sweep_latch);

		const Keyspace *owner = owner_of(directory, shadow, page);

		if (owner != NULL && owner->doomed)
		{
			akv_page_free(pager, page);
			freed++;
		}
		akv_unlatch(&directory->sweep_latch);
		akv_pace(pager);
	}
	return freed;
}

void
akv_directory_vacate_doomed(Directory *directory, const Pager *pager)
{
	assert(akv_is_alone(&pager->stay));
	if (directory->dropped == 0)
		return;
	akv_latch(&directory->latch);
	for (uint32_t place = 0; place < directory->end; place++)
	{
		Keyspace *keyspace = &directory->keyspaces[place];

		if (keyspace->doomed)
			keyspace->tree = (Tree){0};
		keyspace->doomed = false;
	}
	directory->free_hint = 0;
	akv_set_shared(&directory->dropped, 0);
	akv_unlatch(&directory->latch);
}

static AkvStatus
save_page(Directory *directory, Pager *pager, uint32_t index)
{
	DirectoryPage *home = &directory->pages[index];
	Page page;

	if (home->number != 0)
	{
		AKV_TRY(akv_pin(pager, home->number, PLAIN_PAGE, &page));
		AKV_TRY(akv_page_dirty(pager, &page));
	}
	else
	{
		AKV_TRY(akv_page_new(pager, DIRECTORY_TAG, &page));
		home->number = page.number;
		if (index > 0)
			akv_shadow_link(pager->shadow, directory->pages[index - 1].number, page.number);
	}
	memset(page.data, 0, AKV_PAGE_BYTES);
	for (uint32_t i = 0; i < KEYSPACES_PER_PAGE; i++)
	{
		const Keyspace *keyspace = &directory->keyspaces[index * KEYSPACES_PER_PAGE + i];
		StoredKeyspace *stored = (StoredKeyspace *) page.data + i;

		if (keyspace->id == 0)
			continue;
		*stored = (StoredKeyspace){.id = keyspace->id,
								   .root = keyspace->tree.root,
								   .records = keyspace->records,
								   .tombstones = keyspace->tombstones};
		memcpy(stored->label, keyspace->label, sizeof(stored->label));
	}
	akv_unpin(pager, &page);
	home->stale = false;
	return AKV_OK;
}

AkvStatus
akv_directory_save(Directory *directory, Pager *pager)
{
	assert(akv_is_alone(&pager->stay));
	for (uint32_t index = 0; index < AKV_CEIL_DIV(directory->end, KEYSPACES_PER_PAGE); index++)
		if (directory->pages[index].stale)
			AKV_TRY(save_page(directory, pager, index));
	return AKV_OK;
}

static AkvStatus
fail_too_many(Pager *pager, PageNo number)
{
	return akv_fail(&pager->disk.error, AKV_LIMIT, "page %u has more keyspaces than are configured",
					number);
}

static AkvStatus
load_page(Directory *directory, Pager *pager, uint32_t index, PageNo number)
{
	Page page;

	if (akv_page_tag(pager->shadow, number) != DIRECTORY_TAG ||
		(index > 0 && number == directory->pages[0].number))
		return akv_fail(&pager->disk.error, AKV_CORRUPT, "page %u does not fit the directory",
						number);
	if (index * KEYSPACES_PER_PAGE >= directory->capacity)
		return fail_too_many(pager, number);
	directory->pages[index].number = number;
	AKV_TRY(akv_pin(pager, number, PLAIN_PAGE, &page));
	for (uint32_t i = 0; i < KEYSPACES_PER_PAGE; i++)
	{
		const StoredKeyspace *stored = (const StoredKeyspace *) page.data + i;
		uint32_t place = index * KEYSPACES_PER_PAGE + i;
		uint64_t serial = stored->id >> KEYSPACE_PLACE_BITS;

		if (stored->id == 0)
			continue;
		if (place >= directory->capacity)
			return fail_too_many(pager, number);
		if (stored->id != (serial << KEYSPACE_PLACE_BITS | place) || serial > directory->serial)
			return akv_fail(&pager->disk.error, AKV_CORRUPT, "page %u has a bad keyspace", number);
		occupy(directory, place, stored);
	}
	akv_unpin(pager, &page);
	return AKV_OK;
}

AkvStatus
akv_directory_load(Directory *directory, Pager *pager)
{
	Shadow *shadow = pager->shadow;
	uint32_t index = 0;

	directory->serial = shadow->stable.keyspace_serial;
	if (directory->serial > MAX_SERIAL)
		return akv_fail(&pager->disk.error, AKV_CORRUPT, "page 0 has a bad keyspace serial number");
	for (PageNo page = shadow->stable.directory; page != 0; page = akv_page_next(shadow, page))
		AKV_TRY(load_page(directory, pager, index++, page));

	/* A new keyspace must not inherit pages. */
	akv_each_bit(page, shadow->used, shadow->page_end)
	{
		const Keyspace *owner = owner_of(directory, shadow, page);

		if (owner != NULL && owner->id == 0)
			return akv_fail(&pager->disk.error, AKV_CORRUPT, "page %u belongs to no keyspace",
							page);
	}
	return AKV_OK;
}
