/* See index.h. */
#include "core/index.h"

/*
 * A client tells the others what its inserts will cost the next merge: at once for its first in a
 * keyspace, since there may be many such clients, and then in lots of this size.
 */
#define PROMISE_LOT_PAGES 16

/* A cache that is too small for this many leaves is not worth merging for. */
#define MIN_MERGE_LEAVES 256

#define MAX_IDLE_CELL_BYTES 64

/* ---- Reading ---- */

static AkvStatus
search_leaf(AkvClient *client, const Keyspace *keyspace, PageNo leaf, AkvSlice key,
			TreePlace *place)
{
	AKV_TRY(akv_pin(&client->pager, leaf, keyspace->tree.kind, &place->leaf));
	if (caa_unlikely(akv_node_of(&place->leaf)->level != 0))
		return akv_fail_page(&client->pager.disk, leaf, "page %u is not a leaf", leaf);
	place->rank = akv_node_search(akv_node_of(&place->leaf), key, &place->found);
	return AKV_OK;
}

AkvStatus
akv_index_locate(AkvClient *client, Keyspace *keyspace, AkvSlice key, TreePlace *place)
{
	assert(akv_is_inside(&client->pager.stay));

	Pager *pager = &client->pager;
	AkvKeyspace id = akv_get_shared(&keyspace->id);

	if (keyspace->tree.root == 0)
	{
		*place = (TreePlace){0};
		return AKV_OK;
	}

	/*
	 * A write mostly follows a read of the same key, and reads often go in key order.  But a leaf
	 * under a node that is given up may lack writes, which only a descent would notice.
	 */
	if (client->finger_keyspace == id && id != 0 && client->finger.shape == client->store->shape &&
		akv_cached_at(pager, client->finger.leaf) != NULL &&
		!akv_get_shared(&pager->shadow->has_given_up))
	{
		AKV_TRY(search_leaf(client, keyspace, client->finger.leaf, key, place));
		if (place->found)
			return AKV_OK;
		akv_unpin(pager, &place->leaf);
	}
	AKV_TRY(akv_tree_find(pager, &keyspace->tree, key, place, NULL));
	client->finger_keyspace = id;
	client->finger = (Location){client->store->shape, place->leaf.number};
	return AKV_OK;
}

static void
point_finger(AkvClient *client, Keyspace *keyspace, PageNo leaf)
{
	bool cached = akv_frame_of(&client->pager, leaf) != 0;

	client->finger_keyspace = akv_get_shared(&keyspace->id);
	client->finger = (Location){cached ? client->store->shape : 0, leaf};
}

AkvStatus
akv_index_approach(AkvClient *client, Keyspace *keyspace, AkvSlice key)
{
	PageNo leaf = 0;

	if (keyspace->tree.root != 0)
		AKV_TRY(akv_tree_approach(&client->pager, &keyspace->tree, key, true, &leaf));
	point_finger(client, keyspace, leaf);
	return AKV_OK;
}

AkvStatus
akv_index_approach_write(AkvClient *client, Keyspace *keyspace, AkvSlice key, bool *lacks)
{
	PageNo leaf;

	*lacks = false;
	if (!client->inserting || keyspace->tree.root == 0)
		return akv_index_approach(client, keyspace, key);
	AKV_TRY(akv_tree_approach(&client->pager, &keyspace->tree, key, false, &leaf));

	Filter *filter = akv_filter_of(keyspace->tree.filters, leaf);

	/* The filter arrives during the search. */
	__builtin_prefetch(filter);
	point_finger(client, keyspace, leaf);
	akv_skip_approach(&client->store->skip, &client->skip, akv_get_shared(&keyspace->skip_list),
					  key);
	*lacks = akv_filter_lacks(filter, key);
	if (!*lacks)
		akv_tree_prefetch(&client->pager, leaf, LEAF_POINTERS_BYTES);
	return AKV_OK;
}

AkvStatus
akv_index_copy(AkvClient *client, const Keyspace *keyspace, const Page *leaf, Cell cell,
			   Record *record, char *value)
{
	const SkipArena *arena = &client->store->skip;

	if (leaf != NULL)
	{
		*record = akv_tree_copy_record(leaf, cell, value);
		if (caa_likely(!(record->info & RECORD_MOVED)))
			return AKV_OK;
	}

	const char *bytes = leaf == NULL ? cell.body : NULL;

	if (bytes == NULL)
	{
		const SkipNode *node = akv_skip_find(arena, akv_get_shared(&keyspace->skip_list), cell.key);

		if (node == NULL)
			return AKV_NOT_FOUND;
		bytes = akv_skip_record(arena, node);
	}
	*record = akv_record_at(bytes);
	if (value != NULL)
		memcpy(value, bytes + sizeof(Record), akv_record_value_size(*record));
	return AKV_OK;
}

