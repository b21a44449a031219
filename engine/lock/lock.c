/* See lock.h. */
#include "lock/lock.h"

/* Each writer walks them all, so they are bounded. */
#define MAX_EXACT_INTERVALS 64

/* How far a conflict is traced through a holder's entries for one key. */
#define MAX_TRACED_ENTRIES 1024

_Static_assert(BITMAP_WORDS(LOCK_BUCKETS) == 64, "bucket_words is one word");

void
akv_sets_lay_out(SetTable *table, Region *region, uint32_t capacity)
{
	table->capacity = capacity;
	table->sets = akv_carve_array(region, WriteSet, capacity);
	table->bucket_bytes = sizeof(Bucket) + BITMAP_WORDS(capacity) * sizeof(uint64_t);
	table->buckets = akv_carve(region, LOCK_BUCKETS * table->bucket_bytes);
	table->published = akv_carve_array(region, uint64_t, BITMAP_WORDS(capacity));
}

bool
akv_any_spanning(SetTable *table)
{
	for (uint32_t number = 0; number < akv_get_shared(&table->end); number++)
		if (akv_get_shared(&table->sets[number].spanning))
			return true;
	return akv_get_shared(&table->spanning_loads) > 0;
}

WriteSet *
akv_sets_take(SetTable *table, SetKeeper keeper)
{
	for (uint32_t number = 0; number < table->capacity; number++)
	{
		WriteSet *set = &table->sets[number];

		if (akv_get_shared(&set->keeper) != KEEPER_NONE ||
			!akv_cas(&set->keeper, KEEPER_NONE, keeper))
			continue;
		akv_raise_to(&table->end, number + 1);
		return set;
	}
	return NULL;
}

uint32_t
akv_set_flags(const WriteSet *set)
{
	uint32_t state = akv_get_shared(&set->state);

	return AKV_PENDING | (state >= SET_PUBLISHED ? AKV_PUBLISHED : 0) |
		   (state == SET_COMMITTED ? AKV_COMMITTED : 0) |
		   (akv_get_shared(&set->keeper) >= KEEPER_LEFT ? AKV_LEFT : 0);
}

static bool
modes_conflict(unsigned a, unsigned b)
{
	return a + b > AKV_EXCLUSIVE;
}

static void
blame(const WriteSet *set, AkvLockMode mode, AkvLockReport *report)
{
	*report = (AkvLockReport){.held = report->held,
							  .holder = {.stamp = set->stamp, .flags = akv_set_flags(set)},
							  .holder_mode = mode};
}

/* ---- Keys.  The functions that take another's set need its latch. ---- */

/* Names the newest entry that conflicts: the host may wait for just that part of its holder. */
static AkvStatus
check_state(Pager *pager, const WriteSet *set, KeyState state, AkvLockMode mode,
			AkvLockReport *report)
{
	assert(akv_is_latched(&set->latch));

	bool named = false;
	unsigned traced = 0;

	if (!modes_conflict(akv_key_mode(state), mode))
		return AKV_OK;
	blame(set, akv_key_mode(state), report);
	report->holder_keeps = modes_conflict(state.kept, mode);
	for (LogPosition position = state.newest; position != 0 && !(named && report->holder_wrote);)
	{
		LogEntry *entry;
		Page page;

		/* The host then waits for all of the holder, which is safe. */
		if (traced++ == MAX_TRACED_ENTRIES)
		{
			report->holder_keeps |= !named;
			break;
		}
		AKV_TRY(akv_log_pin(pager, position, &page, &entry));
		if (!named && modes_conflict(entry->mode, mode))
		{
			report->holder.note = entry->note;
			report->holder.flags |= entry->action == AKV_DELETE ? AKV_DELETED : 0;
			named = true;
		}
		report->holder_wrote |= akv_entry_writes(entry);
		position = entry->same_key;
		akv_unpin(pager, &page);
	}
	return AKV_CONFLICT;
}

