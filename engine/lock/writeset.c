/* See writeset.h. */
#include "lock/writeset.h"

/* ---- The log ---- */

AkvStatus
akv_log_pin_dirty(Pager *pager, LogPosition position, Page *page, LogEntry **entry)
{
	AKV_TRY(akv_log_pin(pager, position, page, entry));
	AKV_TRY(akv_page_dirty(pager, page));
	*entry = (LogEntry *) (page->data + (uint16_t) position);
	return AKV_OK;
}

AkvStatus
akv_log_find_write(Pager *pager, LogPosition *position, Page *page, LogEntry **entry)
{
	while (*position != 0)
	{
		AKV_TRY(akv_log_pin(pager, *position, page, entry));
		if (akv_entry_writes(*entry))
			return AKV_OK;
		*position = (*entry)->same_key;
		akv_unpin(pager, page);
	}
	return AKV_NOT_FOUND;
}

/* Leaves the page pinned and dirty. */
static AkvStatus
add_log_page(Pager *pager, WriteSet *set, Page *page)
{
	SetContents *contents = &set->contents;

	if (contents->last_page == 0 && set->first_page != 0)
	{
		AKV_TRY(akv_pin(pager, set->first_page, PLAIN_PAGE, page));
		AKV_TRY(akv_page_dirty(pager, page));
	}
	else
		AKV_TRY(akv_page_new(pager, OWNER_SET, page));
	if (contents->last_page != 0)
		akv_shadow_link(pager->shadow, contents->last_page, page->number);
	else
		set->first_page = page->number;
	*(LogPage *) page->data = (LogPage){.stamp = set->stamp, .used = sizeof(LogPage)};
	contents->last_page = page->number;
	contents->log_pages++;
	return AKV_OK;
}

AkvStatus
akv_log_start(Pager *pager, WriteSet *set)
{
	Page page;

	if (set->contents.last_page != 0)
		return AKV_OK;
	AKV_TRY(add_log_page(pager, set, &page));
	akv_unpin(pager, &page);
	return AKV_OK;
}

AkvStatus
akv_set_reserve(Pager *pager, const WriteSet *set, size_t bytes, bool use_headroom)
{
	if (set->contents.last_page_used + sizeof(LogEntry) + bytes <= AKV_PAGE_BYTES)
		return AKV_OK;
	return akv_space_reserve(pager->shadow, &pager->disk, 0, 2, use_headroom);
}

static bool
fits_log_page(const Page *page, const LogEntry *entry)
{
	return ((LogPage *) page->data)->used + akv_entry_bytes(entry) <= AKV_PAGE_BYTES;
}

static AkvStatus
pin_log_tail(Pager *pager, WriteSet *set, const LogEntry *entry, Page *page)
{
	if (set->contents.last_page == 0)
		return add_log_page(pager, set, page);
	AKV_TRY(akv_pin(pager, set->contents.last_page, PLAIN_PAGE, page));
	if (fits_log_page(page, entry))
		return akv_page_dirty(pager, page);
	akv_unpin(pager, page);
	return add_log_page(pager, set, page);
}

/* The entry has its sizes, and fits. */
static LogPosition
put_entry(WriteSet *set, const Page *tail, const LogEntry *entry, AkvSlice key, AkvSlice value)
{
	LogPage *header = (LogPage *) tail->data;
	LogPosition position = akv_log_position(tail->number, header->used);
	LogEntry *to = (LogEntry *) (tail->data + header->used);

	*to = *entry;
	to->number = ++set->contents.entries;
	akv_copy(to + 1, key);
	akv_copy((char *) (to + 1) + key.size, value);
	header->used += (uint32_t) akv_entry_bytes(entry);
	set->contents.last_page_used = header->used;
	return position;
}

static AkvStatus
append(Pager *pager, WriteSet *set, LogEntry *entry, AkvSlice key, AkvSlice value,
	   LogPosition *position)
{
	assert(akv_is_latched(&set->latch));

	Page page;

	if (set->contents.entries == UINT32_MAX)
		return akv_fail(&pager->disk.error, AKV_LIMIT,
						"a transaction can make at most %u writes and locks", UINT32_MAX);
	entry->key_size = (uint16_t) key.size;
	entry->value_size = (uint16_t) value.size;
	AKV_TRY(pin_log_tail(pager, set, entry, &page));
	*position = put_entry(set, &page, entry, key, value);
	akv_unpin(pager, &page);
	return AKV_OK;
}

