/* Shadow paging and the page cache, without the layers above. */
#include <errno.h>

#include "pager/blob.h"
#include "support/layers.h"

#define FRAMES 16
#define PAGES 100

static Layers layers;
static Shadow *const shadow = &layers.shadow;
static Pager *const pager = layers.pagers;
static PageNo pages[PAGES];

/* Page i holds the number i, and has been persisted. */
static void
start(void)
{
	layers_start(&layers, FRAMES);
	for (unsigned i = 0; i < PAGES; i++)
		pages[i] = layers_new_page(pager, LAYERS_DURABLE_TAG, i);
	layers_persist(&layers);
}

static void
set_all(uint64_t base)
{
	for (unsigned i = 0; i < PAGES; i++)
		layers_set_page(pager, pages[i], base + i);
}

static void
expect_all(uint64_t base)
{
	for (unsigned i = 0; i < PAGES; i++)
		CHECK_EQ(layers_get_page(pager, pages[i]), base + i);
}

static void
evictions_leave_the_stable_pages_alone(void)
{
	for (uint64_t base = 1000; base <= 3000; base += 1000)
	{
		set_all(base);
		expect_all(base);
	}
	CHECK(shadow->busy_slots < 2 * PAGES + 10);
	layers_crash(&layers);
	expect_all(0);
}

static void
a_persist_holds_the_pages_as_they_were_at_the_cut(void)
{
	Cut cut;

	set_all(1000);
	layers_persist(&layers);
	layers_set_page(pager, pages[0], 7);
	layers_set_page(pager, pages[1], 8);
	layers_cut(&layers, &cut);
	akv_page_free(pager, pages[1]);
	CHECK_EQ(layers_new_page(pager, LAYERS_DURABLE_TAG, 9), pages[1]);
	set_all(2000);
	layers_flush(&layers, &cut);
	expect_all(2000);
	layers_crash(&layers);
	for (unsigned i = 0; i < PAGES; i++)
		CHECK_EQ(layers_get_page(pager, pages[i]), i < 2 ? 7 + i : 1000 + i);
}

static void
a_cut_that_is_given_up_goes_into_the_next(void)
{
	Cut cut;

	set_all(1000);
	layers_cut(&layers, &cut);
	CHECK_OK(akv_cache_flush(pager, &cut));
	akv_table_thaw(shadow, &cut);
	layers_persist(&layers);
	layers_crash(&layers);
	expect_all(1000);
}

static void
a_crash_forgets_temporary_and_freed_pages(void)
{
	PageNo temporary = layers_new_page(pager, OWNER_SET, 1);
	PageNo promoted = layers_new_page(pager, OWNER_SET, 2);

	expect_all(0);
	CHECK_EQ(layers_get_page(pager, temporary), 1);
	akv_shadow_retag(shadow, promoted, LAYERS_DURABLE_TAG);
	akv_shadow_retag(shadow, pages[0], OWNER_VERSIONS);
	akv_page_free(pager, pages[1]);
	akv_shadow_link(shadow, pages[2], promoted);
	layers_persist(&layers);
	layers_crash(&layers);
	CHECK_EQ(akv_page_tag(shadow, temporary), 0);
	CHECK_EQ(akv_page_tag(shadow, pages[0]), 0);
	CHECK_EQ(akv_page_tag(shadow, pages[1]), 0);
	CHECK_EQ(layers_get_page(pager, akv_page_next(shadow, pages[2])), 2);
	CHECK_EQ(shadow->durable_pages, PAGES - 1);
}

static void
deltas_give_way_to_images(void)
{
	unsigned images = 0;

	for (unsigned i = 0; i < PAGES; i++)
	{
		Cut cut;

		layers_set_page(pager, pages[i], 1000 + i);
		layers_cut(&layers, &cut);
		CHECK_EQ(cut.count, cut.image ? PAGES : 1);
		images += cut.image;
		layers_flush(&layers, &cut);
		if (i % 7 == 0)
			layers_crash(&layers);
	}
	CHECK(images > 1 && images < PAGES / 4);
	CHECK_EQ(shadow->busy_slots, SUPERBLOCK_COPIES + PAGES + shadow->log_pages);
	layers_crash(&layers);
	expect_all(1000);
}

