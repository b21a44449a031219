/* akv_verify() on stores that are damaged in the file, with and without sound checksums. */
#include <errno.h>
#include <stdio.h>

#include "core/state.h"
#include "support/forge.h"
#include "support/model.h"
#include "support/sample.h"
#include "support/tap.h"

#define MAX_FAULTS 64
#define SPARE_PAGE 200

typedef struct Report
{
	size_t count;
	AkvKeyspace keyspaces[MAX_FAULTS];
	PageNo pages[MAX_FAULTS];
	char messages[MAX_FAULTS][200];
	size_t calls;
	size_t cancel_at; /* this call; 0 for never */
} Report;

static bool
collect(void *argument, AkvKeyspace keyspace, uint32_t page, const char *message)
{
	Report *report = argument;

	if (message)
	{
		CHECK(report->count < MAX_FAULTS);
		report->keyspaces[report->count] = keyspace;
		report->pages[report->count] = page;
		snprintf(report->messages[report->count++], sizeof report->messages[0], "%s", message);
	}
	return ++report->calls != report->cancel_at;
}

static Report
verify(const Opened *opened)
{
	Report report = {0};

	CHECK_OK(akv_verify(opened->client, collect, &report));
	return report;
}

/* One of exactly `count` faults is on this page and has these words.  Returns its keyspace. */
static AkvKeyspace
expect_fault(const Opened *opened, size_t count, PageNo page, const char *words)
{
	Report report = verify(opened);

	for (size_t i = 0; report.count == count && i < count; i++)
		if (report.pages[i] == page && strstr(report.messages[i], words))
			return report.keyspaces[i];
	for (size_t i = 0; i < report.count; i++)
		tap_note("page %u: %s", report.pages[i], report.messages[i]);
	FAIL("expected %zu faults, and \"%s\" on page %u", count, words, page);
}

/* ---- Damage under an open store ---- */

static Drive *
open_sample(Opened *opened)
{
	Drive *drive = sample_write();

	CHECK_OK(sample_open(drive, opened));
	CHECK_EQ(verify(opened).count, 0);
	return drive;
}

static void
close_sample(Opened *opened, Drive *drive)
{
	sample_close(opened);
	drive_free(drive);
}

static void
flip_bit(Drive *drive, SlotNo slot, size_t offset)
{
	uint64_t at = (uint64_t) slot * AKV_PAGE_BYTES + offset;
	uint8_t byte;

	drive_peek(drive, &byte, 1, at);
	byte ^= 0x10;
	drive_poke(drive, &byte, 1, at);
}

/* Whether or not the cache holds the page, and only once however it is met. */
static void
a_flipped_bit_in_any_page(void)
{
	Opened opened;
	Drive *drive = open_sample(&opened);
	const Shadow *shadow = &opened.store->shadow;
	unsigned checked = 0;

	akv_each_bit(page, shadow->used, shadow->page_end)
	{
		PageEntry entry = shadow->entries[page];
		uint32_t owner = entry.tag & PAGE_OWNER_MASK;

		if (entry.slot == 0 || owner == OWNER_PATCHES)
			continue;
		flip_bit(drive, entry.slot, page * 211 % AKV_PAGE_BYTES);
		CHECK_EQ(expect_fault(&opened, 1, page, "fails its checksum"),
				 owner < OWNER_KEYSPACES
					 ? 0
					 : opened.store->directory.keyspaces[owner - OWNER_KEYSPACES].id);
		flip_bit(drive, entry.slot, page * 211 % AKV_PAGE_BYTES);
		checked++;
	}
	CHECK(checked > 30);
	close_sample(&opened, drive);
}

/* The page belongs to no keyspace, so the leaves that need it are listed too. */
static void
a_flipped_bit_in_a_patch_page(void)
{
	Drive *drive = sample_write();
	PageNo leaf = 0;
	size_t leaves = 0;
	Opened opened;

	CHECK_OK(sample_open(drive, &opened));

	const Shadow *shadow = &opened.store->shadow;

	akv_each_bit(page, shadow->used, shadow->page_end)
	{
		leaves += akv_page_patch(shadow, page) != 0;
		leaf = akv_page_patch(shadow, page) != 0 ? page : leaf;
	}

	PageNo patch_page = akv_page_patch(shadow, leaf);

	flip_bit(drive, shadow->entries[patch_page].slot, 100);
	CHECK_EQ(expect_fault(&opened, 1 + leaves, patch_page, "fails its checksum"), 0);
	CHECK_EQ(expect_fault(&opened, 1 + leaves, leaf, "fails its checksum"),
			 sample_keyspace(&opened, SAMPLE_DEEP));
	close_sample(&opened, drive);
}

