/*
 * Reading keys in order.
 *
 * A scan finds the next key that a write set holds, reads the tree and the skip list side by side
 * up to there, and then reads that key on its own.  Mostly there is no such key, and a call copies
 * one leaf.  The keys of the view's own set may be a whole table, so a leaf's worth of them is read
 * side by side with the other two.  Between calls a cursor is only a key, so merges and persists do
 * not disturb it.
 */
#include "txn/seek.h"

/* A call ends once it has done about this much. */
#define BATCH_KEYS 64
#define BATCH_BYTES ((size_t) 256 * 1024)

#define LEAVES_BEFORE_STREAMING 8

#define PIECE_BYTES 32
#define SHORT_VALUE_BYTES 256

typedef struct Scan
{
	Reader reader;
	AkvCursor *cursor;
	uint32_t keys; /* read so far */
	bool full;

	/* The next committed keys. */
	TreePlace place;
	const SkipNode *node;
} Scan;

void
akv_cursor_init(AkvCursor *cursor, AkvSlice from, AkvSlice to)
{
	/* Cutting an end short keeps its place among keys, which are shorter still. */
	from.size = AKV_MIN(from.size, sizeof(cursor->from.bytes));
	to.size = to.data != NULL ? AKV_MIN(to.size, sizeof(cursor->to.bytes)) : 0;
	cursor->done = false;
	cursor->damaged_page = 0;
	cursor->leaves = 0;
	cursor->bounded = to.data != NULL;
	akv_key_set(&cursor->from, from);
	akv_key_set(&cursor->to, to);
}

/* ---- The index ---- */

static void
move_past(AkvCursor *cursor)
{
	cursor->from.bytes[cursor->from.size++] = 0;
}

/* Moves the cursor if the scan must end here: on to the key, or past it. */
static AkvStatus
read_one(Scan *scan, const Page *leaf, Cell cell)
{
	AkvStatus status = AKV_OK;

	scan->full = scan->reader.batch->used > BATCH_BYTES;
	if (!scan->full)
		status = akv_read_committed(&scan->reader, leaf, cell);
	if (caa_unlikely(scan->reader.paused))
	{
		scan->full = true;
		akv_key_set(&scan->cursor->from, akv_key_slice(&scan->reader.client->key));
		if (status == AKV_OK)
			move_past(scan->cursor);
	}
	else if (scan->full || status != AKV_OK)
		akv_key_set(&scan->cursor->from, cell.key);
	return status;
}

/*
 * The common case, straight from the page: plain records that every snapshot sees.  Returns the
 * first rank that it has not taken.  The batch has room for them all.
 */
static unsigned
take_settled(AkvBatch *batch, const Page *leaf, unsigned first, unsigned end,
			 AkvStamp settled_below)
{
	Node *node = akv_node_of(leaf);
	AkvRow *row = batch->rows + batch->count;
	char *bytes = batch->bytes;
	size_t used = batch->used;
	uint32_t sequence = akv_page_watch(leaf);
	unsigned rank = first;

	for (; rank < end; rank++, row++)
	{
		Cell cell = akv_node_cell(node, rank);
		Record record = akv_record_at(cell.body);
		size_t size = record.info; /* too large if it has any flag */
		size_t at = akv_batch_value_after(used);

		if (record.stamp >= settled_below || sizeof(Record) + size > cell.body_size)
			break;

		/* Whole pieces copy faster than a call.  The batch has room for the excess. */
		if (size <= SHORT_VALUE_BYTES &&
			cell.body + sizeof(Record) + size + PIECE_BYTES <= leaf->data + AKV_PAGE_BYTES)
			for (size_t done = 0; done < size; done += PIECE_BYTES)
				memcpy(bytes + at + done, cell.body + sizeof(Record) + done, PIECE_BYTES);
		else
			memcpy(bytes + at, cell.body + sizeof(Record), size);
		if (cell.key.size <= sizeof(Record))
			memcpy(bytes + at + size, cell.key.data, sizeof(Record));
		else
			memcpy(bytes + at + size, cell.key.data, cell.key.size);
		row->version.stamp = record.stamp;
		row->version.flags = AKV_FIRST;
		row->key_size = (uint32_t) cell.key.size;
		row->value_size = (uint32_t) size;
		row->key_offset = at + size;
		row->value_offset = at;
		used = at + size + cell.key.size;
	}
	if (!akv_page_unchanged(leaf, sequence))
		return first;
	batch->count += rank - first;
	batch->used = used;
	return rank;
}

