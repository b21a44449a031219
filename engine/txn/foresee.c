/* See foresee.h. */
#include "txn/foresee.h"

static AkvStatus
foresee_inside(Pager *pager, const Tree *tree, const AkvSlice *keys, unsigned count, PageNo *leaves)
{
	for (unsigned i = 0; i < count; i++)
		AKV_TRY(akv_tree_approach(pager, tree, keys[i], true, &leaves[i]));
	for (unsigned i = 0; i < count; i++)
	{
		Page leaf;

		if (akv_frame_of(pager, leaves[i]) == 0)
			continue;
		AKV_TRY(akv_pin(pager, leaves[i], tree->kind, &leaf));
		akv_node_foresee(akv_node_of(&leaf), keys[i]);
		akv_unpin(pager, &leaf);
	}
	return AKV_OK;
}

void
akv_foresee(AkvClient *client, AkvKeyspace id, const AkvSlice *keys, unsigned count)
{
	Foresight *foresight = &client->foresight;
	Keyspace *keyspace;

	assert(count <= AKV_MAX_FORESEEN);
	if (akv_enter_keyspace(client, id, &keyspace) != AKV_OK)
		return;
	foresight->shape = client->store->shape;
	foresight->next = 0;
	foresight->count = keyspace->tree.root != 0 ? count : 0;
	for (unsigned i = 0; i < count; i++)
		foresight->hashes[i] = akv_hash(id, keys[i]);

	AkvStatus status =
		foresee_inside(&client->pager, &keyspace->tree, keys, foresight->count, foresight->leaves);

	foresight->keyspace = akv_leave_gate(client, status) == AKV_OK ? id : 0;
}

/* A finger is only tried first, so a hash that matches by chance does no harm. */
void
akv_follow_foresight(AkvClient *client, AkvKeyspace id, AkvSlice key)
{
	Foresight *foresight = &client->foresight;

	if (foresight->keyspace != id)
		return;

	uint64_t hash = akv_hash(id, key);

	while (foresight->next < foresight->count && foresight->hashes[foresight->next] != hash)
		foresight->next++;
	if (foresight->next == foresight->count)
	{
		foresight->keyspace = 0;
		return;
	}
	client->finger_keyspace = id;
	client->finger = (Location){foresight->shape, foresight->leaves[foresight->next]};
}