static void
a_damaged_superblock_or_page_table(void)
{
	Opened opened;
	Drive *drive = open_sample(&opened);
	Forge forge;

	forge_start(&forge, drive);
	for (uint32_t i = 0; i < forge.log_pages; i++)
	{
		flip_bit(drive, forge.log_slots[i], 5000);
		expect_fault(&opened, 1, 0, "the page table's page in slot");
		flip_bit(drive, forge.log_slots[i], 5000);
	}
	flip_bit(drive, 1, 100);
	expect_fault(&opened, 1, 0, "the superblock in slot 1 is damaged");
	flip_bit(drive, 0, 100);
	expect_fault(&opened, 2, 0, "the superblock in slot 0 is damaged");

	/* A persist heals both; a lost write of one then leaves it sound but old. */
	CHECK_OK(akv_persist_hosted(opened.client, &(AkvPersist){.force = true}));
	CHECK_EQ(verify(&opened).count, 0);
	drive_poke(drive, &forge.superblock, sizeof(Superblock), 0);
	expect_fault(&opened, 1, 0, "not the last one written");
	drive_free(forge.drive);
	close_sample(&opened, drive);
}

static void
unreadable_and_missing_pages(void)
{
	Opened opened;
	Drive *drive = open_sample(&opened);
	const Shadow *shadow = &opened.store->shadow;
	size_t written = 0;

	akv_each_bit(page, shadow->used, shadow->page_end)
		written += shadow->entries[page].slot != 0;
	drive->fault = (DriveFault){.calls = DRIVE_READ, .count = UINT64_MAX, .error = EIO};
	expect_fault(&opened, SUPERBLOCK_COPIES + 1 + written, shadow->stable.directory,
				 "could not read");
	drive->fault.count = 0;
	drive_truncate(drive, (uint64_t) SUPERBLOCK_COPIES * AKV_PAGE_BYTES);
	expect_fault(&opened, 1 + written, shadow->stable.directory, "checksum");
	close_sample(&opened, drive);
}

static void
slots_that_do_not_add_up(void)
{
	Opened opened;
	Drive *drive = open_sample(&opened);
	Shadow *shadow = &opened.store->shadow;
	SlotNo last = shadow->slot_end - 1;
	SlotNo used = shadow->entries[shadow->stable.directory].slot;

	shadow->slots[last / 64].current ^= BIT_OF(last);
	expect_fault(&opened, 2, 0, "1 slots are taken, but hold no page");
	shadow->slots[last / 64].current ^= BIT_OF(last);
	shadow->slots[used / 64].current ^= BIT_OF(used);
	expect_fault(&opened, 1, shadow->stable.directory, "has no slot of its own");
	close_sample(&opened, drive);
}

static void
cancelling_at_any_step(void)
{
	Opened opened;
	Drive *drive = open_sample(&opened);
	size_t calls = verify(&opened).calls;

	CHECK(calls > opened.store->shadow.durable_pages);
	for (size_t call = 1; call <= calls; call++)
	{
		Report report = {.cancel_at = call};

		CHECK_STATUS(akv_verify(opened.client, collect, &report), AKV_CANCELLED);
		CHECK_EQ(report.calls, call);
	}
	CHECK_STATUS(akv_verify(opened.client, NULL, NULL), AKV_INVALID);
	close_sample(&opened, drive);
}

/* This would wait for ever if the verifier were inside the gate, or held the persister's mutex. */
static bool
persist_from_reporter(void *argument, AkvKeyspace keyspace, uint32_t page, const char *message)
{
	CHECK(message == NULL);
	CHECK_OK(akv_persist_hosted(argument, &(AkvPersist){.force = true}));
	return true;
}

static void
the_reporter_runs_with_nothing_held(void)
{
	Opened opened;
	Drive *drive = open_sample(&opened);
	AkvClient *other;

	CHECK_OK(akv_attach(opened.store, &drive->io, &other, NULL));
	CHECK_OK(akv_verify(opened.client, persist_from_reporter, other));
	akv_detach(other);
	close_sample(&opened, drive);
}

/* ---- Damage behind sound checksums ---- */

typedef struct Scene
{
	Forge forge;
	ForgedPage page; /* the one being changed */
	PageNo number;
} Scene;

static StoredKeyspace *
edit_keyspace(Scene *scene, SampleSpace space)
{
	StoredKeyspace *stored = (StoredKeyspace *) &scene->page;

	scene->number = scene->forge.superblock.directory;
	forge_read(&scene->forge, scene->number, &scene->page);
	while (strcmp((const char *) stored->label, sample_names[space]) != 0)
		stored++;
	return stored;
}