static AkvStatus
read_cells(Scan *scan, const Page *leaf, unsigned rank, unsigned end)
{
	Node *node = akv_node_of(leaf);

	scan->keys += end - rank;
	for (unsigned ahead = rank; ahead < end; ahead++)
		akv_prefetch(leaf->data + (uint16_t) node->pointers[ahead], 2 * CACHE_LINE_BYTES);
	while (rank < end && !scan->full)
	{
		AKV_TRY(akv_batch_make_room(&scan->reader, end - rank, AKV_PAGE_BYTES));
		rank = take_settled(scan->reader.batch, leaf, rank, end, scan->reader.view->settled_below);
		if (rank < end)
			AKV_TRY(read_one(scan, leaf, akv_node_cell(node, rank++)));
	}
	return AKV_OK;
}

/* Reads the leaf's next cells up to `bound`, and notes whether it has that very key. */
static AkvStatus
read_cells_before(Scan *scan, const AkvSlice *bound)
{
	TreePlace *place = &scan->place;

	if (place->leaf.number == 0)
		return AKV_OK;

	Node *node = akv_node_of(&place->leaf);
	unsigned first = place->rank;
	unsigned end = bound != NULL ? akv_node_search(node, *bound, &place->found) : node->count;

	place->rank = AKV_MAX(first, end);
	return read_cells(scan, &place->leaf, first, place->rank);
}

/* Reads the committed keys up to `end`, which lies within the leaf's range; NULL for no end. */
static AkvStatus
read_committed_before(Scan *scan, const AkvSlice *end, bool whole_leaf)
{
	const SkipArena *arena = &scan->reader.client->store->skip;

	for (; scan->node != NULL && (end == NULL || akv_compare(akv_skip_key(scan->node), *end) < 0);
		 scan->node = akv_skip_next(arena, scan->node))
	{
		AkvSlice key = akv_skip_key(scan->node);

		AKV_TRY(read_cells_before(scan, &key));
		if (!scan->full && scan->keys++ > 2 * BATCH_KEYS)
		{
			akv_key_set(&scan->cursor->from, key);
			scan->full = true;
		}
		if (!scan->full && !scan->place.found)
			AKV_TRY(
				read_one(scan, NULL, (Cell){key, (char *) akv_skip_record(arena, scan->node), 0}));
		if (scan->full)
			return AKV_OK;
	}
	return read_cells_before(scan, whole_leaf ? NULL : end);
}

/* Whether the scan has shown itself to be long, in a tree that would crowd the others out. */
static bool
should_stream(const Scan *scan)
{
	return scan->cursor->leaves >= LEAVES_BEFORE_STREAMING &&
		   akv_stream_suits(&scan->reader.client->pager,
							akv_tree_owner(&scan->reader.keyspace->tree));
}

/*
 * Finds the cursor's place in the tree and in the skip list.  The range of a damaged node that is
 * passed over reads as if the tree had no keys there.
 */
static AkvStatus
enter_index(Scan *scan, TreeBound *upper)
{
	Reader *reader = &scan->reader;
	Pager *pager = &reader->client->pager;
	const Tree *tree = &reader->keyspace->tree;
	AkvSlice from = akv_key_slice(&scan->cursor->from);
	AkvStatus status = AKV_NOT_FOUND;

	upper->bounded = false;
	if (tree->root != 0)
		status = should_stream(scan)
					 ? akv_tree_find_streamed(pager, tree, from, &scan->place, upper)
					 : akv_tree_find(pager, tree, from, &scan->place, upper);
	if (status != AKV_OK)
		scan->place = (TreePlace){0};
	scan->node = akv_skip_seek(&reader->client->store->skip,
							   akv_get_shared(&reader->keyspace->skip_list), from);
	return status == AKV_NOT_FOUND ? AKV_OK : akv_reader_excuse(reader, status);
}