AkvStatus
akv_index_get(AkvClient *client, Keyspace *keyspace, AkvSlice key, Record *record, char *value)
{
	TreePlace place;

	AKV_TRY(akv_index_locate(client, keyspace, key, &place));

	Cell cell =
		place.found ? akv_node_cell(akv_node_of(&place.leaf), place.rank) : (Cell){.key = key};
	AkvStatus status =
		akv_index_copy(client, keyspace, place.found ? &place.leaf : NULL, cell, record, value);

	akv_index_unlocate(client, &place);
	return status;
}

/* ---- Writing ---- */

/* Pins the leaf, and makes it dirty, only if it has the key. */
static AkvStatus
locate_change(AkvClient *client, Keyspace *keyspace, const Change *change, TreePlace *place)
{
	bool remembered = change->location.shape == client->store->shape;

	if (change->fresh || (remembered && change->rank != UNSEARCHED_RANK))
	{
		*place = (TreePlace){.leaf.number = change->location.leaf,
							 .rank = change->rank,
							 .found = !change->fresh && change->rank != NO_RANK};
		if (place->found)
			AKV_TRY(akv_pin(&client->pager, place->leaf.number, keyspace->tree.kind, &place->leaf));
	}
	else
	{
		AKV_TRY(remembered
					? search_leaf(client, keyspace, change->location.leaf, change->key, place)
					: akv_index_locate(client, keyspace, change->key, place));
		if (!place->found)
			akv_index_unlocate(client, place);
	}
	return place->found ? akv_page_prepare(&client->pager, &place->leaf) : AKV_OK;
}

static void
count_record(Tally *tally, Record record, int sign)
{
	*((record.info & RECORD_TOMBSTONE) ? &tally->tombstones : &tally->records) += sign;
}

/* What an install has done so far. */
typedef struct Outcome
{
	Tally *tally;
	BlobRef replaced; /* the old version's large value; zeros if it had none */
} Outcome;

/* Keeps the record at `old` for snapshots, and links `successor` to it.  No later step fails. */
static AkvStatus
retire(AkvClient *client, const char *old, Record *successor, Outcome *outcome)
{
	Record record = akv_record_at(old);

	if (successor->stamp != 0)
		AKV_TRY(akv_version_save(&client->pager, &client->store->versions, &client->seat->versions,
								 old, successor));
	if (record.info & RECORD_BLOB)
		outcome->replaced = akv_blob_at(old + sizeof(Record));
	count_record(outcome->tally, record, -1);
	return AKV_OK;
}

/* Whether the next merge may need more leaves than can be kept in the cache for it. */
static bool
outgrows_cache(AkvStore *store)
{
	uint32_t most = AKV_MAX(store->cache.frame_count / 4, MIN_MERGE_LEAVES);

	return akv_get_shared(&store->merger.promised) / 2 > most &&
		   akv_get_shared(&store->shadow.durable_pages) > most &&
		   akv_get_shared(&store->cache.hand) != store->merger.cache_hand;
}

/* The next merge will dirty this leaf and may split it, and the file must have room for that. */
static void
promise_leaf(AkvClient *client, const Keyspace *keyspace, PageNo leaf)
{
	AkvStore *store = client->store;
	AkvKeyspace id = akv_get_shared(&keyspace->id);
	bool goes_on = id == client->skipped.keyspace;

	client->unpromised_pages += akv_trail_follow(&client->skipped, id, leaf, true);
	if (goes_on && client->unpromised_pages < PROMISE_LOT_PAGES)
		return;
	if (akv_get_shared(&store->merger.promised) <
		akv_most_pages_merged(store) + akv_get_shared(&store->skip.used) / (AKV_PAGE_BYTES / 2))
	{
		akv_add(&store->merger.promised, client->unpromised_pages);
		akv_space_promise(&store->shadow, client->unpromised_pages);
	}
	if (outgrows_cache(store))
		akv_skip_use_up(&store->skip);
	client->unpromised_pages = 0;
}

/* `outgrown` is the record that the tree has for the key, unless it has none or has moved it. */
static AkvStatus
install_in_skip_list(AkvClient *client, Keyspace *keyspace, const Change *change,
					 const char *outgrown, Outcome *outcome)
{
	SkipArena *arena = &client->store->skip;
	SkipWriter *writer = &client->skip;
	Record record = change->record;
	SkipRef chunk_end = writer->end;

	if (writer->generation != arena->generation)
		client->skipped = (Trail){0};
	if (!akv_skip_make_room(arena, writer, change->key.size, akv_record_value_size(record)))
		return AKV_AGAIN;
	if (writer->end != chunk_end)
		client->unpromised_pages += 2 * SKIP_CHUNK_BYTES / AKV_PAGE_BYTES;

	SkipNode *node = akv_skip_locate(arena, writer, &keyspace->skip_list,
									 akv_keyspace_place(keyspace), change->key);
	const char *old = node != NULL ? akv_skip_record(arena, node) : outgrown;

	if (old != NULL)
		AKV_TRY(retire(client, old, &record, outcome));
	else if (record.info == RECORD_TOMBSTONE && (change->fresh || record.stamp == 0))
		return AKV_OK;
	if (node != NULL)
		akv_skip_replace(arena, writer, node, record, change->value);
	else
	{
		akv_skip_insert(arena, writer, change->key, record, change->value);
		outcome->tally->skip_bytes +=
			(int64_t) akv_cell_bytes(change->key.size, akv_record_size(record));
	}
	count_record(outcome->tally, record, +1);
	return AKV_OK;
}

