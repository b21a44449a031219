/* Cursors, verdicts and the shape of a batch. */
#include <string.h>

#include "support/hosted.h"

#define RECORDS 6000

static Rig rig;
static AkvBatch batch;
static AkvCursor cursor;

static void
start(void)
{
	rig_start(&rig, rig_tiny_config());
	akv_cursor_init(&cursor, SLICE_EMPTY, SLICE_NO_END);
}

static AkvSlice
slice_of_key(const AkvKey *key)
{
	return (AkvSlice){key->bytes, key->size};
}

static uint64_t
count_rest(const AkvView *view)
{
	uint64_t count = 0;

	for (; !cursor.done; count += batch.count)
		CHECK_OK(akv_scan(rig.client, rig.keyspace, view, &cursor, &batch));
	return count;
}

static void
values_have_aligned_headroom(void)
{
	AkvView view = {.judge = hosted_take_all};
	uint64_t next = 0;

	for (uint64_t n = 0; n < 500; n++)
		rig_fill(&rig, n, n + 1, 0, n % 100 ? 8 + n : 20 * KB + n);
	while (!cursor.done)
	{
		CHECK_OK(akv_scan(rig.client, rig.keyspace, &view, &cursor, &batch));
		for (uint32_t row = 0; row < batch.count; row++)
		{
			char *header = batch.bytes + batch.rows[row].value_offset - AKV_HEADROOM;

			CHECK_EQ((uintptr_t) header % 8, 0);
			memset(header, 0xee, AKV_HEADROOM);
		}
		for (uint32_t row = 0; row < batch.count; row++, next++)
		{
			CHECK_EQ(rig_number(hosted_key(&batch, row)), next);
			CHECK_EQ(rig_pattern_number(hosted_value(&batch, row)), next);
		}
	}
	CHECK_EQ(next, 500);
}

static unsigned
take_first_without_value(void *argument, AkvSlice key, const AkvVersion *version)
{
	return AKV_TAKE | AKV_OLDER | (version->flags & AKV_FIRST ? AKV_NO_VALUE : 0);
}

static void
only_the_newest_version_is_first(void)
{
	AkvView view = {.judge = take_first_without_value, .own_stamp = 3};

	hosted_commit(&rig, 1, "k", "one");
	hosted_commit(&rig, 2, "k", "two");
	CHECK_OK(akv_read(rig.client, rig.keyspace, &view, TEXT("k"), &batch));
	CHECK(strcmp(hosted_describe(&batch), "2= 1=one") == 0);
	hosted_start(&rig, rig.client, 3, "k", "three");
	CHECK_OK(akv_scan(rig.client, rig.keyspace, &view, &cursor, &batch));
	CHECK(strcmp(hosted_describe(&batch), "3po= 2=two 1=one") == 0);
}

static unsigned
retry_at_stamp(void *argument, AkvSlice key, const AkvVersion *version)
{
	return version->stamp == *(AkvStamp *) argument ? AKV_RETRY : AKV_TAKE | AKV_OLDER;
}

static void
a_retry_drops_its_key_and_keeps_the_cursor_there(void)
{
	AkvStamp doubtful = 2;
	AkvView view = {.judge = retry_at_stamp, .argument = &doubtful};

	hosted_commit(&rig, 1, "a", "a");
	hosted_commit(&rig, 2, "b", "b");
	hosted_commit(&rig, 3, "b", "bb");
	hosted_commit(&rig, 4, "c", "c");
	CHECK_STATUS(akv_read(rig.client, rig.keyspace, &view, TEXT("b"), &batch), AKV_AGAIN);
	CHECK_EQ(batch.count, 0);
	CHECK_STATUS(akv_scan(rig.client, rig.keyspace, &view, &cursor, &batch), AKV_AGAIN);
	CHECK(strcmp(hosted_describe(&batch), "1=a") == 0);
	CHECK(slice_equal(slice_of_key(&cursor.from), TEXT("b")));
	doubtful = 0;
	CHECK_EQ(count_rest(&view), 3);
}

static unsigned
refuse_to_judge(void *argument, AkvSlice key, const AkvVersion *version)
{
	FAIL("a settled version was offered");
}

