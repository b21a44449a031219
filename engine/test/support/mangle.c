/* The fuzz targets: see mangle.h. */
#include "mangle.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "forge.h"
#include "model.h"
#include "tree/node.h"
#include "sample.h"
#include "skim.h"
#include "tap.h"
#include "lock/writeset.h"

#define MAX_TWEAKS 8
#define MAX_ALLOCATION_BYTES (4 << 20)
#define MAX_SAMPLE_PAGES 128
#define WRITER_STAMP 100
#define INPUTS_PER_USE 64

/* ---- Tweaks ---- */

typedef struct Tweak
{
	uint8_t target; /* which page */
	uint8_t how;	/* two bits each: the operation, the width, where `offset` counts from */
	uint16_t offset;
	uint32_t value;
} Tweak;

_Static_assert(sizeof(Tweak) == MANGLE_TWEAK_BYTES, "inputs are arrays of tweaks");

static bool
next_tweak(const uint8_t *input, size_t size, size_t index, Tweak *tweak)
{
	if (index == MAX_TWEAKS || (index + 1) * sizeof *tweak > size)
		return false;
	memcpy(tweak, input + index * sizeof *tweak, sizeof *tweak);
	return true;
}

static unsigned
aim_of(Tweak tweak)
{
	return tweak.how >> 4 & 3;
}

/* Near misses get further than noise, so half the operations make them. */
static void
apply_tweak(Tweak tweak, void *bytes, size_t size, size_t offset)
{
	static const size_t widths[] = {1, 2, 4, 4};
	size_t width = widths[tweak.how >> 2 & 3];
	uint32_t word = 0;

	offset = AKV_MIN(aim_of(tweak) == 0 ? offset : offset / width * width, size - width);
	memcpy(&word, (char *) bytes + offset, width);

	uint32_t results[] = {tweak.value, tweak.value % MAX_SAMPLE_PAGES, word + tweak.value % 17 - 8,
						  word ^ 1U << tweak.value % (8 * width)};

	memcpy((char *) bytes + offset, &results[tweak.how & 3], width);
}

static size_t
patch_offset(const ForgedPage *content, size_t item)
{
	size_t at = 0;

	for (; item > 0 && at + sizeof(Patch) <= AKV_PAGE_BYTES; item--)
		at += akv_patch_bytes(((const Patch *) (content->bytes + at))->lines);
	return at % AKV_PAGE_BYTES;
}

/* The start of a cell, log entry or patch, or 0.  Earlier tweaks may have broken the way to it. */
static size_t
item_offset(const ForgedPage *content, uint32_t tag, size_t item)
{
	const Node *node = (const Node *) content;
	const LogPage *log = (const LogPage *) content;
	size_t at = sizeof(LogPage);

	if (tag & PAGE_NODE)
		return (uint16_t) node->pointers[item % (node->count % 256 + 1U)] % (AKV_PAGE_BYTES - 4);
	if ((tag & PAGE_OWNER_MASK) == OWNER_DIRECTORY)
		return item % 6 * 64;
	if ((tag & PAGE_OWNER_MASK) == OWNER_PATCHES)
		return patch_offset(content, item % 12);
	for (item %= 10; item > 0 && at + sizeof(LogEntry) <= AKV_MIN(log->used, AKV_PAGE_BYTES);
		 item--)
		at += akv_entry_bytes((const LogEntry *) (content->bytes + at));
	return at < log->used ? at : 0;
}

