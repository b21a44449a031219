/*
 * A committed version of a key: this header, then the value.  The same bytes serve as a leaf's cell
 * body, in the skip list and in the version log.  They are unaligned, so the header is copied.
 */
#ifndef AKV_RECORD_H
#define AKV_RECORD_H

#include "pager/tags.h"

/* For a key and its value together.  It lets any two cells share a leaf. */
#define MAX_INLINE_BYTES 4000

#define RECORD_SIZE_MASK 0x1FFF
#define RECORD_TOMBSTONE 0x2000
#define RECORD_BLOB 0x4000	/* the value is a BlobRef */
#define RECORD_MOVED 0x8000 /* outgrown: the skip list has the key until the next merge */

typedef struct Record
{
	AkvStamp stamp;
	PageNo older_page; /* in the version log; 0 for none */
	uint16_t older_offset;
	uint16_t info; /* flags, and the size of the value */
} Record;

_Static_assert(sizeof(Record) == 16, "records are stored");

static inline Record
akv_record_at(const char *bytes)
{
	Record record;

	memcpy(&record, bytes, sizeof(record));
	return record;
}

static inline size_t
akv_record_value_size(Record record)
{
	return record.info & RECORD_SIZE_MASK;
}

static inline size_t
akv_record_size(Record record)
{
	return sizeof(Record) + akv_record_value_size(record);
}

#endif
