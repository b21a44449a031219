/*
 * Reading keys in order.
 *
 * A scan finds the next key that a write set holds, reads the tree and the skip list side by side
 * up to there, and then reads that key on its own.  Mostly there is no such key, and a call copies
 * one leaf.  Between calls a cursor is only a key, so merges and persists do not disturb it.
 */
#include "txn/read.h"

/* A call ends once it has done about this much. */
#define BATCH_KEYS 64
#define BATCH_BYTES ((size_t) 256 * 1024)

#define PIECE_BYTES 32
#define SHORT_VALUE_BYTES 256

typedef struct Scan
{
	Reader reader;
	AkvCursor *cursor;
	uint32_t keys; /* read so far */
	bool full;
} Scan;

void
akv_cursor_init(AkvCursor *cursor, AkvSlice from, AkvSlice to)
{
	/* Cutting an end short keeps its place among keys, which are shorter still. */
	from.size = AKV_MIN(from.size, sizeof(cursor->from.bytes));
	to.size = to.data != NULL ? AKV_MIN(to.size, sizeof(cursor->to.bytes)) : 0;
	cursor->done = false;
	cursor->damaged_page = 0;
	cursor->bounded = to.data != NULL;
	akv_key_set(&cursor->from, from);
	akv_key_set(&cursor->to, to);
}

static bool
is_before(AkvSlice key, const TreeBound *bound)
{
	return !bound->bounded || akv_compare(key, akv_key_slice(&bound->key)) < 0;
}

/* Lowers `bound` to `key`, and says whether that changed it. */
static bool
tighten(TreeBound *bound, AkvSlice key)
{
	if (!is_before(key, bound))
		return false;
	bound->bounded = true;
	akv_key_set(&bound->key, key);
	return true;
}

static void
start_limit(const AkvCursor *cursor, TreeBound *limit)
{
	limit->bounded = cursor->bounded;
	akv_key_set(&limit->key, akv_key_slice(&cursor->to));
}

/* ---- Write sets ---- */

static AkvStatus
first_key_of(Reader *reader, WriteSet *set, AkvSlice from, TreeBound *limit, bool *lowered)
{
	Pager *pager = &reader->client->pager;
	SetCursor cursor;
	KeyState state;
	SetKey key;

	if (!akv_reader_sees_set(reader, set))
		return AKV_OK;
	akv_set_key(&key, reader->id, from);
	akv_latch(&set->latch);

	AkvStatus status = akv_set_index_seek(pager, &set->index, &key, &cursor);

	if (status == AKV_OK)
		status = akv_set_index_next(pager, &cursor, &key, &state);
	akv_unlatch(&set->latch);
	if (status == AKV_OK && akv_set_key_keyspace(&key) == reader->id)
		*lowered |= tighten(limit, akv_set_key_rest(&key));
	return status == AKV_NOT_FOUND ? AKV_OK : status;
}