/* Most of a page is values, so most tweaks aim at a header. */
static void
tweak_page(Tweak tweak, ForgedPage *content, uint32_t tag)
{
	size_t item = item_offset(content, tag, tweak.offset >> 8);
	size_t offset = tweak.offset % AKV_PAGE_BYTES;
	CellSizes sizes = {0};

	if (tag & PAGE_NODE)
		memcpy(&sizes, content->bytes + item, sizeof sizes);
	if (aim_of(tweak) == 1)
		offset %= 64;
	else if (aim_of(tweak) > 1 && !(tag & PAGE_NODE))
		offset = item + offset % 96;
	else if (aim_of(tweak) > 1)
		offset =
			aim_of(tweak) == 2 ? item + offset % 16 : item + sizeof sizes + sizes.key + offset % 24;
	if (aim_of(tweak) > 1 && (tag & PAGE_NODE))
		tweak.how &= 0x0F; /* cells are not aligned */
	apply_tweak(tweak, content, sizeof *content, offset);
}

/* ---- Using the store ---- */

typedef struct Use
{
	Opened opened;
	bool faulty;
	AkvBatch batch;
} Use;

static void
insist_on_page_number(const char *message)
{
	static const char *const words[] = {"page ", "pages ", "slot "};
	bool named = false;

	for (size_t i = 0; i < LENGTH(words); i++)
		for (const char *at = message; (at = strstr(at, words[i])) != NULL; at++)
			named |= isdigit((unsigned char) at[strlen(words[i])]) != 0;
	MANGLE_INSIST(named, "no page is named in \"%s\"", message);
}

static bool
works(const Use *use, AkvStatus status)
{
	if (status == AKV_OK || status == AKV_CONFLICT)
		return status == AKV_OK;

	const char *message = akv_error(use->opened.client)->message;

	MANGLE_INSIST(use->faulty && (status == AKV_CORRUPT || status == AKV_POISONED),
				  "%s in a store with%s faults: %s", tap_status_name(status),
				  use->faulty ? "" : "out", message);
	insist_on_page_number(message);
	return false;
}

static bool
note_fault(void *argument, AkvKeyspace keyspace, uint32_t page, const char *message)
{
	*(bool *) argument |= message != NULL;
	return true;
}

static bool
refuse_fault(void *argument, AkvKeyspace keyspace, uint32_t page, const char *message)
{
	MANGLE_INSIST(message == NULL || *(bool *) argument, "using a sound store broke it: %s",
				  message);
	return true;
}

static unsigned
take_all(void *argument, AkvSlice key, const AkvVersion *version)
{
	return AKV_TAKE | AKV_OLDER;
}

static void
read_keyspace(Use *use, AkvKeyspace keyspace)
{
	AkvClient *client = use->opened.client;
	AkvView view = {.judge = take_all, .all_pending = true};
	AkvCursor cursor;
	AkvKey key;

	akv_cursor_init(&cursor, SLICE_EMPTY, SLICE_NO_END);
	works(use, akv_seek(client, keyspace, &view, &cursor));
	while (!cursor.done && works(use, akv_scan(client, keyspace, &view, &cursor, &use->batch)))
		continue;
	if (works(use, akv_key_at(client, keyspace, 0.6, &key)))
		works(use, akv_read(client, keyspace, &view, akv_key_slice(&key), &use->batch));
}

/* Deletes, overwrites and outgrows the sample's keys, so that leaves empty, join and split. */
static void
write_keyspace(Use *use, AkvKeyspace keyspace, SampleSpace like)
{
	static const char filling[1500];
	AkvClient *client = use->opened.client;
	AkvLockReport report;
	SampleRecord record;

	if (!works(use, akv_begin_stamped(client, WRITER_STAMP + like)))
		return;
	for (uint32_t index = 0; index < 80 && sample_record(like, index, false, &record); index++)
	{
		bool deleting = index > 10 && index % 16 != 0;
		AkvWrite write = {.keyspace = keyspace,
						  .key = record.key,
						  .value = {filling, deleting ? 0 : sizeof filling},
						  .action = deleting ? AKV_DELETE : AKV_PUT,
						  .mode = AKV_EXCLUSIVE};

		write.key.size -= index % 5 == 1;
		works(use, akv_write(client, &write, &report));
	}
	works(use, akv_finish(client, works(use, akv_publish(client))));
}

