/*
 * Fetches records into the processor's cache ahead of their reads.
 *
 * A read waits for memory twice: for the leaf's pointers, then for the cell.  Taking each step for
 * several keys at once lets those waits overlap.
 */
#include "core/index.h"

static AkvStatus
foresee_inside(Pager *pager, const Tree *tree, const AkvSlice *keys, unsigned count)
{
	PageNo leaves[AKV_MAX_FORESEEN];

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
	Keyspace *keyspace;

	assert(count <= AKV_MAX_FORESEEN);
	if (akv_enter_keyspace(client, id, &keyspace) == AKV_OK)
		(void) akv_leave_gate(client, foresee_inside(&client->pager, &keyspace->tree, keys,
													 keyspace->tree.root != 0 ? count : 0));
}