/* The node at this level on the way to a record. */
static Node *
edit_node(Scene *scene, SampleSpace space, uint32_t index, unsigned level)
{
	Node *node = (Node *) &scene->page;
	SampleRecord record;

	CHECK(sample_record(space, index, false, &record));
	scene->number = edit_keyspace(scene, space)->root;
	for (;;)
	{
		forge_read(&scene->forge, scene->number, &scene->page);
		if (node->level == level)
			return node;
		scene->number = akv_node_child(node, akv_node_route(node, record.key));
	}
}

/* Where the leaf holds a record's reference to its large value. */
static char *
edit_blob(Scene *scene, uint32_t index)
{
	Node *leaf = edit_node(scene, SAMPLE_ROWS, index, 0);
	SampleRecord record;
	bool found;

	sample_record(SAMPLE_ROWS, index, false, &record);
	return akv_node_cell(leaf, akv_node_search(leaf, record.key, &found)).body + sizeof(Record);
}

static void
set_child(Node *node, unsigned rank, PageNo child)
{
	memcpy(akv_node_cell(node, rank).body, &child, sizeof child);
}

/* Each of these does the damage, and returns the page that should be blamed. */

static PageNo
swap_keys(Scene *scene)
{
	Node *leaf = edit_node(scene, SAMPLE_ROWS, 0, 0);
	uint64_t first = leaf->pointers[0];

	leaf->pointers[0] = leaf->pointers[1];
	leaf->pointers[1] = first;
	return scene->number;
}

/* The patch page's last patch. */
static Patch *
edit_patch(Scene *scene)
{
	const PageEntry *entry = NULL;
	char *at = scene->page.bytes;
	Patch *last = NULL;

	for (scene->number = 0; entry == NULL || (entry->tag & PAGE_OWNER_MASK) != OWNER_PATCHES;)
		entry = forge_entry(&scene->forge, ++scene->number);
	forge_read(&scene->forge, scene->number, &scene->page);
	for (; ((Patch *) at)->leaf != 0; at += akv_patch_bytes(last->lines))
		last = (Patch *) at;
	CHECK(last != NULL);
	return last;
}

static PageNo
lose_a_patch(Scene *scene)
{
	Patch *patch = edit_patch(scene);
	PageNo leaf = patch->leaf;

	patch->leaf = 0;
	return leaf;
}

static PageNo
overrun_a_patch_page(Scene *scene)
{
	Patch *patch = edit_patch(scene);

	patch->lines = ALL_LINES >> 1;
	return patch->leaf;
}

static PageNo
patch_a_header(Scene *scene)
{
	Patch *patch = edit_patch(scene);

	patch->lines = 1;
	memset(patch + 1, 0xFF, LINE_BYTES);
	return patch->leaf;
}

static PageNo
swap_children(Scene *scene)
{
	Node *parent = edit_node(scene, SAMPLE_DEEP, 0, 1);
	PageNo first = akv_node_child(parent, 0);

	set_child(parent, 0, akv_node_child(parent, 1));
	set_child(parent, 1, first);
	return first;
}

static PageNo
skip_a_level(Scene *scene)
{
	PageNo leaf = akv_node_child(edit_node(scene, SAMPLE_DEEP, 33, 1), 0);
	Node *root = edit_node(scene, SAMPLE_DEEP, 0, 2);

	set_child(root, root->count - 1U, leaf);
	return leaf;
}

static PageNo
loop_to_the_root(Scene *scene)
{
	Node *root = edit_node(scene, SAMPLE_ROWS, 0, 1);

	set_child(root, 0, scene->number);
	return scene->number;
}

static PageNo
borrow_a_leaf(Scene *scene)
{
	PageNo foreign = edit_keyspace(scene, SAMPLE_SMALL)->root;

	set_child(edit_node(scene, SAMPLE_ROWS, 0, 1), 0, foreign);
	return foreign;
}

static PageNo
lose_a_tree(Scene *scene)
{
	StoredKeyspace *stored = edit_keyspace(scene, SAMPLE_SMALL);
	PageNo root = stored->root;

	stored->root = 0;
	return root;
}

static PageNo
miscount_records(Scene *scene)
{
	edit_keyspace(scene, SAMPLE_ROWS)->records++;
	return 0;
}

static PageNo
miscount_tombstones(Scene *scene)
{
	edit_keyspace(scene, SAMPLE_ROWS)->tombstones--;
	return 0;
}

static PageNo
hide_tombstones(Scene *scene)
{
	edit_node(scene, SAMPLE_ROWS, 17, 0);
	forge_entry(&scene->forge, scene->number)->tag &= ~PAGE_TOMBSTONES;
	return scene->number;
}

static PageNo
cut_a_chain(Scene *scene)
{
	PageNo first = akv_blob_at(edit_blob(scene, 50)).first;

	forge_entry(&scene->forge, first)->next = 0;
	return first;
}

