/* See survey.h. */
#include "tree/survey.h"

AkvStatus
akv_survey_list(const Merge *merge, SkipRef list, TreeBound *at)
{
	Pager *pager = merge->pager;

	for (; at->bounded && !akv_stay_is_spent(&pager->stay); pager->stay.work++)
	{
		const SkipNode *node = akv_skip_seek(merge->arena, list, akv_key_slice(&at->key));
		Page leaf;

		at->bounded = false;
		if (node == NULL || merge->tree->root == 0)
			break;

		AkvStatus status = akv_tree_descend(pager, merge->tree, akv_skip_key(node), 0, &leaf, at);

		if (akv_met_given_up(pager, status))
			continue;
		AKV_TRY(status);
		akv_unpin(pager, &leaf);
	}
	return AKV_OK;
}

/* Loads a child, if there is one, and says whether it has dead tombstones. */
static bool
look_at(const Merge *merge, Node *parent, unsigned rank)
{
	Page leaf;

	if (rank >= parent->count ||
		akv_tree_pin(merge->pager, merge->tree, akv_node_child(parent, rank), 0, &leaf) != AKV_OK)
		return false;

	bool dead = akv_merge_may_purge(merge, leaf.number) && akv_merge_has_dead(merge, &leaf);

	akv_unpin(merge->pager, &leaf);
	return dead;
}

AkvStatus
akv_survey_purge(const Merge *merge, AkvSlice key, Survey *survey)
{
	Page parent;

	survey->done = true;
	survey->next.bounded = false;
	if (merge->tree->root == 0)
		return AKV_OK;
	AKV_TRY(akv_tree_descend(merge->pager, merge->tree, key, 1, &parent, &survey->next));

	Node *node = akv_node_of(&parent);

	if (node->level == 0)
		survey->leaves = akv_merge_has_dead(merge, &parent);
	for (; node->level > 0 && survey->done && survey->rank < node->count; survey->rank++)
	{
		unsigned rank = survey->rank;

		if (akv_merge_may_purge(merge, akv_node_child(node, rank)) && look_at(merge, node, rank))
		{
			survey->leaves++;
			(void) look_at(merge, node, rank > 0 ? rank - 1 : 0);
			(void) look_at(merge, node, rank + 1);
		}
		survey->done = !akv_stay_is_spent(&merge->pager->stay);
	}
	akv_unpin(merge->pager, &parent);
	return AKV_OK;
}
