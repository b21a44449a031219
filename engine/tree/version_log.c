/* See version_log.h. */
#include "tree/version_log.h"

#define JUMP_LEVELS 6
#define JUMP_LEVEL_BITS 5

typedef struct __attribute__((packed)) VersionPlace
{
	PageNo page;
	uint16_t offset;
} VersionPlace;

typedef struct __attribute__((packed)) Jump
{
	VersionPlace to;
	AkvStamp least; /* of the versions after the one that has the jump, up to and with that one */
} Jump;

/* Follows a saved record's value, with only the jumps that it has. */
typedef struct __attribute__((packed)) Trail
{
	uint32_t depth;
	uint8_t count;
	Jump jumps[JUMP_LEVELS];
} Trail;

_Static_assert(offsetof(Trail, jumps[2]) == VERSION_OVERHEAD_BYTES, "it allows for two jumps");

static size_t
trail_bytes(const Trail *trail)
{
	return offsetof(Trail, jumps) + trail->count * sizeof(Jump);
}

static VersionPlace
older_place(Record record)
{
	return (VersionPlace){record.older_page, record.older_offset};
}

static bool
has_older(Record record, AkvStamp trimmed_below)
{
	return record.older_page != 0 && record.stamp >= trimmed_below;
}

/* `trail` and `value` may be NULL. */
static AkvStatus
read_saved(Pager *pager, VersionPlace place, Record *record, Trail *trail, char *value)
{
	Page page;

	AKV_TRY(akv_pin(pager, place.page, PLAIN_PAGE, &page));

	const char *bytes = page.data + place.offset;

	*record = akv_record_at(bytes);
	if (value != NULL)
		memcpy(value, bytes + sizeof(Record), akv_record_value_size(*record));
	if (trail != NULL)
	{
		bytes += akv_record_size(*record);
		memcpy(trail, bytes, offsetof(Trail, jumps));
		akv_copy(trail, (AkvSlice){bytes, trail_bytes(trail)});
	}
	akv_unpin(pager, &page);
	pager->stay.work++;
	return AKV_OK;
}

/* ---- Adding ---- */

/* For a record that is about to be saved.  Jumps into what is trimmed are left out. */
static void
make_trail(Pager *pager, const VersionLog *log, Record record, Trail *trail)
{
	AkvStamp trimmed_below = akv_get_shared(&log->trimmed_below);
	Record older;
	Trail before;

	trail->depth = 1;
	trail->count = 0;
	if (!has_older(record, trimmed_below) || akv_frame_of(pager, record.older_page) == 0 ||
		read_saved(pager, older_place(record), &older, &before, NULL) != AKV_OK)
		return;
	trail->depth = before.depth + 1;
	for (unsigned level = 0; level < JUMP_LEVELS; level++)
	{
		Jump jump = {older_place(record), older.stamp};

		if (before.depth % (1U << (level + 1) * JUMP_LEVEL_BITS) != 0)
		{
			if (level >= before.count)
				return;
			jump = (Jump){before.jumps[level].to, AKV_MIN(before.jumps[level].least, older.stamp)};
		}
		if (jump.least < trimmed_below)
			return;
		trail->jumps[trail->count++] = jump;
	}
}

static void
pile_up(Pager *pager, VersionLog *log, PageNo first, PageNo last, AkvStamp newest)
{
	akv_latch(&log->latch);
	akv_shadow_link(pager->shadow, last, log->young.first);
	log->young = (VersionPile){first, AKV_MAX(log->young.newest, newest)};
	akv_unlatch(&log->latch);
}

