/* See change_record.h. */
#include "postgres.h"

#include "access/htup_details.h"

#include "wal/change_record.h"

static bool
is_tuple_or_empty(const char *data, uint32 bytes, bool may_have_pointers)
{
	HeapTupleHeaderData header;

	if (bytes < SizeofHeapTupleHeader)
		return bytes == 0;
	memcpy(&header, data, SizeofHeapTupleHeader);

	int columns = HeapTupleHeaderGetNatts(&header);
	size_t bitmap_bytes = (header.t_infomask & HEAP_HASNULL) ? BITMAPLEN(columns) : 0;

	return columns <= MaxHeapAttributeNumber &&
		   (may_have_pointers || !(header.t_infomask & HEAP_HASEXTERNAL)) &&
		   header.t_hoff >= SizeofHeapTupleHeader + bitmap_bytes &&
		   header.t_hoff == MAXALIGN(header.t_hoff) && header.t_hoff <= bytes;
}

static bool
has_tuples_for_action(const AcikvChangeRecord *record)
{
	if (record->action == ACIKV_CHANGE_DELETE)
		return record->new_bytes == 0;
	return record->new_bytes > 0 &&
		   (record->action == ACIKV_CHANGE_UPDATE ||
			(record->action == ACIKV_CHANGE_INSERT && record->old_bytes == 0));
}

bool
acikv_change_record_read(AkvSlice bytes, AcikvChangeRecord *record)
{
	if (bytes.size < sizeof(*record))
		return false;
	memcpy(record, bytes.data, sizeof(*record));

	const char *tuples = (const char *) bytes.data + sizeof(*record);

	return bytes.size == sizeof(*record) + record->old_bytes + record->new_bytes &&
		   has_tuples_for_action(record) && is_tuple_or_empty(tuples, record->old_bytes, false) &&
		   is_tuple_or_empty(tuples + record->old_bytes, record->new_bytes,
							 record->action == ACIKV_CHANGE_UPDATE);
}