static void
count_read(RigCall call)
{
	static unsigned reads;

	CHECK(call != RIG_READ || ++reads < 10);
}

static void
recovery_reads_no_data(void)
{
	layers.rig.before_io = count_read;
	layers_crash(&layers);
	CHECK_EQ(shadow->durable_pages, PAGES);
}

static void
a_sound_page_in_the_wrong_slot_is_caught(void)
{
	Page page;

	layers_crash(&layers);
	CHECK_OK(akv_disk_write(&pager->disk, shadow->entries[pages[0]].slot,
							rig_pattern(1, AKV_PAGE_BYTES).data, AKV_PAGE_BYTES));
	for (unsigned i = 0; i < 2 * FRAMES; i++)
		CHECK_STATUS(akv_pin(pager, pages[0], PLAIN_PAGE, &page), AKV_CORRUPT);
	CHECK_EQ(layers_get_page(pager, pages[1]), 1);
	CHECK_STATUS(akv_pin(pager, pages[1], PAGE_NODE | OWNER_KEYSPACES, &page), AKV_CORRUPT);
	CHECK_STATUS(akv_pin(pager, UINT32_MAX, PLAIN_PAGE, &page), AKV_CORRUPT);
}

static void
a_pinned_page_is_not_evicted(void)
{
	Page page;

	CHECK_OK(akv_pin(&layers.pagers[1], pages[3], PLAIN_PAGE, &page));
	expect_all(0);
	expect_all(0);
	CHECK_EQ(rig_pattern_number((AkvSlice){page.data, AKV_PAGE_BYTES}), 3);
}

/* A client may pin a frame that it looked up long ago, and check only then what the frame holds. */
static void
a_free_frame_with_a_late_pin_is_not_reused(void)
{
	Page late;

	CHECK_EQ(layers_get_page(pager, pages[0]), 0);

	uint32_t frame = layers.cache.frame_of[pages[0]];

	akv_page_free(pager, pages[0]);
	akv_pin_frame(&layers.pagers[1], frame, pages[0], &late);
	CHECK_EQ(layers_new_page(pager, LAYERS_DURABLE_TAG, 0), pages[0]);
	expect_all(0);
	CHECK_EQ(late.frame->page, 0);
}

static void
a_hot_page_stays_in_the_cache(void)
{
	Pager *hot = &layers.pagers[1];

	for (unsigned i = 1; i < PAGES; i++)
	{
		CHECK_EQ(layers_get_page(hot, pages[0]), 0);
		CHECK_EQ(layers_get_page(pager, pages[i]), i);
	}
	CHECK(hot->pins->misses <= 2);
	CHECK_EQ(hot->pins->hits + hot->pins->misses, PAGES - 1);
}

static void
a_watcher_notices_a_write(void)
{
	Page page;

	CHECK_OK(akv_pin(&layers.pagers[1], pages[0], PLAIN_PAGE, &page));
	CHECK(akv_page_unchanged(&page, akv_page_watch(&page)));

	uint32_t sequence = akv_page_watch(&page);

	layers_set_page(pager, pages[0], 5);
	CHECK(!akv_page_unchanged(&page, sequence));
}

static void
a_large_value_is_a_chain_of_pages(void)
{
	static char value[200 * AKV_PAGE_BYTES + 1];
	static char copy[sizeof value];
	BlobWriter writer = {0};
	BlobWalk walk;

	rng_fill(&(Rng){tap_seed(1)}, value, sizeof value);
	while (writer.blob.size < sizeof value)
		CHECK_OK(akv_blob_write_some(pager, &writer, (AkvSlice){value, sizeof value}));
	CHECK_EQ(shadow->owned[OWNER_SET], 201);
	CHECK_EQ(akv_chain_retag(pager, writer.blob.first, LAYERS_DURABLE_TAG), writer.last);
	layers_persist(&layers);
	layers_crash(&layers);
	CHECK_OK(akv_blob_check(pager, writer.blob, OWNER_KEYSPACES));
	CHECK_STATUS(akv_blob_check(pager, writer.blob, OWNER_SET), AKV_CORRUPT);
	CHECK_OK(akv_blob_start(pager, writer.blob, 0, &walk));
	while (walk.left > 0)
		CHECK_OK(akv_blob_read_some(pager, &walk, copy));
	CHECK(memcmp(copy, value, sizeof value) == 0);
	akv_chain_free(pager, writer.blob.first);
	CHECK_EQ(shadow->durable_pages, PAGES);
}