/* Reads toward `limit`, but not past one leaf; scan->full says that it did not get there. */
static AkvStatus
read_index(Scan *scan, const TreeBound *limit)
{
	Reader *reader = &scan->reader;
	TreeBound upper;

	AKV_TRY(enter_index(scan, &upper));

	bool leaf_ends_first = upper.bounded && akv_is_before(akv_key_slice(&upper.key), limit);
	bool bounded = leaf_ends_first || limit->bounded;
	AkvSlice end = akv_key_slice(leaf_ends_first ? &upper.key : &limit->key);
	bool long_scan = scan->place.rank == 0;
	const char *next_leaf =
		leaf_ends_first ? akv_cached_at(&reader->client->pager, upper.next) : NULL;

	akv_prefetch(next_leaf, LEAF_POINTERS_BYTES);
	AKV_TRY(read_committed_before(scan, bounded ? &end : NULL, leaf_ends_first || !bounded));
	if (!reader->paused)
		akv_index_unlocate(reader->client, &scan->place);
	if (!scan->full && leaf_ends_first)
	{
		akv_key_set(&scan->cursor->from, end);
		scan->cursor->leaves++;
		scan->full = true;

		/* It arrives while the caller works through this batch. */
		akv_prefetch(next_leaf, long_scan ? AKV_PAGE_BYTES : 0);
	}
	return AKV_OK;
}

/* ---- The view's own set ---- */

/* Copies the set's leaf for the cursor's key.  AKV_AGAIN if the set has ended. */
static AkvStatus
copy_own_keys(Scan *scan, OwnSet *own, Node *copy, unsigned *rank)
{
	Reader *reader = &scan->reader;
	WriteSet *set = own->set;
	AkvStatus status = AKV_OK;
	SetCursor cursor = {0};
	SetKey key;

	akv_set_key(&key, reader->id, akv_key_slice(&scan->cursor->from));
	akv_latch(&set->latch);
	own->releases = set->releases;
	own->flags = akv_set_flags(set) | AKV_OWN;
	if (akv_reader_sees_set(reader, set) && akv_reader_owns_set(reader, set))
		status = akv_set_index_seek(&reader->client->pager, &set->index, &key, &cursor);
	if (status == AKV_OK)
		status = cursor.leaf != 0 ? akv_set_index_copy_leaf(&reader->client->pager, &cursor, copy)
								  : AKV_AGAIN;
	akv_unlatch(&set->latch);
	*rank = cursor.rank;
	return status;
}

/* The first rank in a set's leaf that is past this keyspace, or not before `limit`. */
static unsigned
end_of_own_keys(const Reader *reader, Node *keys, const TreeBound *limit)
{
	SetKey key;
	bool found;

	if (limit->bounded)
		akv_set_key(&key, reader->id, akv_key_slice(&limit->key));
	else
		akv_set_key(&key, reader->id + 1, (AkvSlice){0});
	return akv_node_search(keys, (AkvSlice){key.bytes, key.size}, &found);
}

/* How the leaf's next cell compares with `key`; above it if there is none. */
static int
compare_next_cell(const TreePlace *place, AkvSlice key)
{
	if (place->leaf.number == 0 || place->rank >= akv_node_of(&place->leaf)->count)
		return 1;
	return akv_compare(akv_node_cell(akv_node_of(&place->leaf), place->rank).key, key);
}

/* Reads the committed keys before an own one, and moves past that key in the index. */
static AkvStatus
catch_up_with(Scan *scan, AkvSlice key)
{
	int side = compare_next_cell(&scan->place, key);

	if (side < 0 || (scan->node != NULL && akv_compare(akv_skip_key(scan->node), key) < 0))
	{
		AKV_TRY(read_committed_before(scan, &key, false));
		if (scan->full)
			return AKV_OK;
		side = compare_next_cell(&scan->place, key);
	}
	scan->place.rank += side == 0;
	if (scan->node != NULL && akv_compare(akv_skip_key(scan->node), key) == 0)
		scan->node = akv_skip_next(&scan->reader.client->store->skip, scan->node);
	return AKV_OK;
}

