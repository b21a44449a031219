/* What a store should hold: see model.h. */
#include "model.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "akv_host.h"
#include "tap.h"

AkvSlice
slice_of_text(const char *text)
{
	return (AkvSlice){text, strlen(text)};
}

int
slice_compare(AkvSlice left, AkvSlice right)
{
	size_t common = left.size < right.size ? left.size : right.size;
	int order = common ? memcmp(left.data, right.data, common) : 0;

	return order ? order : (left.size > right.size) - (left.size < right.size);
}

bool
slice_equal(AkvSlice left, AkvSlice right)
{
	return left.size == right.size && slice_compare(left, right) == 0;
}

static void
release(ModelRecord *record)
{
	if (--record->references == 0)
		free(record);
}

static void
clear_space(ModelSpace *space)
{
	for (size_t i = 0; i < space->count; i++)
		release(space->records[i]);
	free(space->records);
}

static void
make_room(ModelSpace *space, size_t count)
{
	if (count <= space->capacity)
		return;
	space->capacity = count + count / 2;
	space->records = realloc(space->records, space->capacity * sizeof(ModelRecord *));
	CHECK(space->records != NULL);
}

void
model_clear(Model *model)
{
	while (model->count > 0)
		clear_space(&model->spaces[--model->count]);
}

void
model_copy(Model *target, const Model *source)
{
	model_clear(target);
	for (size_t s = 0; s < source->count; s++)
	{
		const ModelSpace *from = &source->spaces[s];
		ModelSpace *to = &target->spaces[s];

		model_create(target, from->id);
		make_room(to, from->count);
		for (; to->count < from->count; to->count++)
		{
			to->records[to->count] = from->records[to->count];
			to->records[to->count]->references++;
		}
	}
}

void
model_create(Model *model, AkvKeyspace id)
{
	CHECK(model->count < MODEL_MAX_SPACES && model_space(model, id) == NULL);
	model->spaces[model->count++] = (ModelSpace){.id = id};
}

void
model_drop(Model *model, AkvKeyspace id)
{
	ModelSpace *space = model_space(model, id);

	CHECK(space != NULL);
	clear_space(space);
	*space = model->spaces[--model->count];
}

ModelSpace *
model_space(Model *model, AkvKeyspace id)
{
	for (size_t s = 0; s < model->count; s++)
		if (model->spaces[s].id == id)
			return &model->spaces[s];
	return NULL;
}

size_t
model_position(const ModelSpace *space, AkvSlice key)
{
	size_t low = 0;

	for (size_t high = space->count; low < high;)
	{
		size_t middle = (low + high) / 2;

		if (slice_compare(space->records[middle]->key, key) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static bool
holds_at(const ModelSpace *space, size_t position, AkvSlice key)
{
	return position < space->count && slice_equal(space->records[position]->key, key);
}

const ModelRecord *
model_get(const ModelSpace *space, AkvSlice key)
{
	size_t position = model_position(space, key);

	return holds_at(space, position, key) ? space->records[position] : NULL;
}

static AkvSlice
copy_slice(char *target, AkvSlice source)
{
	if (source.size > 0)
		memcpy(target, source.data, source.size);
	return (AkvSlice){target, source.size};
}

void
model_put(ModelSpace *space, AkvSlice key, AkvSlice value)
{
	ModelRecord *record = malloc(sizeof *record + key.size + value.size);

	CHECK(record != NULL);
	record->references = 1;
	record->key = copy_slice(record->bytes, key);
	record->value = copy_slice(record->bytes + key.size, value);

	size_t position = model_position(space, key);

	if (holds_at(space, position, key))
		release(space->records[position]);
	else
	{
		make_room(space, space->count + 1);
		memmove(space->records + position + 1, space->records + position,
				(space->count++ - position) * sizeof(ModelRecord *));
	}
	space->records[position] = record;
}

void
model_delete(ModelSpace *space, AkvSlice key)
{
	size_t position = model_position(space, key);

	if (!holds_at(space, position, key))
		return;
	release(space->records[position]);
	memmove(space->records + position, space->records + position + 1,
			(--space->count - position) * sizeof(ModelRecord *));
}

__attribute__((format(printf, 2, 3))) static const char *
describe(AkvKeyspace id, const char *format, ...)
{
	static char text[400];
	int used = snprintf(text, sizeof text, "keyspace %" PRIu64 ": ", id);
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text + used, sizeof text - (size_t) used, format, arguments);
	va_end(arguments);
	return text;
}

typedef struct Comparison
{
	const ModelSpace *space;
	size_t next;
	size_t end;
	const char *difference;
} Comparison;

static bool
compare_record(void *argument, AkvSlice key, AkvSlice value)
{
	Comparison *walk = argument;
	const ModelRecord *want = walk->next < walk->end ? walk->space->records[walk->next] : NULL;
	int order = want ? slice_compare(key, want->key) : -1;

	if (order != 0)
		walk->difference = describe(walk->space->id, "%s key at record %zu of %zu",
									order < 0 ? "an extra" : "a missing", walk->next, walk->end);
	else if (!slice_equal(value, want->value))
		walk->difference =
			describe(walk->space->id, "record %zu has a wrong value of %zu bytes, not its %zu",
					 walk->next, value.size, want->value.size);
	walk->next++;
	return walk->difference == NULL;
}

const char *
model_range_differs(const ModelSpace *space, AkvClient *client, AkvSlice from, AkvSlice to)
{
	Comparison walk = {.space = space,
					   .next = model_position(space, from),
					   .end = to.data ? model_position(space, to) : space->count};
	AkvStatus status = akv_getrange(client, space->id, from, to, compare_record, &walk);

	if (walk.difference)
		return walk.difference;
	if (status != AKV_OK)
		return describe(space->id, "akv_getrange gave %s: %s", tap_status_name(status),
						akv_error(client)->message);
	if (walk.next < walk.end)
		return describe(space->id, "records %zu to %zu are missing", walk.next, walk.end);
	return NULL;
}

static const char *
keyspaces_differ(const Model *model, AkvStore *store)
{
	AkvKeyspaceInfo info;
	size_t listed = 0;

	for (uint32_t position = 0; akv_keyspace_next(store, &position, &info);)
		listed++;
	if (listed != model->count)
		return describe(0, "%zu keyspaces are listed, not %zu", listed, model->count);
	for (const ModelSpace *space = model->spaces; space < model->spaces + model->count; space++)
	{
		if (!akv_keyspace_info(store, space->id, &info))
			return describe(space->id, "is missing");
		if (info.records != space->count)
			return describe(space->id, "counts %" PRIu64 " records, not %zu", info.records,
							space->count);
	}
	return NULL;
}

const char *
model_differs(const Model *model, AkvStore *store, AkvClient *client)
{
	const char *difference = NULL;

	CHECK_OK(akv_begin(client));
	for (size_t s = 0; s < model->count && !difference; s++)
		difference = model_range_differs(&model->spaces[s], client, SLICE_EMPTY, SLICE_NO_END);
	akv_abort(client);
	return difference ? difference : keyspaces_differ(model, store);
}
