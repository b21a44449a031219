/* See seek.h. */
#include "txn/seek.h"

static void
start_limit(const AkvCursor *cursor, TreeBound *limit)
{
	limit->bounded = cursor->bounded;
	akv_key_set(&limit->key, akv_key_slice(&cursor->to));
}

static AkvStatus
first_key_of(Reader *reader, WriteSet *set, AkvSlice from, Pending *pending)
{
	Pager *pager = &reader->client->pager;
	SetCursor cursor;
	KeyState state;
	SetKey key;

	if (!akv_reader_sees_set(reader, set))
		return AKV_OK;
	akv_set_key(&key, reader->id, from);
	akv_latch(&set->latch);

	bool own = set->index.paged && akv_reader_owns_set(reader, set);
	AkvStatus status = akv_set_index_seek(pager, &set->index, &key, &cursor);

	if (status == AKV_OK)
		status = akv_set_index_next(pager, &cursor, &key, &state);
	akv_unlatch(&set->latch);
	if (status != AKV_OK || akv_set_key_keyspace(&key) != reader->id)
		return status == AKV_NOT_FOUND ? AKV_OK : status;
	pending->found |= akv_tighten(&pending->first, akv_set_key_rest(&key));
	if (own)
		pending->own = set;
	else
		(void) akv_tighten(&pending->others, akv_set_key_rest(&key));
	return AKV_OK;
}

AkvStatus
akv_find_pending(Reader *reader, const AkvCursor *cursor, Pending *pending)
{
	SetTable *table = &reader->client->store->sets;
	WriteSet *own = reader->client->in_transaction ? reader->client->set : NULL;
	uint32_t end = akv_get_shared(&table->end);
	AkvStamp own_stamp = reader->view->own_stamp;
	AkvSlice from = akv_key_slice(&cursor->from);

	pending->found = false;
	pending->own = NULL;
	start_limit(cursor, &pending->first);
	start_limit(cursor, &pending->others);
	if (reader->view->all_pending || (own_stamp != 0 && (own == NULL || own->stamp != own_stamp)))
	{
		for (uint32_t number = 0; number < end; number++)
			AKV_TRY(first_key_of(reader, &table->sets[number], from, pending));
		return AKV_OK;
	}
	akv_each_bit(number, table->published, end)
		AKV_TRY(first_key_of(reader, &table->sets[number], from, pending));
	return own != NULL ? first_key_of(reader, own, from, pending) : AKV_OK;
}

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
			*lowered |= akv_tighten(limit, akv_key_slice(&at.key));
			return AKV_OK;
		}
		AKV_TRY(status);

		Node *leaf = akv_node_of(&place.leaf);

		at = upper;
		if (place.rank < leaf->count)
		{
			*lowered |= akv_tighten(limit, akv_node_cell(leaf, place.rank).key);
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
	Pending pending;

	AKV_TRY(akv_find_pending(reader, cursor, &pending));
	AKV_TRY(first_tree_key(reader, from, &pending.first, &pending.found));

	const SkipNode *node = akv_skip_seek(&reader->client->store->skip,
										 akv_get_shared(&reader->keyspace->skip_list), from);

	if (node != NULL)
		pending.found |= akv_tighten(&pending.first, akv_skip_key(node));
	if (pending.found)
		akv_key_set(&cursor->from, akv_key_slice(&pending.first.key));
	cursor->done = !pending.found;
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
