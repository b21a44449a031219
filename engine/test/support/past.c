/* See past.h. */
#include "past.h"

#include <stdlib.h>
#include <string.h>

#include "tap.h"

/* Near numbers give near keys.  Long keys make a tree deep while it is still small. */
AkvSlice
edit_key(Workload *workload, const Edit *edit)
{
	char *key = workload->key;
	Rng rng = {edit->key};
	size_t size = rng_between(&rng, 3, workload->longest_key);

	memset(key, 'k', size);
	key[size - 2] = (char) (edit->key >> 8);
	key[size - 1] = (char) edit->key;
	key[0] = (char) (edit->key / 16);
	return (AkvSlice){key, edit->key == 0 ? 0 : size};
}

AkvSlice
edit_value(Workload *workload, const Edit *edit)
{
	Rng rng = {edit->value_seed};

	rng_fill(&rng, workload->value, edit->value_size);
	return (AkvSlice){workload->value, edit->value_size};
}

void
edits_apply(Workload *workload, const EditSet *set)
{
	for (const Edit *edit = set->edits; edit < set->edits + set->count; edit++)
	{
		ModelSpace *space = model_space(&workload->now.model, edit->keyspace);

		if (space && edit->deleted)
			model_delete(space, edit_key(workload, edit));
		else if (space)
			model_put(space, edit_key(workload, edit), edit_value(workload, edit));
	}
}

void
edits_copy(EditSet *target, const EditSet *source)
{
	memmove(target, source, offsetof(EditSet, edits) + source->count * sizeof(Edit));
}

void
past_copy(Past *target, const Past *source)
{
	target->serial = source->serial;
	model_copy(&target->model, &source->model);
	target->sealed_count = source->sealed_count;
	for (size_t i = 0; i < source->sealed_count; i++)
		edits_copy(&target->sealed[i], &source->sealed[i]);
}

void
past_add(Workload *workload, const Past *past)
{
	workload->pasts = realloc(workload->pasts, (workload->past_count + 1) * sizeof(Past));
	CHECK(workload->pasts != NULL);

	Past *added = &workload->pasts[workload->past_count++];

	added->model = (Model){0};
	past_copy(added, past);
}

void
past_keep_only(Workload *workload, size_t index)
{
	if (index > 0)
		past_copy(&workload->pasts[0], &workload->pasts[index]);
	while (workload->past_count > 1)
		model_clear(&workload->pasts[--workload->past_count].model);
}

EditSet *
past_sealed_set(Past *past, AkvStamp stamp)
{
	for (size_t i = 0; i < past->sealed_count; i++)
		if (past->sealed[i].stamp == stamp)
			return &past->sealed[i];
	return NULL;
}

void
past_end_sealed(Workload *workload, AkvStamp stamp, bool committed)
{
	Past *now = &workload->now;
	EditSet *set = past_sealed_set(now, stamp);

	if (committed)
		edits_apply(workload, set);
	edits_copy(set, &now->sealed[--now->sealed_count]);
}

bool
past_is_sealed(const Past *past, const Edit *edit)
{
	for (const EditSet *set = past->sealed; set < past->sealed + past->sealed_count; set++)
		for (size_t i = 0; i < set->count; i++)
			if (set->edits[i].keyspace == edit->keyspace && set->edits[i].key == edit->key)
				return true;
	return false;
}