static void
the_file_grows_for_a_reservation_and_shrinks_again(void)
{
	CHECK_STATUS(akv_space_reserve(shadow, &pager->disk, LAYERS_PAGES, 0, true), AKV_NO_SPACE);
	CHECK_OK(akv_space_reserve(shadow, &pager->disk, 2000, 0, false));
	CHECK(rig_file_bytes(&layers.rig) >= (size_t) (PAGES + 2000) * AKV_PAGE_BYTES);
	(void) akv_space_shrink(shadow, &pager->disk, 0);
	CHECK(rig_file_bytes(&layers.rig) <= (size_t) 4 * PAGES * AKV_PAGE_BYTES);
	layers_crash(&layers);
	expect_all(0);
}

static Cut late_cut;
static unsigned refusals;

/* The flush ends just as a search gives up: after three writes, each of which asks twice. */
static int
refuse_to_grow(void *context, uint64_t bytes)
{
	if (++refusals == 6)
		akv_table_thaw(shadow, &late_cut);
	return -ENOSPC;
}

static void
eviction_on_a_full_disk_gets_the_slots_that_a_flush_frees(void)
{
	set_all(1000);
	layers_cut(&layers, &late_cut);
	CHECK_OK(akv_cache_flush(pager, &late_cut));
	CHECK_OK(akv_table_write(shadow, &pager->disk, &late_cut));
	CHECK_OK(akv_table_commit(shadow, &pager->disk, &late_cut, &(HoldSource){0}));
	pager->disk.io.resize = refuse_to_grow;
	set_all(2000);
	CHECK_EQ(refusals, 6);
	expect_all(2000);
}

static int
refuse_while_others_read(void *context, uint64_t bytes)
{
	refusals++;
	for (uint32_t frame = 1; frame <= FRAMES; frame++)
		layers.cache.frames[frame].referenced = true;
	return -ENOSPC;
}

static void
a_hot_page_goes_if_no_other_can(void)
{
	PageNo temporary = layers_new_page(pager, OWNER_SET, 1);

	(void) refuse_while_others_read(NULL, 0);
	layers.cache.hand = akv_frame_of(pager, temporary) - 2;
	pager->disk.io.resize = refuse_while_others_read;
	CHECK_EQ(layers_get_page(pager, pages[0]), 0);
	CHECK(refusals > 1);
}

int
main(void)
{
	RUN_AFTER(start, evictions_leave_the_stable_pages_alone);
	RUN_AFTER(start, a_persist_holds_the_pages_as_they_were_at_the_cut);
	RUN_AFTER(start, a_cut_that_is_given_up_goes_into_the_next);
	RUN_AFTER(start, a_crash_forgets_temporary_and_freed_pages);
	RUN_AFTER(start, deltas_give_way_to_images);
	RUN_AFTER(start, recovery_reads_no_data);
	RUN_AFTER(start, a_sound_page_in_the_wrong_slot_is_caught);
	RUN_AFTER(start, a_pinned_page_is_not_evicted);
	RUN_AFTER(start, a_free_frame_with_a_late_pin_is_not_reused);
	RUN_AFTER(start, a_hot_page_stays_in_the_cache);
	RUN_AFTER(start, a_watcher_notices_a_write);
	RUN_AFTER(start, a_large_value_is_a_chain_of_pages);
	RUN_AFTER(start, the_file_grows_for_a_reservation_and_shrinks_again);
	RUN_AFTER(start, eviction_on_a_full_disk_gets_the_slots_that_a_flush_frees);
	RUN_AFTER(start, a_hot_page_goes_if_no_other_can);
	return tap_done();
}