/* The shorter value becomes the tail of the longer. */
static PageNo
share_a_chain(Scene *scene)
{
	PageNo second = forge_entry(&scene->forge, akv_blob_at(edit_blob(scene, 50)).first)->next;

	memcpy(edit_blob(scene, 51), &second, sizeof second);
	return forge_entry(&scene->forge, second)->next;
}

static PageNo
leak(Scene *scene, uint32_t owner)
{
	TablePage *newest = &scene->forge.log[0];
	SlotNo last = (SlotNo) (drive_size(scene->forge.drive) / AKV_PAGE_BYTES - 1);

	newest->records[newest->count++] =
		(TableRecord){SPARE_PAGE, {.slot = last, .tag = owner | PAGE_DURABLE}};
	return scene->number = SPARE_PAGE;
}

static PageNo
leak_a_set_page(Scene *scene)
{
	return leak(scene, OWNER_SET);
}

static PageNo
leak_a_directory_page(Scene *scene)
{
	return leak(scene, OWNER_DIRECTORY);
}

static PageNo
leak_a_large_value(Scene *scene)
{
	leak(scene, forge_entry(&scene->forge, akv_blob_at(edit_blob(scene, 50)).first)->tag);
	return 0;
}

typedef struct Forgery
{
	const char *name;
	PageNo (*damage)(Scene *scene);
	size_t faults;
	const char *words;
} Forgery;

static void
find_forgery(const void *argument)
{
	const Forgery *forgery = argument;
	Drive *sample = sample_write();
	static Scene scene;
	Opened opened;

	forge_start(&scene.forge, sample);

	PageNo blamed = forgery->damage(&scene);

	forge_write(&scene.forge, scene.number, &scene.page);
	forge_finish(&scene.forge);
	CHECK_OK(sample_open(scene.forge.drive, &opened));
	expect_fault(&opened, forgery->faults, blamed, forgery->words);
	close_sample(&opened, scene.forge.drive);
	drive_free(sample);
}

static void
a_leaf_that_names_another_kind_of_page_as_its_patch(void)
{
	Drive *sample = sample_write();
	static Scene scene;
	Opened opened;

	forge_start(&scene.forge, sample);
	forge_entry(&scene.forge, edit_patch(&scene)->leaf)->next = scene.forge.superblock.directory;
	forge_finish(&scene.forge);
	CHECK_STATUS(sample_open(scene.forge.drive, &opened), AKV_CORRUPT);
	CHECK(strstr(opened.error.message, "has a bad successor") != NULL);
	close_sample(&opened, scene.forge.drive);
	drive_free(sample);
}

int
main(void)
{
	static const Forgery forgeries[] = {
		{"keys out of order", swap_keys, 1, "is not a sound tree node"},
		{"a lost patch", lose_a_patch, 1, "lacks the patch"},
		{"a patch that overruns its page", overrun_a_patch_page, 1, "lacks the patch"},
		{"a patch that ruins its leaf", patch_a_header, 1, "is not a sound tree node"},
		{"children out of order", swap_children, 2, "outside the range"},
		{"a leaf on the wrong level", skip_a_level, 1, "wrong level"},
		{"a loop in a tree", loop_to_the_root, 2, "wrong level"},
		{"another keyspace's leaf", borrow_a_leaf, 2,
		 "not what the page that refers to it expects"},
		{"a lost tree", lose_a_tree, 3, "nothing leads to it"},
		{"a wrong count of records", miscount_records, 1,
		 "counts 192 records, but its index leads to 191"},
		{"a wrong count of tombstones", miscount_tombstones, 1,
		 "counts 8 tombstones, but its index leads to 9"},
		{"tombstones without their flag", hide_tombstones, 1, "no purge would find"},
		{"a large value cut short", cut_a_chain, 1, "large value that is broken"},
		{"large values that share pages", share_a_chain, 1, "part of two large values"},
		{"a lost page of a write set", leak_a_set_page, 1, "nothing leads to it"},
		{"a lost page of the directory", leak_a_directory_page, 1, "nothing leads to it"},
		{"a lost large value", leak_a_large_value, 1, "pages, but its index leads to"}};

	RUN(a_flipped_bit_in_any_page);
	RUN(a_flipped_bit_in_a_patch_page);
	RUN(a_damaged_superblock_or_page_table);
	RUN(unreadable_and_missing_pages);
	RUN(slots_that_do_not_add_up);
	RUN(cancelling_at_any_step);
	RUN(the_reporter_runs_with_nothing_held);
	RUN(a_leaf_that_names_another_kind_of_page_as_its_patch);
	for (size_t i = 0; i < LENGTH(forgeries); i++)
		tap_run_with(forgeries[i].name, find_forgery, &forgeries[i]);
	return tap_done();
}
