/* See skiplist.h. */
#include "tree/skiplist.h"

#define ALIGNMENT sizeof(SkipRef)
#define TYPICAL_RECORD_BYTES 256

/* Shorter keys are stored padded with zeros, so that most comparisons are of two words. */
#define LEAD_BYTES 16
#define MAX_NODE_BYTES (sizeof(SkipNode) + SKIP_LEVELS * sizeof(SkipRef) + LEAD_BYTES)

typedef struct Target
{
	AkvSlice key;
	uint64_t lead[2];
} Target;

static inline uint64_t
word_of(AkvSlice key, size_t at)
{
	if (key.size >= at + 8)
		return akv_load_be64((const uint8_t *) key.data + at);
	return key.size > at ? akv_load_short((const uint8_t *) key.data + at, key.size - at) : 0;
}

static inline Target
target_of(AkvSlice key)
{
	return (Target){key, {word_of(key, 0), word_of(key, 8)}};
}

static inline bool
is_below(const SkipNode *node, const Target *target)
{
	const char *bytes = akv_skip_key(node).data;
	uint64_t first = akv_load_be64(bytes);
	uint64_t second = akv_load_be64(bytes + 8);

	if (first != target->lead[0])
		return first < target->lead[0];
	if (caa_likely(second != target->lead[1]))
		return second < target->lead[1];
	return akv_compare(akv_skip_key(node), target->key) < 0;
}

/* Moves right on one level while the next key is below the target; gives that next node. */
static inline __attribute__((always_inline)) SkipRef
advance(char *bytes, SkipRef *at, int level, const Target *target)
{
	for (;;)
	{
		SkipNode *node = (SkipNode *) (bytes + *at);
		SkipRef next = akv_get_shared(&node->next[level]);

		/* Where the search goes if it turns down here. */
		if (level > 0)
			__builtin_prefetch(bytes + akv_get_shared(&node->next[level - 1]));
		if (next == 0 || !is_below((SkipNode *) (bytes + next), target))
			return next;
		*at = next;
	}
}

SkipNode *
akv_skip_seek(const SkipArena *arena, SkipRef list, AkvSlice key)
{
	if (list == 0)
		return NULL;

	Target target = target_of(key);
	SkipRef next = 0;

	for (int level = SKIP_LEVELS - 1; level >= 0; level--)
		next = advance(arena->bytes, &list, level, &target);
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

static SkipRef
new_record(SkipArena *arena, SkipWriter *writer, Record record, const void *value)
{
	SkipRef ref = writer->free;

	writer->free += (SkipRef) akv_record_size(record);
	memcpy(arena->bytes + ref, &record, sizeof(record));
	akv_copy(arena->bytes + ref + sizeof(record), (AkvSlice){value, akv_record_value_size(record)});
	return ref;
}

/* Nodes fill a chunk from its end, so that a search finds them close together. */
static SkipRef
new_node(SkipArena *arena, SkipWriter *writer, int height, AkvSlice key)
{
	writer->end -= sizeof(SkipNode) + height * sizeof(SkipRef) +
				   AKV_ROUND_UP(AKV_MAX(key.size, LEAD_BYTES), ALIGNMENT);

	SkipNode *node = (SkipNode *) (arena->bytes + writer->end);

	node->key_size = (uint16_t) key.size;
	node->height = (uint16_t) height;
	memset(&node->next[height], 0, LEAD_BYTES);
	akv_copy(&node->next[height], key);
	return writer->end;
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

/* Puts the finger before the key, and gives the node after it. */
static SkipNode *
move_finger(const SkipArena *arena, SkipWriter *writer, SkipRef at, AkvSlice key)
{
	char *bytes = arena->bytes;
	Target target = target_of(key);
	SkipRef next = 0;

	writer->finger_list = at;
	for (int level = SKIP_LEVELS - 1; level >= 0; level--)
	{
		next = advance(bytes, &at, level, &target);
		writer->finger[level] = at;
	}
	return akv_skip_node(arena, next);
}

void
akv_skip_approach(const SkipArena *arena, SkipWriter *writer, SkipRef list, AkvSlice key)
{
	if (list == 0 || writer->generation != arena->generation ||
		finger_fits(arena, writer, list, key))
		return;
	(void) move_finger(arena, writer, list, key);

	/* The put's compare-and-swap waits for these, which a merge thread may have read last. */
	akv_prefetch_to_write(((SkipNode *) (arena->bytes + writer->finger[0]))->next);
	akv_prefetch_to_write(arena->bytes + writer->end - CACHE_LINE_BYTES);
	for (size_t at = 0; at < TYPICAL_RECORD_BYTES; at += CACHE_LINE_BYTES)
		akv_prefetch_to_write(arena->bytes + writer->free + at);
}

SkipNode *
akv_skip_locate(SkipArena *arena, SkipWriter *writer, SkipRef *list, uint32_t tag, AkvSlice key)
{
	SkipRef at = akv_get_shared(list);

	if (at == 0)
		at = start_list(arena, writer, list, tag);
	if (finger_fits(arena, writer, at, key))
		return NULL;

	SkipNode *next = move_finger(arena, writer, at, key);

	return next != NULL && akv_compare(akv_skip_key(next), key) == 0 ? next : NULL;
}

void
akv_skip_insert(SkipArena *arena, SkipWriter *writer, AkvSlice key, Record record,
				const void *value)
{
	Target target = target_of(key);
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
			next = advance(arena->bytes, before, level, &target);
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
akv_skip_use_up(SkipArena *arena)
{
	akv_raise_to(&arena->used, arena->capacity);
}

void
akv_skip_reset(SkipArena *arena)
{
	akv_set_shared(&arena->used, 0);
	arena->generation++;
}