static void
settled_versions_need_no_judge(void)
{
	rig_fill(&rig, 0, RECORDS, 0, 50);
	hosted_commit(&rig, 1, "deleted", "x");
	hosted_commit(&rig, 2, "deleted", NULL);
	CHECK_EQ(count_rest(&(AkvView){.judge = refuse_to_judge, .settled_below = 3}), RECORDS);
}

static void
a_batch_is_bounded(void)
{
	AkvView view = {.judge = hosted_take_all, .own_stamp = 1};
	AkvWrite write = hosted_change(&rig, "", "");

	rig_fill(&rig, 0, 300, 0, 30 * KB);
	CHECK_OK(akv_begin_stamped(rig.client, 1));
	for (uint64_t n = 300; n < 300 + RECORDS; n++)
	{
		write.key = NUMBER(n);
		write.value = rig_pattern(n, 500);
		CHECK_OK(hosted_try(rig.client, write));
	}
	CHECK_EQ(count_rest(&view), 300 + RECORDS);
	CHECK(batch.capacity <= 2 * MB);
}

static unsigned
take_newest(void *argument, AkvSlice key, const AkvVersion *version)
{
	/* A note of 1 marks a write that the reader is not to see yet. */
	if ((version->flags & AKV_PENDING) && version->note.words[0] == 1)
		return AKV_OLDER;
	return (version->flags & AKV_DELETED) ? 0 : AKV_TAKE;
}

/* Changes key `n` in one of six ways, or not at all, and gives the pattern that it has then. */
static uint64_t
change_somehow(Rng *rng, uint64_t n, uint64_t committed)
{
	AkvWrite write = hosted_change(&rig, "", "");
	uint64_t way = rng_below(rng, 7);

	write.key = NUMBER(n);
	write.value = rig_pattern(2, n % 500 == 0 ? 20 * KB : 30);
	write.action = way == 1 ? AKV_DELETE : way == 2 ? AKV_LOCK : AKV_PUT;
	write.value.size = way == 1 ? 0 : write.value.size;
	write.note.words[0] = way == 3;

	AkvSavepoint before = akv_savepoint(rig.client);

	if (way != 0)
		CHECK_OK(hosted_try(rig.client, write));
	if (way == 4)
		CHECK_OK(akv_rollback(rig.client, before));
	write.note.words[0] = 1;
	write.value = rig_pattern(3, 30);
	if (way == 5)
		CHECK_OK(hosted_try(rig.client, write));
	return way == 1 ? 0 : way >= 5 ? 2 : committed;
}

static void
check_own_scan(AkvClient *client, const uint64_t *patterns)
{
	AkvView view = {.judge = take_newest, .own_stamp = 1};
	uint64_t next = 0;

	for (akv_cursor_init(&cursor, SLICE_EMPTY, NUMBER(RECORDS - 10)); !cursor.done;)
	{
		CHECK_OK(akv_scan(client, rig.keyspace, &view, &cursor, &batch));
		for (uint32_t row = 0; row < batch.count; row++, next++)
		{
			while (patterns[next] == 0)
				next++;
			CHECK_EQ(rig_number(hosted_key(&batch, row)), next);
			CHECK_EQ(rig_pattern_number(hosted_value(&batch, row)), patterns[next]);
		}
	}
	for (; next < RECORDS - 10; next++)
		CHECK_EQ(patterns[next], 0);
}

/* Of every thirty keys, the tree has ten, the skip list may have ten, and ten are new. */
static void
own_keys_are_read_among_the_committed(void)
{
	static uint64_t patterns[RECORDS];
	Rng rng = {1};
	AkvWrite write = hosted_change(&rig, "", "");

	for (uint64_t part = 0; part < 20; part += 10)
	{
		CHECK_OK(akv_merge(rig.client));
		for (uint64_t n = part; n < RECORDS; n += 30)
			for (uint64_t key = n; key < n + 10; key++)
			{
				CHECK_OK(
					akv_load(rig.client, rig.keyspace, NUMBER(key), rig_pattern(1, 30), 0, false));
				patterns[key] = 1;
			}
	}
	CHECK_OK(akv_begin_stamped(rig.client, 1));
	for (uint64_t n = 0; n < RECORDS; n++)
		patterns[n] = n % 97 == 0 ? 4 : change_somehow(&rng, n, patterns[n]);

	AkvClient *other = rig_attach(&rig);

	CHECK_OK(akv_begin_stamped(other, 2));
	for (uint64_t n = 0; n < RECORDS; n += 97)
	{
		write.key = NUMBER(n);
		write.value = rig_pattern(4, 30);
		CHECK_OK(hosted_try(other, write));
	}
	CHECK_OK(akv_publish(other));
	check_own_scan(rig.client, patterns);
	check_own_scan(other, patterns);
	akv_detach(other);
}