/* A much smaller value moves too, so that the merge takes its cell back.  A tombstone is purged. */
static bool
suits_cell(Record record, Cell cell)
{
	size_t size = akv_record_size(record);

	return size <= cell.body_size && (cell.body_size - size <= size + MAX_IDLE_CELL_BYTES ||
									  (record.info & RECORD_TOMBSTONE));
}

/* The leaf is pinned and dirty, so locking it cannot fail. */
static AkvStatus
install_in_leaf(AkvClient *client, Keyspace *keyspace, const Change *change, TreePlace *place,
				Outcome *outcome)
{
	Cell cell = akv_node_cell(akv_node_of(&place->leaf), place->rank);
	Record old = akv_record_at(cell.body);
	Record record = change->record;

	if (old.info & RECORD_MOVED)
		return install_in_skip_list(client, keyspace, change, NULL, outcome);
	if (!suits_cell(record, cell))
	{
		AKV_TRY(install_in_skip_list(client, keyspace, change, cell.body, outcome));
		promise_leaf(client, keyspace, place->leaf.number);
		old.info |= RECORD_MOVED;
		AKV_TRY(akv_page_lock(&client->pager, &place->leaf));
		akv_page_put(&place->leaf, cell.body, (AkvSlice){&old, sizeof(old)});
		akv_page_unlock(&place->leaf);
		return AKV_OK;
	}
	AKV_TRY(retire(client, cell.body, &record, outcome));
	AKV_TRY(akv_page_lock(&client->pager, &place->leaf));
	akv_page_put(&place->leaf, cell.body, (AkvSlice){&record, sizeof(record)});
	akv_page_put(&place->leaf, cell.body + sizeof(record),
				 (AkvSlice){change->value, akv_record_value_size(record)});
	akv_page_unlock(&place->leaf);
	if (record.info & RECORD_TOMBSTONE)
		akv_tree_flag_tombstones(&client->pager, &keyspace->tree, place->leaf.number, true);
	count_record(outcome->tally, record, +1);
	return AKV_OK;
}

AkvStatus
akv_index_install(AkvClient *client, Keyspace *keyspace, const Change *change, Tally *tally,
				  Handover *handover)
{
	assert(akv_is_inside(&client->pager.stay));

	Outcome outcome = {.tally = tally};
	TreePlace place;
	AkvStatus status = locate_change(client, keyspace, change, &place);

	*handover = (Handover){.stamp = change->record.stamp};
	if (status != AKV_OK)
		return akv_met_given_up(&client->pager, status) ? AKV_OK : status;
	client->inserting = !place.found;
	if (place.found)
	{
		AKV_TRY(install_in_leaf(client, keyspace, change, &place, &outcome));
		akv_unpin(&client->pager, &place.leaf);
	}
	else
	{
		AKV_TRY(install_in_skip_list(client, keyspace, change, NULL, &outcome));

		/* A fresh key goes to its keyspace's last leaf, for which the root stands in. */
		promise_leaf(client, keyspace, change->fresh ? keyspace->tree.root : place.leaf.number);
	}
	handover->replaced = outcome.replaced;
	if (change->record.info & RECORD_BLOB)
		handover->added = akv_blob_at(change->value);
	return AKV_OK;
}

static bool
is_whole(Pager *pager, BlobRef blob, uint32_t owner)
{
	BlobWalk walk = {0};
	AkvStatus status = akv_blob_start(pager, blob, owner, &walk);

	for (; status == AKV_OK && walk.left > 0; akv_pace(pager))
		status = akv_blob_step(pager, &walk);
	return status == AKV_OK;
}

void
akv_index_hand_over(AkvClient *client, const Keyspace *keyspace, const Handover *handover)
{
	uint32_t owner = akv_tree_owner(&keyspace->tree);

	assert(akv_any_spanning(&client->store->sets));
	akv_chain_retag(&client->pager, handover->added.first, owner | PAGE_DURABLE);

	/*
	 * Only now that no new reader can find it, since a trim waits just for those who are inside the
	 * gate.  A broken chain is better leaked than followed.
	 */
	if (handover->replaced.first != 0 && is_whole(&client->pager, handover->replaced, owner))
		akv_version_retire_blob(&client->pager, &client->store->versions, handover->replaced,
								handover->stamp);
}