/* Lowers `limit` to the first key from `from` on that a set in the view holds. */
static AkvStatus
first_pending_key(Reader *reader, AkvSlice from, TreeBound *limit, bool *lowered)
{
	SetTable *table = &reader->client->store->sets;
	WriteSet *own = reader->client->in_transaction ? reader->client->set : NULL;
	uint32_t end = akv_get_shared(&table->end);
	AkvStamp own_stamp = reader->view->own_stamp;

	*lowered = false;
	if (reader->view->all_pending || (own_stamp != 0 && (own == NULL || own->stamp != own_stamp)))
	{
		for (uint32_t number = 0; number < end; number++)
			AKV_TRY(first_key_of(reader, &table->sets[number], from, limit, lowered));
		return AKV_OK;
	}
	akv_each_bit(number, table->published, end)
		AKV_TRY(first_key_of(reader, &table->sets[number], from, limit, lowered));
	return own != NULL ? first_key_of(reader, own, from, limit, lowered) : AKV_OK;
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

/* Reads the leaf's cells from place->rank up to `bound`, and says whether it has that very key. */
static AkvStatus
read_cells_before(Scan *scan, TreePlace *place, const AkvSlice *bound)
{
	if (place->leaf.number == 0)
		return AKV_OK;

	Node *node = akv_node_of(&place->leaf);
	unsigned first = place->rank;
	unsigned end = bound != NULL ? akv_node_search(node, *bound, &place->found) : node->count;

	place->rank = AKV_MAX(first, end);
	return read_cells(scan, &place->leaf, first, place->rank);
}

/* Reads from the cursor up to `end`, which lies within the leaf's range. */
static AkvStatus
read_leaf_range(Scan *scan, TreePlace *place, const TreeBound *end, bool whole_leaf)
{
	const SkipArena *arena = &scan->reader.client->store->skip;
	const SkipNode *node = akv_skip_seek(arena, akv_get_shared(&scan->reader.keyspace->skip_list),
										 akv_key_slice(&scan->cursor->from));
	AkvSlice end_key = akv_key_slice(&end->key);

	for (; node != NULL && is_before(akv_skip_key(node), end); node = akv_skip_next(arena, node))
	{
		AkvSlice key = akv_skip_key(node);

		AKV_TRY(read_cells_before(scan, place, &key));
		if (!scan->full && scan->keys++ > 2 * BATCH_KEYS)
		{
			akv_key_set(&scan->cursor->from, key);
			scan->full = true;
		}
		if (!scan->full && !place->found)
			AKV_TRY(read_one(scan, NULL, (Cell){key, (char *) akv_skip_record(arena, node), 0}));
		if (scan->full)
			return AKV_OK;
	}
	return read_cells_before(scan, place, whole_leaf ? NULL : &end_key);
}

/* The range of a damaged node that is passed over reads as if the tree had no keys there. */
static AkvStatus
find_leaf(Reader *reader, AkvSlice key, TreePlace *place, TreeBound *upper)
{
	AkvStatus status = AKV_OK;

	upper->bounded = false;
	if (reader->keyspace->tree.root != 0)
		status = akv_tree_find(&reader->client->pager, &reader->keyspace->tree, key, place, upper);
	if (status != AKV_OK)
		*place = (TreePlace){0};
	return akv_reader_excuse(reader, status);
}

/* Reads toward `limit`, but not past one leaf; scan->full says that it did not get there. */
static AkvStatus
read_index(Scan *scan, const TreeBound *limit)
{
	Reader *reader = &scan->reader;
	AkvKey *from = &scan->cursor->from;
	TreePlace place = {0};
	TreeBound upper;

	AKV_TRY(find_leaf(reader, akv_key_slice(from), &place, &upper));

	bool leaf_ends_first = upper.bounded && is_before(akv_key_slice(&upper.key), limit);

	bool long_scan = place.rank == 0;
	const char *next_leaf =
		leaf_ends_first ? akv_cached_at(&reader->client->pager, upper.next) : NULL;

	akv_prefetch(next_leaf, LEAF_POINTERS_BYTES);
	AKV_TRY(read_leaf_range(scan, &place, leaf_ends_first ? &upper : limit,
							leaf_ends_first || !limit->bounded));
	if (!reader->paused)
		akv_index_unlocate(reader->client, &place);
	if (!scan->full && leaf_ends_first)
	{
		akv_key_set(from, akv_key_slice(&upper.key));
		scan->full = true;

		/* It arrives while the caller works through this batch. */
		akv_prefetch(next_leaf, long_scan ? AKV_PAGE_BYTES : 0);
	}
	return AKV_OK;
}

static AkvStatus
scan_inside(Scan *scan)
{
	AkvCursor *cursor = scan->cursor;

	while (scan->keys < BATCH_KEYS && scan->reader.batch->used <= BATCH_BYTES &&
		   !scan->reader.paused)
	{
		TreeBound limit;
		bool pending;

		start_limit(cursor, &limit);
		AKV_TRY(first_pending_key(&scan->reader, akv_key_slice(&cursor->from), &limit, &pending));
		if (is_before(akv_key_slice(&cursor->from), &limit))
			AKV_TRY(read_index(scan, &limit));
		cursor->done = !scan->full && !pending;
		if (scan->full || cursor->done)
			break;
		akv_key_set(&cursor->from, akv_key_slice(&limit.key));
		AKV_TRY(akv_read_key(&scan->reader, akv_key_slice(&cursor->from)));
		move_past(cursor);
		scan->keys++;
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

/* ---- Finding keys without reading them ---- */

static AkvStatus
first_tree_key(Reader *reader, AkvSlice from, TreeBound *limit, bool *lowered)
{
	Pager *pager = &reader->client->pager;
	TreeBound at = {.bounded = reader->keyspace->tree.root != 0};

	akv_key_set(&at.key, from);
	while (at.bounded)
	{
		TreeBound upper;
		TreePlace place;

		AkvStatus status =
			akv_tree_find(pager, &reader->keyspace->tree, akv_key_slice(&at.key), &place, &upper);

		if (status == AKV_CORRUPT && reader->view->skip_damaged)
		{
			*lowered |= tighten(limit, akv_key_slice(&at.key));
			return AKV_OK;
		}
		AKV_TRY(status);

		Node *leaf = akv_node_of(&place.leaf);

		at = upper;
		if (place.rank < leaf->count)
		{
			*lowered |= tighten(limit, akv_node_cell(leaf, place.rank).key);
			at.bounded = false;
		}
		akv_unpin(pager, &place.leaf);
	}
	return AKV_OK;
}

static AkvStatus
seek_inside(Reader *reader, AkvCursor *cursor)
{
	AkvSlice from = akv_key_slice(&cursor->from);
	TreeBound limit;
	bool found;

	start_limit(cursor, &limit);
	AKV_TRY(first_pending_key(reader, from, &limit, &found));
	AKV_TRY(first_tree_key(reader, from, &limit, &found));

	const SkipNode *node = akv_skip_seek(&reader->client->store->skip,
										 akv_get_shared(&reader->keyspace->skip_list), from);

	if (node != NULL)
		found |= tighten(&limit, akv_skip_key(node));
	if (found)
		akv_key_set(&cursor->from, akv_key_slice(&limit.key));
	cursor->done = !found;
	return AKV_OK;
}

AkvStatus
akv_seek(AkvClient *client, AkvKeyspace keyspace, const AkvView *view, AkvCursor *cursor)
{
	Reader reader;

	AKV_TRY(akv_reader_enter(&reader, client, keyspace, view, NULL));
	return akv_leave_gate(client, cursor->done ? AKV_OK : seek_inside(&reader, cursor));
}

AkvStatus
akv_key_at(AkvClient *client, AkvKeyspace id, double fraction, AkvKey *key)
{
	Keyspace *keyspace;

	AKV_TRY(akv_enter_keyspace(client, id, &keyspace));
	return akv_leave_gate(client, akv_tree_key_at(&client->pager, &keyspace->tree, fraction, key));
}