static void
own_keys_need_no_lookup_each(void)
{
	AkvWrite write = hosted_change(&rig, "", "x");

	rig_fill(&rig, 0, RECORDS / 2, 0, 30);
	CHECK_OK(akv_merge(rig.client));
	CHECK_OK(akv_begin_stamped(rig.client, 1));
	for (uint64_t n = 0; n < RECORDS; n++)
	{
		write.key = NUMBER(n);
		CHECK_OK(hosted_try(rig.client, write));
	}

	AkvStats before = rig_stats(&rig);

	CHECK_EQ(count_rest(&(AkvView){.judge = take_newest, .own_stamp = 1}), RECORDS);

	AkvStats after = rig_stats(&rig);

	CHECK(after.cache_hits + after.cache_misses - before.cache_hits - before.cache_misses <
		  RECORDS / 5);
}

#define FORESEEN_GAP (RECORDS / AKV_MAX_FORESEEN)

static void
foresee_spread_keys(void)
{
	uint64_t numbers[AKV_MAX_FORESEEN];
	AkvSlice keys[AKV_MAX_FORESEEN];

	for (uint64_t i = 0; i < AKV_MAX_FORESEEN; i++)
	{
		numbers[i] = htobe64(i * FORESEEN_GAP);
		keys[i] = (AkvSlice){&numbers[i], sizeof(numbers[i])};
	}
	akv_foresee(rig.client, rig.keyspace, keys, AKV_MAX_FORESEEN);
}

/* Reads from `first` in steps, as far as there are records.  Returns how many pages that pinned. */
static uint64_t
read_in_steps(uint64_t first, int step, uint64_t round)
{
	AkvStats before = rig_stats(&rig);

	for (uint64_t n = first; n < RECORDS; n += step)
	{
		CHECK_OK(akv_read(rig.client, rig.keyspace, &(AkvView){.judge = take_newest}, NUMBER(n),
						  &batch));
		CHECK_EQ(batch.count, 1);
		CHECK_EQ(rig_pattern_number(hosted_value(&batch, 0)), round << 32 | n);
	}

	AkvStats after = rig_stats(&rig);

	return after.cache_hits + after.cache_misses - before.cache_hits - before.cache_misses;
}

static void
a_foreseen_read_pins_only_its_leaf(void)
{
	rig_fill(&rig, 0, RECORDS, 0, 30);
	CHECK_OK(akv_merge(rig.client));
	CHECK(read_in_steps(0, FORESEEN_GAP, 0) >= 2 * AKV_MAX_FORESEEN);
	foresee_spread_keys();
	CHECK_EQ(read_in_steps(0, FORESEEN_GAP, 0), AKV_MAX_FORESEEN);
}

static void
reads_need_not_be_as_foreseen(void)
{
	static const int steps[] = {2 * FORESEEN_GAP, FORESEEN_GAP / 3, -FORESEEN_GAP};

	rig_fill(&rig, 0, RECORDS, 0, 30);
	CHECK_OK(akv_merge(rig.client));
	for (unsigned i = 0; i < sizeof(steps) / sizeof(steps[0]); i++)
	{
		foresee_spread_keys();
		(void) read_in_steps(steps[i] > 0 ? 0 : RECORDS - FORESEEN_GAP, steps[i], 0);
	}

	/* The records move to the skip list, and then to other leaves. */
	foresee_spread_keys();
	rig_fill(&rig, 0, RECORDS, 1, 300);
	(void) read_in_steps(0, 2 * FORESEEN_GAP, 1);
	foresee_spread_keys();
	rig_fill(&rig, 0, RECORDS, 2, 600);
	CHECK_OK(akv_merge(rig.client));
	(void) read_in_steps(0, FORESEEN_GAP, 2);
}

