/*
 * Lists what a published set holds, so that the host can send it elsewhere.  It no longer changes.
 */
#include "core/state.h"

typedef enum Part
{
	PART_START,
	PART_KEYS,
	PART_INTERVALS
} Part;

typedef struct Progress
{
	uint64_t part;
	SetCursor keys;
	LogPosition interval;
} Progress;

_Static_assert(sizeof(Progress) <= sizeof(((AkvHeld *) NULL)->progress), "progress must fit");

static AkvStatus
next_key(Pager *pager, SetCursor *cursor, AkvHeld *held)
{
	LogEntry *entry;
	KeyState state;
	SetKey key;
	Page page;

	AKV_TRY(akv_set_index_next(pager, cursor, &key, &state));

	LogPosition position = state.newest;
	AkvStatus status = akv_log_find_write(pager, &position, &page, &entry);

	if (status != AKV_OK && status != AKV_NOT_FOUND)
		return status;
	held->keyspace = akv_set_key_keyspace(&key);
	akv_key_set(&held->key, akv_set_key_rest(&key));
	held->end.size = 0;
	held->mode = akv_key_mode(state);
	held->interval = false;
	held->written = status == AKV_OK;
	held->fresh = held->written && (entry->flags & ENTRY_FRESH);
	if (held->written)
		akv_unpin(pager, &page);
	return AKV_OK;
}

static AkvStatus
next_interval(Pager *pager, LogPosition *position, AkvHeld *held)
{
	LogEntry *entry;
	Page page;

	if (*position == 0)
		return AKV_NOT_FOUND;
	AKV_TRY(akv_log_pin(pager, *position, &page, &entry));
	held->keyspace = entry->keyspace;
	akv_key_set(&held->key, akv_entry_key(entry));
	akv_key_set(&held->end, akv_entry_value(entry));
	held->mode = entry->mode;
	held->interval = true;
	held->written = false;
	held->fresh = false;
	*position = entry->same_key;
	akv_unpin(pager, &page);
	return AKV_OK;
}

static AkvStatus
next_inside(Pager *pager, const WriteSet *set, Progress *progress, AkvHeld *held)
{
	if (progress->part == PART_START)
	{
		AKV_TRY(akv_set_index_seek(pager, &set->index, NULL, &progress->keys));
		progress->part = PART_KEYS;
	}
	if (progress->part == PART_KEYS)
	{
		AkvStatus status = next_key(pager, &progress->keys, held);

		if (status != AKV_NOT_FOUND)
			return status;
		progress->part = PART_INTERVALS;
		progress->interval = set->last_interval;
	}
	return next_interval(pager, &progress->interval, held);
}

AkvStatus
akv_next_held(AkvClient *client, AkvHeld *held)
{
	Progress progress;

	if (!client->in_transaction || akv_get_shared(&client->set->state) == SET_OPEN)
		return akv_fail(akv_client_error(client), AKV_INVALID, "no set is published");
	memcpy(&progress, held->progress, sizeof(progress));

	/* A key whose entries were all undone stays in the index. */
	do
	{
		AKV_TRY(akv_enter_gate(client));
		AKV_TRY(akv_leave_gate(client, next_inside(&client->pager, client->set, &progress, held)));
	} while (held->mode == AKV_UNLOCKED);
	memcpy(held->progress, &progress, sizeof(progress));
	return AKV_OK;
}