/* Moves the cursor in any case: past the last key read, or on to one that failed. */
static AkvStatus
read_own_cells(Scan *scan, OwnSet *own, Node *keys, unsigned rank, unsigned end)
{
	Reader *reader = &scan->reader;
	AkvStatus status = AKV_OK;
	AkvSlice key;

	do
	{
		Cell cell = akv_node_cell(keys, rank);
		KeyState state;

		key = (AkvSlice){(const char *) cell.key.data + sizeof(AkvKeyspace),
						 cell.key.size - sizeof(AkvKeyspace)};
		memcpy(&state, cell.body, sizeof(state));
		AKV_TRY(catch_up_with(scan, key));
		if (scan->full)
			return AKV_OK;
		status = akv_read_own(reader, own, key, state.newest);
		scan->keys++;
	} while (++rank < end && status == AKV_OK && !reader->paused &&
			 reader->batch->used <= BATCH_BYTES && !akv_stay_is_spent(&reader->client->pager.stay));
	akv_key_set(&scan->cursor->from, key);
	if (status == AKV_OK)
		move_past(scan->cursor);
	return status;
}

/* The cursor is on a key of the own set's.  Reads on toward `limit`, within one leaf of each. */
static AkvStatus
read_own_keys(Scan *scan, WriteSet *set, TreeBound *limit)
{
	Reader *reader = &scan->reader;
	alignas(Node) char copy[AKV_PAGE_BYTES];
	OwnSet own = {.set = set};
	TreeBound upper;
	unsigned rank;

	AKV_TRY(copy_own_keys(scan, &own, (Node *) copy, &rank));
	AKV_TRY(enter_index(scan, &upper));
	if (upper.bounded)
		(void) akv_tighten(limit, akv_key_slice(&upper.key));

	unsigned end = end_of_own_keys(reader, (Node *) copy, limit);

	if (rank >= end)
		return AKV_AGAIN;
	AKV_TRY(read_own_cells(scan, &own, (Node *) copy, rank, end));
	akv_unpin_all(&reader->client->pager);
	return AKV_OK;
}

/* ---- The whole ---- */

static AkvStatus
read_pending(Scan *scan, Pending *pending)
{
	AkvCursor *cursor = scan->cursor;

	akv_key_set(&cursor->from, akv_key_slice(&pending->first.key));
	if (pending->own != NULL && akv_is_before(akv_key_slice(&cursor->from), &pending->others))
		return read_own_keys(scan, pending->own, &pending->others);
	AKV_TRY(akv_read_key(&scan->reader, akv_key_slice(&cursor->from)));
	move_past(cursor);
	scan->keys++;
	return AKV_OK;
}

static AkvStatus
scan_inside(Scan *scan)
{
	AkvCursor *cursor = scan->cursor;

	while (scan->keys < BATCH_KEYS && scan->reader.batch->used <= BATCH_BYTES && !scan->full &&
		   !scan->reader.paused)
	{
		Pending pending;

		AKV_TRY(akv_find_pending(&scan->reader, cursor, &pending));
		if (akv_is_before(akv_key_slice(&cursor->from), &pending.first))
			AKV_TRY(read_index(scan, &pending.first));
		cursor->done = !scan->full && !pending.found;
		if (scan->full || cursor->done)
			break;
		AKV_TRY(read_pending(scan, &pending));
	}
	return AKV_OK;
}

AkvStatus
akv_scan(AkvClient *client, AkvKeyspace keyspace, const AkvView *view, AkvCursor *cursor,
		 AkvBatch *batch)
{
	Scan scan = {.cursor = cursor};

	AKV_TRY(akv_reader_enter(&scan.reader, client, keyspace, view, batch));
	scan.reader.reported = cursor->damaged_page;

	AkvStatus status = akv_leave_gate(client, cursor->done ? AKV_OK : scan_inside(&scan));

	cursor->damaged_page = scan.reader.reported;
	return status;
}