static void
a_scan_ends_after_the_greatest_key(void)
{
	char key[AKV_MAX_KEY_BYTES + 1] = {0};

	memset(key, 0xff, AKV_MAX_KEY_BYTES);
	rig_set(&rig, rig.client, key, "greatest");
	rig_set(&rig, rig.client, key + 1, "before it");
	rig_set(&rig, rig.client, "", "least");
	CHECK_EQ(count_rest(&(AkvView){.judge = hosted_take_all}), 3);
}

/* `want` is NULL if there is no key to find. */
static void
check_seek(AkvView view, const char *from, const char *to, const char *want)
{
	view.judge = hosted_take_all;
	akv_cursor_init(&cursor, TEXT(from), to ? TEXT(to) : SLICE_NO_END);
	CHECK_OK(akv_seek(rig.client, rig.keyspace, &view, &cursor));
	CHECK_EQ(cursor.done, want == NULL);
	CHECK(!want || slice_equal(slice_of_key(&cursor.from), TEXT(want)));
}

static void
a_seek_finds_the_first_key_with_any_version(void)
{
	check_seek((AkvView){0}, "", NULL, NULL);
	rig_fill(&rig, 0, RECORDS, 0, 50);
	hosted_commit(&rig, 1, "tree", "x");
	hosted_commit(&rig, 2, "removed", "x");
	hosted_commit(&rig, 3, "removed", NULL);
	CHECK_OK(akv_merge(rig.client));
	hosted_commit(&rig, 4, "list", "x");
	hosted_start(&rig, rig.client, 5, "pending", "x");
	check_seek((AkvView){0}, "a", NULL, "list");
	check_seek((AkvView){0}, "list", NULL, "list");
	check_seek((AkvView){0}, "a", "list", NULL);
	check_seek((AkvView){0}, "m", NULL, "removed");
	check_seek((AkvView){.own_stamp = 5}, "m", NULL, "pending");
	check_seek((AkvView){.all_pending = true}, "m", NULL, "pending");
	check_seek((AkvView){0}, "s", NULL, "tree");
	check_seek((AkvView){0}, "u", NULL, NULL);
}

static void
keys_at_fractions_divide_the_records(void)
{
	const uint64_t records = 10 * RECORDS;
	uint64_t previous = 0;
	AkvKey key;

	CHECK_OK(akv_key_at(rig.client, rig.keyspace, 0.5, &key));
	CHECK_EQ(key.size, 0);
	rig_fill(&rig, 0, records, 0, 100);
	CHECK_OK(akv_merge(rig.client));
	CHECK_OK(akv_key_at(rig.client, rig.keyspace, 0, &key));
	CHECK_EQ(key.size, 0);
	for (uint64_t thousandths = 1; thousandths <= 1000; thousandths++)
	{
		CHECK_OK(akv_key_at(rig.client, rig.keyspace, (double) thousandths / 1000, &key));

		uint64_t number = rig_number(slice_of_key(&key));
		uint64_t exact = records * thousandths / 1000;

		tap_context("%d thousandths give key %d", (int) thousandths, (int) number);
		CHECK(number >= previous && number + records / 4 > exact && number < exact + records / 4);
		previous = number;
	}
}

int
main(void)
{
	RUN_AFTER(start, values_have_aligned_headroom);
	RUN_AFTER(start, only_the_newest_version_is_first);
	RUN_AFTER(start, a_retry_drops_its_key_and_keeps_the_cursor_there);
	RUN_AFTER(start, settled_versions_need_no_judge);
	RUN_AFTER(start, a_batch_is_bounded);
	RUN_AFTER(start, own_keys_are_read_among_the_committed);
	RUN_AFTER(start, own_keys_need_no_lookup_each);
	RUN_AFTER(start, a_foreseen_read_pins_only_its_leaf);
	RUN_AFTER(start, reads_need_not_be_as_foreseen);
	RUN_AFTER(start, a_scan_ends_after_the_greatest_key);
	RUN_AFTER(start, a_seek_finds_the_first_key_with_any_version);
	RUN_AFTER(start, keys_at_fractions_divide_the_records);
	return tap_done();
}
