/* See version_log.h. */
#include "tree/version_log.h"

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
	size_t size = akv_record_size(akv_record_at(old));
	Page page;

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
	memcpy(page.data + writer->used, old, size);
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
	pile_up(pager, log, blob.first, akv_blob_retag(pager, blob, OWNER_VERSIONS), stamp);
}

AkvStatus
akv_version_older(Pager *pager, const VersionLog *log, Record *record, char *value)
{
	Page page;

	if (record->older_page == 0 || record->stamp < akv_get_shared(&log->trimmed_below))
		return AKV_NOT_FOUND;
	AKV_TRY(akv_pin(pager, record->older_page, PLAIN_PAGE, &page));

	const char *older = page.data + record->older_offset;

	*record = akv_record_at(older);
	memcpy(value, older + sizeof(Record), akv_record_value_size(*record));
	akv_unpin(pager, &page);
	return AKV_OK;
}

static PageNo
take_if_below(VersionPile *pile, AkvStamp horizon)
{
	PageNo first = pile->newest < horizon ? pile->first : 0;

	if (first != 0)
		*pile = (VersionPile){0};
	return first;
}

void
akv_version_detach(VersionLog *log, Gate *gate, AkvStamp horizon, PageNo chains[2])
{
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
		akv_gate_await_passes(gate);
}

bool
akv_version_log_is_empty(VersionLog *log)
{
	akv_latch(&log->latch);

	bool empty = log->young.first == 0 && log->old.first == 0;

	akv_unlatch(&log->latch);
	return empty;
}