AkvStatus
akv_lock_check_key(Pager *pager, SetTable *table, const WriteSet *own, const Bucket *bucket,
				   const SetKey *key, AkvLockMode mode, AkvLockReport *report)
{
	assert(akv_is_latched(&bucket->latch));

	uint32_t end = akv_get_shared(&table->end);

	akv_each_bit(number, bucket->sets, end)
	{
		WriteSet *set = &table->sets[number];
		KeyState state;

		if (set == own)
			continue;
		akv_latch(&set->latch);

		AkvStatus status = akv_set_index_get(pager, &set->index, key, &state);

		if (status == AKV_OK)
			status = check_state(pager, set, state, mode, report);
		akv_unlatch(&set->latch);
		AKV_TRY(status);
	}
	return AKV_OK;
}

/* ---- Intervals ---- */

typedef struct Interval
{
	AkvKeyspace keyspace;
	AkvSlice from;
	AkvSlice to;
	bool bounded;
	bool single; /* just the key `from` */
} Interval;

static bool
covers(const LogEntry *entry, const Interval *wanted)
{
	if (entry->keyspace != wanted->keyspace || akv_compare(akv_entry_key(entry), wanted->from) > 0)
		return false;
	if (entry->flags & ENTRY_UNBOUNDED)
		return true;
	if (wanted->single)
		return akv_compare(wanted->from, akv_entry_value(entry)) < 0;
	return wanted->bounded && akv_compare(wanted->to, akv_entry_value(entry)) <= 0;
}

/* AKV_NOT_FOUND if no one interval of the set covers `wanted`. */
static AkvStatus
find_cover(Pager *pager, const WriteSet *set, const Interval *wanted, AkvNote *note)
{
	for (LogPosition position = set->last_interval; position != 0;)
	{
		LogEntry *entry;
		Page page;

		AKV_TRY(akv_log_pin(pager, position, &page, &entry));

		bool found = covers(entry, wanted);

		*note = entry->note;
		position = entry->same_key;
		akv_unpin(pager, &page);
		if (found)
			return AKV_OK;
	}
	return AKV_NOT_FOUND;
}

AkvStatus
akv_lock_check_intervals(Pager *pager, SetTable *table, const WriteSet *own, const SetKey *key,
						 AkvLockReport *report)
{
	if (caa_likely(akv_get_shared(&table->sets_with_intervals) == 0))
		return AKV_OK;

	Interval wanted = {akv_set_key_keyspace(key), akv_set_key_rest(key), .single = true};

	for (uint32_t number = 0; number < akv_get_shared(&table->end); number++)
	{
		WriteSet *set = &table->sets[number];
		AkvNote note;

		if (set == own || akv_get_shared(&set->intervals) == 0)
			continue;
		akv_latch(&set->latch);

		AkvStatus status = find_cover(pager, set, &wanted, &note);

		if (status == AKV_OK)
		{
			blame(set, AKV_SHARE, report);
			report->holder.note = note;
			report->holder_keeps = true;
		}
		akv_unlatch(&set->latch);
		if (status != AKV_NOT_FOUND)
			return status == AKV_OK ? AKV_CONFLICT : status;
	}
	return AKV_OK;
}

/* Goes on from `key`.  AKV_AGAIN, with `key` moved on, if the stay is spent. */
static AkvStatus
check_some_keys(Pager *pager, const WriteSet *set, const Interval *wanted, SetKey *key,
				AkvLockReport *report)
{
	SetCursor cursor;
	KeyState state;
	AkvStatus status;

	AKV_TRY(akv_set_index_seek(pager, &set->index, key, &cursor));
	while ((status = akv_set_index_next(pager, &cursor, key, &state)) == AKV_OK)
	{
		if (akv_set_key_keyspace(key) != wanted->keyspace ||
			(wanted->bounded && akv_compare(akv_set_key_rest(key), wanted->to) >= 0))
			break;
		if (akv_stay_is_spent(&pager->stay))
			return AKV_AGAIN;
		pager->stay.work++;
		AKV_TRY(check_state(pager, set, state, AKV_SHARE, report));
	}
	return status == AKV_NOT_FOUND ? AKV_OK : status;
}

/* What the set adds between two stays, it checks against the interval itself. */
static AkvStatus
check_keys_of(Pager *pager, WriteSet *set, const Interval *wanted, AkvLockReport *report)
{
	SetKey key;

	akv_set_key(&key, wanted->keyspace, wanted->from);
	for (;;)
	{
		akv_latch(&set->latch);

		AkvStatus status = check_some_keys(pager, set, wanted, &key, report);

		akv_unlatch(&set->latch);
		if (status != AKV_AGAIN)
			return status;
		akv_pace(pager);
		AKV_TRY(akv_check_cancelled(&pager->disk));
	}
}