/* ---- Adding ---- */

/* Adds a write to the set's counts (+1), or takes it out (-1). */
static void
count_write(WriteSet *set, const LogEntry *entry, int sign)
{
	SetContents *contents = &set->contents;

	if (!akv_entry_writes(entry))
		return;
	contents->writes += sign;
	contents->blobs += (entry->flags & ENTRY_BLOB) ? sign : 0;
	if (!akv_entry_fits_cell(entry))
		contents->new_bytes +=
			sign * akv_cell_bytes(entry->key_size, sizeof(Record) + entry->value_size);
	if (set->stamp != 0 && entry->old_size > 0)
		contents->old_bytes += sign * (int64_t) (entry->old_size + VERSION_OVERHEAD_BYTES);
}

/* `position` is 0 for a kept lock that has no entry, or whose entry was undone. */
static void
take_effect(WriteSet *set, const LogEntry *entry, LogPosition position, char *body)
{
	KeyState state;

	memcpy(&state, body, sizeof(state));
	if (entry->flags & ENTRY_KEEP)
	{
		state.kept = AKV_MAX((uint8_t) state.kept, entry->mode);
		set->contents.keeps = true;
	}
	if (position != 0)
	{
		state.newest = position;
		state.held = AKV_MAX((uint8_t) state.held, entry->mode);
		set->contents.last_entry = position;
		count_write(set, entry, +1);
	}
	memcpy(body, &state, sizeof(state));
}

static AkvStatus
add_latched(Pager *pager, WriteSet *set, LogEntry *entry, const SetKey *key, AkvSlice value)
{
	LogPosition position = 0;
	KeyState state;
	Page leaf;
	char *body;

	AKV_TRY(akv_set_index_open(pager, &set->index, key, &leaf, &body));
	memcpy(&state, body, sizeof(state));
	entry->same_key = state.newest;
	entry->held_before = (uint8_t) state.held;
	entry->earlier = set->contents.last_entry;

	/* The log serves undoing and sealing, and a kept lock without a stamp needs neither. */
	if (entry->action != AKV_LOCK || !(entry->flags & ENTRY_KEEP) || set->stamp != 0)
		AKV_TRY(append(pager, set, entry, akv_set_key_rest(key), value, &position));
	take_effect(set, entry, position, body);
	akv_set_index_close(pager, &set->index, &leaf);
	return AKV_OK;
}

AkvStatus
akv_set_add(Pager *pager, WriteSet *set, LogEntry *entry, const SetKey *key, AkvSlice value)
{
	/* Before the latch's barrier, since interval lockers read it without the latch. */
	if (entry->mode >= AKV_UPDATE)
		akv_set_shared(&set->strong, set->strong | BIT_OF(entry->keyspace));
	akv_latch(&set->latch);

	AkvStatus status = add_latched(pager, set, entry, key, value);

	akv_unlatch(&set->latch);
	return status;
}

static bool
extend_once(WriteSet *set, const Page *tail, const Page *leaf, LogEntry *entry, AkvPair pair)
{
	SetKey key;

	if (pair.key.size > AKV_MAX_KEY_BYTES || pair.value.size > MAX_INLINE_BYTES - pair.key.size ||
		set->contents.entries == UINT32_MAX)
		return false;
	entry->key_size = (uint16_t) pair.key.size;
	entry->value_size = (uint16_t) pair.value.size;
	entry->earlier = set->contents.last_entry;
	akv_set_key(&key, entry->keyspace, pair.key);

	char *body = fits_log_page(tail, entry) ? akv_set_index_append(leaf, &key) : NULL;

	if (body != NULL)
		take_effect(set, entry, put_entry(set, tail, entry, pair.key, pair.value), body);
	return body != NULL;
}

AkvStatus
akv_set_extend(Pager *pager, WriteSet *set, LogEntry *entry, const AkvPair *pairs, size_t count,
			   size_t *done)
{
	assert(akv_is_latched(&set->latch));

	Page leaf;
	Page tail;

	if (!set->index.filled || !set->index.paged || set->contents.last_page == 0)
		return AKV_OK;
	AKV_TRY(akv_set_index_open_end(pager, &set->index, &leaf));
	AKV_TRY(akv_pin(pager, set->contents.last_page, PLAIN_PAGE, &tail));
	AKV_TRY(akv_page_dirty(pager, &tail));
	while (*done < count && extend_once(set, &tail, &leaf, entry, pairs[*done]))
		++*done;
	akv_unpin(pager, &tail);
	akv_unpin(pager, &leaf);
	return AKV_OK;
}