AkvStatus
akv_version_save(Pager *pager, VersionLog *log, VersionWriter *writer, const char *old,
				 Record *successor)
{
	size_t record_size = akv_record_size(akv_record_at(old));
	Trail trail;
	Page page;

	make_trail(pager, log, akv_record_at(old), &trail);

	size_t size = record_size + trail_bytes(&trail);

	if (writer->page != 0 && writer->used + size <= AKV_PAGE_BYTES)
	{
		AKV_TRY(akv_pin(pager, writer->page, PLAIN_PAGE, &page));
		AKV_TRY(akv_page_dirty(pager, &page));
	}
	else
	{
		AKV_TRY(akv_page_new(pager, OWNER_VERSIONS, &page));
		if (writer->page != 0)
			pile_up(pager, log, writer->page, writer->page, writer->newest);
		*writer = (VersionWriter){.page = page.number};
	}
	memcpy(page.data + writer->used, old, record_size);
	akv_copy(page.data + writer->used + record_size, (AkvSlice){&trail, trail_bytes(&trail)});
	akv_unpin(pager, &page);
	successor->older_page = writer->page;
	successor->older_offset = (uint16_t) writer->used;
	writer->used += (uint32_t) size;
	writer->newest = AKV_MAX(writer->newest, successor->stamp);
	return AKV_OK;
}

void
akv_version_retire_blob(Pager *pager, VersionLog *log, BlobRef blob, AkvStamp stamp)
{
	pile_up(pager, log, blob.first, akv_chain_retag(pager, blob.first, OWNER_VERSIONS), stamp);
}

/* ---- Reading ---- */

/* Moves `place` on to the oldest version that only unseen ones lead to, and is unseen itself. */
static AkvStatus
pass_unseen(Pager *pager, AkvStamp unseen_from, AkvStamp trimmed_below, VersionPlace *place)
{
	AkvStamp floor = AKV_MAX(unseen_from, trimmed_below);

	for (VersionPlace next = *place;;)
	{
		Record record;
		Trail trail;

		AKV_TRY(read_saved(pager, next, &record, &trail, NULL));
		if (record.stamp < unseen_from)
			return AKV_OK;
		*place = next;
		if (!has_older(record, trimmed_below) || akv_stay_is_spent(&pager->stay))
			return AKV_OK;
		next = older_place(record);
		for (unsigned level = 0; level < trail.count && trail.jumps[level].least >= floor; level++)
			next = trail.jumps[level].to;
	}
}

AkvStatus
akv_version_older(Pager *pager, const VersionLog *log, AkvStamp unseen_from, Record *record,
				  char *value)
{
	AkvStamp trimmed_below = akv_get_shared(&log->trimmed_below);
	VersionPlace place = older_place(*record);

	if (!has_older(*record, trimmed_below))
		return AKV_NOT_FOUND;
	if (unseen_from != 0)
		AKV_TRY(pass_unseen(pager, unseen_from, trimmed_below, &place));
	return read_saved(pager, place, record, NULL, value);
}

/* ---- Trimming ---- */

static PageNo
take_if_below(VersionPile *pile, AkvStamp horizon)
{
	PageNo first = pile->newest < horizon ? pile->first : 0;

	if (first != 0)
		*pile = (VersionPile){0};
	return first;
}

void
akv_version_detach(VersionLog *log, Gate *gate, const Waiter *waiter, AkvStamp horizon,
				   PageNo chains[2])
{
	assert(waiter->holds > 0);
	akv_latch(&log->latch);
	akv_set_shared(&log->trimmed_below, AKV_MAX(log->trimmed_below, horizon));
	chains[0] = take_if_below(&log->old, horizon);
	chains[1] = take_if_below(&log->young, horizon);
	if (log->old.first == 0)
	{
		log->old = log->young;
		log->young = (VersionPile){0};
	}
	akv_unlatch(&log->latch);
	if (chains[0] != 0 || chains[1] != 0)
		(void) akv_gate_await_stays(gate, waiter);
}

bool
akv_version_log_is_empty(VersionLog *log)
{
	akv_latch(&log->latch);

	bool empty = log->young.first == 0 && log->old.first == 0;

	akv_unlatch(&log->latch);
	return empty;
}