static AkvStatus
check_keys(Pager *pager, SetTable *table, const WriteSet *own, const Interval *wanted,
		   AkvLockReport *report)
{
	for (uint32_t number = 0; number < akv_get_shared(&table->end); number++)
	{
		WriteSet *set = &table->sets[number];

		if (set != own && akv_get_shared(&set->strong))
			AKV_TRY(check_keys_of(pager, set, wanted, report));
	}
	return AKV_OK;
}

static AkvStatus
withdraw_interval(Pager *pager, WriteSet *own)
{
	LogEntry *entry;
	Page page;

	akv_hold_cancel(&pager->disk.waiter);
	akv_latch(&own->latch);

	AkvStatus status = akv_log_pin_dirty(pager, own->last_interval, &page, &entry);

	if (status == AKV_OK)
	{
		entry->flags |= ENTRY_UNDONE;
		own->last_interval = entry->same_key;
		akv_set_shared(&own->intervals, own->intervals - 1);
		akv_unpin(pager, &page);
	}
	akv_unlatch(&own->latch);
	akv_allow_cancel(&pager->disk.waiter);
	return status;
}

AkvStatus
akv_lock_take_interval(Pager *pager, SetTable *table, WriteSet *own, AkvKeyspace keyspace,
					   AkvSlice from, AkvSlice to, const AkvNote *note, AkvLockReport *report)
{
	Interval wanted = {keyspace, from, to, to.data != NULL, false};
	AkvNote unused;

	if (wanted.bounded && akv_compare(from, to) >= 0)
		return AKV_OK;

	AkvStatus status = find_cover(pager, own, &wanted, &unused);

	if (status != AKV_NOT_FOUND)
		return status;
	if (own->intervals >= MAX_EXACT_INTERVALS)
		wanted = (Interval){.keyspace = keyspace};

	LogEntry entry = {.keyspace = keyspace,
					  .note = *note,
					  .action = ACTION_INTERVAL,
					  .mode = AKV_SHARE,
					  .flags = wanted.bounded ? 0 : ENTRY_UNBOUNDED};

	AKV_TRY(akv_set_add_interval(pager, own, &entry, wanted.from,
								 wanted.bounded ? wanted.to : (AkvSlice){0}));

	/* Also the barrier between adding and asking. */
	if (!akv_swap(&own->counted, true))
		akv_add(&table->sets_with_intervals, 1);
	status = check_keys(pager, table, own, &wanted, report);

	/* Left in place, it would pass for a lock that was granted. */
	if (status != AKV_OK)
		AKV_TRY(withdraw_interval(pager, own));
	return status;
}

void
akv_lock_release(SetTable *table, WriteSet *set, SetState state)
{
	uint32_t number = akv_set_number(table, set);

	/* A client of akv.h that reads range after range would bounce the count between cores. */
	bool stays_counted = set->intervals > 0 && set->stamp == 0;

	akv_latch(&set->latch);

	bool published = set->state >= SET_PUBLISHED && set->stamp != 0;

	set->releases++;
	set->index.filled = false;
	set->last_interval = 0;
	akv_set_shared(&set->intervals, 0);
	if (set->strong)
		akv_set_shared(&set->strong, 0);
	akv_set_shared(&set->state, state);
	akv_unlatch(&set->latch);
	if (set->counted && !stays_counted)
	{
		set->counted = false;
		akv_add(&table->sets_with_intervals, -1);
	}
	if (published)
		akv_and(&table->published[number / 64], ~BIT_OF(number));
	for (; set->bucket_words != 0; set->bucket_words &= set->bucket_words - 1)
	{
		uint32_t word = (uint32_t) __builtin_ctzll(set->bucket_words);

		for (uint64_t *bits = &set->buckets[word]; *bits != 0; *bits &= *bits - 1)
			akv_and(&akv_bucket(table, word * 64 + (uint32_t) __builtin_ctzll(*bits))
						 ->sets[number / 64],
					~BIT_OF(number));
	}
}