static void
use_everything(Use *use, bool commit_sealed)
{
	AkvStore *store = use->opened.store;
	AkvClient *client = use->opened.client;
	AkvKeyspaceInfo info;
	AkvStamp stamp;

	works(use, akv_verify(client, note_fault, &use->faulty));
	for (uint32_t position = 0; akv_keyspace_next(store, &position, &info);)
		read_keyspace(use, info.id);
	for (uint32_t position = 0; akv_next_left(store, &position, &stamp);)
		works(use, akv_settle(client, stamp, commit_sealed));
	for (uint32_t position = 0, like = 0; akv_keyspace_next(store, &position, &info);)
		write_keyspace(use, info.id, like++ % SAMPLE_SPACES);
	works(use, akv_persist_hosted(client, &(AkvPersist){.horizon = 2 * (AkvStamp) WRITER_STAMP}));
	works(use, akv_verify(client, refuse_fault, &use->faulty));
	for (uint32_t position = 0; akv_keyspace_next(store, &position, &info);)
	{
		read_keyspace(use, info.id);
		works(use, akv_keyspace_drop(client, info.id));
	}
	works(use, akv_persist(client, NULL));
	akv_batch_free(&use->batch);
}

/* The sanitizers' own interface; it is absent in other builds. */
int __sanitizer_install_malloc_and_free_hooks(void (*)(const volatile void *, size_t),
											  void (*)(const volatile void *))
	__attribute__((weak));

static _Thread_local bool limit_allocations;

static void
on_malloc(const volatile void *memory, size_t bytes)
{
	if (limit_allocations && bytes > MAX_ALLOCATION_BYTES)
		abort();
}

static void
on_free(const volatile void *memory)
{
}

static Forge *
start(void)
{
	static Drive *sample;
	static Forge forge;

	if (sample == NULL)
	{
		sample = sample_write();
		if (__sanitizer_install_malloc_and_free_hooks)
			__sanitizer_install_malloc_and_free_hooks(on_malloc, on_free);
	}
	forge_start(&forge, sample);
	return &forge;
}

static MangleOutcome
check_refusal(AkvStatus status, const char *message)
{
	if (status == AKV_VERSION)
		MANGLE_INSIST(strstr(message, "format") != NULL, "the format is not named in \"%s\"",
					  message);
	else
	{
		MANGLE_INSIST(status == AKV_CORRUPT || status == AKV_LIMIT, "opening gave %s: %s",
					  tap_status_name(status), message);
		insist_on_page_number(message);
	}
	return MANGLE_REFUSED;
}

static MangleOutcome
open_and_use(Drive *drive, bool commit_sealed)
{
	Use use = {0};
	AkvStatus status = sample_open(drive, &use.opened);

	if (status == AKV_OK)
		use_everything(&use, commit_sealed);
	sample_close(&use.opened);
	if (status != AKV_OK)
		return check_refusal(status, use.opened.error.message);
	return use.faulty ? MANGLE_FAULTY : MANGLE_SOUND;
}

static MangleOutcome
finish(Forge *forge, const uint8_t *input, size_t size, MangleDepth depth)
{
	MangleOutcome outcome = MANGLE_UNUSED;
	AkvError error;

	forge_finish(forge);
	limit_allocations = true;

	AkvStatus status = skim_table(forge->drive, &error);

	if (status != AKV_OK)
		outcome = check_refusal(status, error.message);
	else if (depth == MANGLE_USE_ALL ||
			 (akv_hash(1, (AkvSlice){input, size}) >> 32) % INPUTS_PER_USE == 0)
		outcome = open_and_use(forge->drive, size % 2 == 0);
	limit_allocations = false;
	drive_free(forge->drive);
	return outcome;
}

/* ---- Targets ---- */