static void
note_interval(WriteSet *set, LogPosition position)
{
	set->last_interval = position;
	akv_set_shared(&set->intervals, set->intervals + 1);
	set->contents.keeps = true;
}

AkvStatus
akv_set_add_interval(Pager *pager, WriteSet *set, LogEntry *entry, AkvSlice from, AkvSlice to)
{
	LogPosition position = 0;

	entry->same_key = set->last_interval;
	akv_latch(&set->latch);

	AkvStatus status = append(pager, set, entry, from, to, &position);

	if (status == AKV_OK)
		note_interval(set, position);
	akv_unlatch(&set->latch);
	return status;
}

AkvStatus
akv_set_replay(Pager *pager, WriteSet *set, const LogEntry *entry, LogPosition position)
{
	bool undone = (entry->flags & ENTRY_UNDONE) != 0;
	KeyState state;
	SetKey key;
	Page leaf;
	char *body;

	if (entry->action == ACTION_INTERVAL)
	{
		if (undone)
			return AKV_OK;
		if (entry->same_key != set->last_interval)
			return AKV_INVALID;
		note_interval(set, position);
		return AKV_OK;
	}
	akv_set_key(&key, entry->keyspace, akv_entry_key(entry));
	AKV_TRY(akv_set_index_open(pager, &set->index, &key, &leaf, &body));
	memcpy(&state, body, sizeof(state));
	if (!undone && (entry->same_key != state.newest || entry->earlier != set->contents.last_entry))
		return AKV_INVALID;
	set->strong |= entry->mode >= AKV_UPDATE ? BIT_OF(entry->keyspace) : 0;
	take_effect(set, entry, undone ? 0 : position, body);
	akv_set_index_close(pager, &set->index, &leaf);
	return AKV_OK;
}

/* ---- Removing ---- */

static AkvStatus
undo_latched(Pager *pager, WriteSet *set, AkvSavepoint savepoint, PageNo *blob)
{
	assert(akv_is_latched(&set->latch));

	SetContents *contents = &set->contents;
	LogEntry *entry;
	KeyState state;
	SetKey key;
	Page page;
	Page leaf;
	char *body;

	if (contents->last_entry == 0)
		return AKV_NOT_FOUND;
	AKV_TRY(akv_log_pin_dirty(pager, contents->last_entry, &page, &entry));
	if (entry->number <= savepoint)
	{
		akv_unpin(pager, &page);
		return AKV_NOT_FOUND;
	}
	akv_set_key(&key, entry->keyspace, akv_entry_key(entry));
	AKV_TRY(akv_set_index_open(pager, &set->index, &key, &leaf, &body));
	memcpy(&state, body, sizeof(state));
	state.newest = entry->same_key;
	state.held = entry->held_before;
	memcpy(body, &state, sizeof(state));
	akv_set_index_close(pager, &set->index, &leaf);

	entry->flags |= ENTRY_UNDONE;
	contents->last_entry = entry->earlier;
	count_write(set, entry, -1);
	if (entry->flags & ENTRY_BLOB)
		*blob = akv_blob_at(akv_entry_value(entry).data).first;
	akv_unpin(pager, &page);
	return AKV_OK;
}

AkvStatus
akv_set_undo(Pager *pager, WriteSet *set, AkvSavepoint savepoint, PageNo *blob)
{
	*blob = 0;
	akv_latch(&set->latch);

	AkvStatus status = undo_latched(pager, set, savepoint, blob);

	akv_unlatch(&set->latch);
	return status;
}

void
akv_set_shrink(Pager *pager, WriteSet *set)
{
	akv_set_index_shrink(pager, &set->index);
	if (set->sealed)
	{
		akv_chain_free(pager, set->first_page);
		set->first_page = 0;
	}
	else if (set->contents.log_pages > 1)
	{
		akv_chain_free(pager, akv_page_next(pager->shadow, set->first_page));
		akv_shadow_link(pager->shadow, set->first_page, 0);
	}
}
