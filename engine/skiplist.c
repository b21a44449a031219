/* See skiplist.h. */
#include "skiplist.h"

#define ALIGNMENT sizeof(SkipRef)
#define MAX_NODE_BYTES (sizeof(SkipNode) + SKIP_LEVELS * sizeof(SkipRef) + ALIGNMENT)

/* Moves right on one level while the next key is below `key`; gives that next node. */
static inline SkipRef
advance(const SkipArena *arena, SkipRef *at, int level, AkvSlice key)
{
	for (;;)
	{
		SkipRef next = akv_get_shared(&((SkipNode *) (arena->bytes + *at))->next[level]);

		if (next == 0 || akv_compare(akv_skip_key(akv_skip_node(arena, next)), key) >= 0)
			return next;
		*at = next;
	}
}

SkipNode *
akv_skip_seek(const SkipArena *arena, SkipRef list, AkvSlice key)
{
	SkipRef next = 0;

	for (int level = SKIP_LEVELS - 1; list != 0 && level >= 0; level--)
		next = advance(arena, &list, level, key);
	return akv_skip_node(arena, next);
}

SkipNode *
akv_skip_find(const SkipArena *arena, SkipRef list, AkvSlice key)
{
	SkipNode *node = akv_skip_seek(arena, list, key);

	return node != NULL && akv_compare(akv_skip_key(node), key) == 0 ? node : NULL;
}

bool
akv_skip_make_room(SkipArena *arena, SkipWriter *writer, size_t key_size, size_t value_size)
{
	size_t most = 2 * MAX_NODE_BYTES + key_size + sizeof(Record) + value_size + ALIGNMENT;

	if (writer->generation != arena->generation)
		*writer = (SkipWriter){.generation = arena->generation, .random = writer->random};
	if (writer->end - writer->free >= most)
		return true;
	if (akv_get_shared(&arena->used) >= arena->capacity)
		return false;

	uint32_t end = akv_add(&arena->used, SKIP_CHUNK_BYTES);

	if (end > arena->capacity)
		return false;
	writer->free = AKV_MAX(end - SKIP_CHUNK_BYTES, ALIGNMENT);
	writer->end = end;
	return true;
}

/* Records fill a chunk from its end, so that a search finds the nodes close together. */
static SkipRef
new_record(SkipArena *arena, SkipWriter *writer, Record record, const void *value)
{
	writer->end -= (SkipRef) akv_record_size(record);
	akv_record_write(arena->bytes + writer->end, record, value);
	return writer->end;
}

static SkipRef
new_node(SkipArena *arena, SkipWriter *writer, int height, AkvSlice key)
{
	SkipRef ref = writer->free;
	SkipNode *node = (SkipNode *) (arena->bytes + ref);

	writer->free += sizeof(SkipNode) + height * sizeof(SkipRef) + AKV_ROUND_UP(key.size, ALIGNMENT);
	node->key_size = (uint16_t) key.size;
	node->height = (uint16_t) height;
	akv_copy(&node->next[height], key);
	return ref;
}

static SkipRef
start_list(SkipArena *arena, SkipWriter *writer, SkipRef *list, uint32_t tag)
{
	SkipRef ref = new_node(arena, writer, SKIP_LEVELS, (AkvSlice){&tag, sizeof(tag)});
	SkipNode *head = (SkipNode *) (arena->bytes + ref);

	memset(head->next, 0, SKIP_LEVELS * sizeof(SkipRef));
	if (!akv_cas(list, 0, ref))
		return akv_get_shared(list);
	head->record = akv_swap(&arena->lists, ref);
	return ref;
}

/* Each level has a quarter of the nodes of the one below. */
static int
random_height(SkipWriter *writer)
{
	writer->random = writer->random * 6364136223846793005U + 1442695040888963407U;
	return AKV_MIN(__builtin_clzll(writer->random | 1) / 2 + 1, SKIP_LEVELS);
}

/* Whether `key` comes right after the writer's last, as in a load. */
static bool
finger_fits(const SkipArena *arena, const SkipWriter *writer, SkipRef list, AkvSlice key)
{
	if (writer->finger_list != list)
		return false;

	const SkipNode *last = (SkipNode *) (arena->bytes + writer->finger[0]);
	const SkipNode *next = akv_skip_next(arena, last);

	return (writer->finger[0] == list || akv_compare(akv_skip_key(last), key) < 0) &&
		   (next == NULL || akv_compare(akv_skip_key(next), key) > 0);
}

SkipNode *
akv_skip_locate(SkipArena *arena, SkipWriter *writer, SkipRef *list, uint32_t tag, AkvSlice key)
{
	SkipRef at = akv_get_shared(list);
	SkipNode *next = NULL;

	if (at == 0)
		at = start_list(arena, writer, list, tag);
	if (finger_fits(arena, writer, at, key))
		return NULL;
	writer->finger_list = at;
	for (int level = SKIP_LEVELS - 1; level >= 0; level--)
	{
		next = akv_skip_node(arena, advance(arena, &at, level, key));
		writer->finger[level] = at;
	}
	return next != NULL && akv_compare(akv_skip_key(next), key) == 0 ? next : NULL;
}

void
akv_skip_insert(SkipArena *arena, SkipWriter *writer, AkvSlice key, Record record,
				const void *value)
{
	int height = random_height(writer);
	SkipRef ref = new_node(arena, writer, height, key);
	SkipNode *node = (SkipNode *) (arena->bytes + ref);

	node->record = new_record(arena, writer, record, value);

	/* From the bottom up, so that whoever reaches the node can go down from it. */
	for (int level = 0; level < height; level++)
	{
		SkipRef *before = &writer->finger[level];
		SkipRef next;

		do
		{
			next = advance(arena, before, level, key);
			akv_set_shared(&node->next[level], next);
		} while (!akv_cas(&((SkipNode *) (arena->bytes + *before))->next[level], next, ref));
		*before = ref;
	}
}

void
akv_skip_replace(SkipArena *arena, SkipWriter *writer, SkipNode *node, Record record,
				 const void *value)
{
	akv_set_shared(&node->record, new_record(arena, writer, record, value));
}

const SkipNode *
akv_skip_take_list(SkipArena *arena, uint32_t *tag)
{
	const SkipNode *head = akv_skip_node(arena, arena->lists);

	if (head != NULL)
	{
		arena->lists = head->record;
		memcpy(tag, akv_skip_key(head).data, sizeof(*tag));
	}
	return head;
}

void
akv_skip_reset(SkipArena *arena)
{
	akv_set_shared(&arena->used, 0);
	arena->generation++;
}