MangleOutcome
mangle_superblock(const uint8_t *input, size_t size, MangleDepth depth)
{
	Forge *forge = start();
	Tweak tweak;

	for (size_t i = 0; next_tweak(input, size, i, &tweak); i++)
		apply_tweak(tweak, &forge->superblock, sizeof(Superblock),
					tweak.offset %
						(aim_of(tweak) == 0 ? sizeof(Superblock) : offsetof(Superblock, zeros)));
	return finish(forge, input, size, depth);
}

MangleOutcome
mangle_page_table(const uint8_t *input, size_t size, MangleDepth depth)
{
	Forge *forge = start();
	Tweak tweak;

	for (size_t i = 0; next_tweak(input, size, i, &tweak); i++)
	{
		TablePage *page = &forge->log[tweak.target % forge->log_pages];
		size_t used = offsetof(TablePage, records) + page->count * sizeof(TableRecord);

		apply_tweak(tweak, page, sizeof *page,
					tweak.offset %
						(aim_of(tweak) == 0 ? sizeof *page : AKV_MIN(used, sizeof *page)));
	}
	return finish(forge, input, size, depth);
}

typedef enum PageClass
{
	INNER_NODE,
	LEAF,
	SEALED_LOG,
	PATCH_PAGE,
	ANY_OTHER,
	PAGE_CLASSES
} PageClass;

static PageClass
class_of(Forge *forge, PageNo page)
{
	uint32_t tag = forge_entry(forge, page)->tag;
	ForgedPage content;

	forge_read(forge, page, &content);
	if (tag & PAGE_NODE)
		return ((const Node *) &content)->level > 0 ? INNER_NODE : LEAF;
	if ((tag & PAGE_OWNER_MASK) == OWNER_PATCHES)
		return PATCH_PAGE;
	return ((const LogPage *) &content)->stamp == SAMPLE_SEALED_STAMP ? SEALED_LOG : ANY_OTHER;
}

/* Each class gets the same attention, however few pages it has. */
MangleOutcome
mangle_pages(const uint8_t *input, size_t size, MangleDepth depth)
{
	static PageNo pages[PAGE_CLASSES][MAX_SAMPLE_PAGES];
	static size_t counts[PAGE_CLASSES];
	Forge *forge = start();
	ForgedPage content;
	Tweak tweak;

	for (PageNo page = counts[LEAF] == 0 ? 1 : MAX_SAMPLE_PAGES; page < MAX_SAMPLE_PAGES; page++)
	{
		if (forge_entry(forge, page) == NULL)
			continue;

		PageClass kind = class_of(forge, page);

		pages[kind][counts[kind]++] = page;
	}
	for (size_t i = 0; next_tweak(input, size, i, &tweak); i++)
	{
		PageClass kind = tweak.target % PAGE_CLASSES;

		CHECK(counts[kind] > 0);

		PageNo page = pages[kind][tweak.target / PAGE_CLASSES % counts[kind]];

		forge_read(forge, page, &content);
		tweak_page(tweak, &content, forge_entry(forge, page)->tag);
		forge_write(forge, page, &content);
		skim_page(forge, page);
	}
	return finish(forge, input, size, depth);
}

/* ---- libFuzzer ---- */

size_t LLVMFuzzerMutate(uint8_t *input, size_t size, size_t max_size) __attribute__((weak));

/* Its own changes to bytes would take long to make a whole new tweak. */
size_t
LLVMFuzzerCustomMutator(uint8_t *input, size_t size, size_t max_size, unsigned seed)
{
	Rng rng = {seed};
	size_t at = rng_below(&rng, size / sizeof(Tweak) + 1) * sizeof(Tweak);

	max_size = AKV_MIN(max_size, MAX_TWEAKS * sizeof(Tweak) + 1);
	if (rng_percent(&rng, 40) || at + sizeof(Tweak) > max_size)
		return LLVMFuzzerMutate(input, AKV_MIN(size, max_size), max_size);
	rng_fill(&rng, input + at, sizeof(Tweak));
	return AKV_MAX(size, at + sizeof(Tweak));
}
