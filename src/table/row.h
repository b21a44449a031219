/*
 * The format of rows in the store.
 *
 * A row's value is its heap tuple from t_infomask2 on, with no transaction bits.  The engine leaves
 * room before each value that it reads, so filling in the rest of the header makes a HeapTuple in
 * place.  These fields may follow the tuple, unaligned:
 *
 *   4n + 2   if HEAP_HASEXTERNAL: the offsets of its n external pointers, and n
 *   5 bytes  if ACIKV_HAS_ORIGIN: the key of the row's origin
 *   4 bytes  if ACIKV_HAS_SUBXID: the subtransaction that wrote it, so that xmin never changes
 *
 * An update that changes an indexed column moves the row to a new id.  If it changes no column that
 * a foreign key could refer to, the row keeps its *origin*: the id under which it is locked.
 *
 * An external pointer leads to a value of the row's own (chunk.h).  It is made to name the table
 * each time that it is read, because rewrites hand storage from one table to another.
 *
 * A tombstone's value is empty after a delete, and otherwise an AcikvForward.
 */
#ifndef ACIKV_ROW_H
#define ACIKV_ROW_H

#include "access/htup_details.h"

#include "table/pointers.h"
#include "table/table.h"

/* In t_infomask2.  Heap clears these bits when a tuple of ours is inserted there. */
#define ACIKV_HAS_ORIGIN 0x4000
#define ACIKV_HAS_SUBXID 0x2000

/* What became of a row that has a tombstone. */
typedef enum AcikvFate
{
	ACIKV_FATE_DELETED = 0,
	ACIKV_FATE_MOVED = 1, /* with its origin */
	ACIKV_FATE_REKEYED = 2,
	ACIKV_FATE_OTHER_PARTITION = 3
} AcikvFate;

typedef struct AcikvForward
{
	uint8 fate;
	AcikvKey key; /* zeros for another partition */
} AcikvForward;

/* What a pending write or lock says of itself.  A prepared transaction stores these. */
typedef struct AcikvNote
{
	TransactionId xid; /* of the subtransaction */
	CommandId cid;
	uint32 speculative_token; /* or 0 */
	uint16 tag;				  /* 0 for the first version of a new row */
	uint16 flags;
} AcikvNote;

#define ACIKV_NOTE_VANISHED 0x01 /* the tombstone of a speculative insert that failed */
#define ACIKV_NOTE_LOCKED 0x02	 /* this version was locked after it was written */

static inline AcikvNote
acikv_note_unpack(const AkvNote *packed)
{
	AcikvNote note;

	memcpy(&note, packed, sizeof(note));
	return note;
}

static inline AkvNote
acikv_note_pack(AcikvNote note)
{
	AkvNote packed;

	memcpy(&packed, &note, sizeof(packed));
	return packed;
}

/* Whether a version is another transaction's, and not known to have committed. */
static inline bool
acikv_version_in_doubt(const AkvVersion *version)
{
	return (version->flags & (AKV_PENDING | AKV_OWN | AKV_COMMITTED)) == AKV_PENDING;
}

/* Whether a version is the tombstone of a speculative insert that failed. */
static inline bool
acikv_version_vanished(const AkvVersion *version)
{
	return (version->flags & AKV_PENDING) &&
		   (acikv_note_unpack(&version->note).flags & ACIKV_NOTE_VANISHED);
}

/* Whether a version is the first of a row that this transaction made. */
static inline bool
acikv_version_is_own_first(const AkvVersion *version)
{
	return (version->flags & AKV_OWN) && acikv_note_unpack(&version->note).tag == 0;
}

/* The tag that names a version under any snapshot.  If committed, it must be the newest. */
static inline unsigned
acikv_version_tag(const AkvVersion *version)
{
	unsigned tag = (version->flags & AKV_OWN) ? acikv_note_unpack(&version->note).tag : 0;

	return Max(tag, ACIKV_TAG_NEWEST);
}

/*
 * The XID of a version's writer or a lock's holder.  Waiting for a subtransaction ends when it
 * rolls back, but only the top-level XID's lock lasts until a published set has been applied.
 */
static inline TransactionId
acikv_version_xid(const AkvVersion *version)
{
	if ((version->flags & (AKV_PENDING | AKV_PUBLISHED)) == AKV_PENDING)
		return acikv_note_unpack(&version->note).xid;
	return (TransactionId) version->stamp;
}

static inline AcikvRowId
acikv_row_id(const AkvBatch *batch, const AkvRow *row)
{
	return acikv_key_row_id(batch->bytes + row->key_offset);
}

/* The row ids that a batch spans, if it is not empty: the first, and the one after the last. */
static inline AcikvRowId
acikv_batch_first(const AkvBatch *batch)
{
	return acikv_row_id(batch, &batch->rows[0]);
}

static inline AcikvRowId
acikv_batch_end(const AkvBatch *batch)
{
	return acikv_row_id(batch, &batch->rows[batch->count - 1]) + 1;
}

/* Of a row that is no tombstone.  The fields before t_infomask2 may not be filled in yet. */
static inline const HeapTupleHeaderData *
acikv_row_header(const AkvBatch *batch, const AkvRow *row)
{
	return (const HeapTupleHeaderData *) (batch->bytes + row->value_offset - AKV_HEADROOM);
}

/* Whether a row that is no tombstone has values that are stored apart. */
static inline bool
acikv_row_has_pointers(const AkvBatch *batch, const AkvRow *row)
{
	return acikv_row_header(batch, row)->t_infomask & HEAP_HASEXTERNAL;
}

/* Rises whenever this backend reads a row with pointers that its own transaction wrote. */
extern uint64 acikv_own_pointer_reads;

/* Makes a row's pointers name `table`.  Returns `length` without their list, which ends there. */
static inline uint32
acikv_row_aim_pointers(char *header, uint32 length, Oid table)
{
	uint16 count;

	length -= sizeof(count);
	memcpy(&count, header + length, sizeof(count));
	while (count-- > 0)
	{
		uint32 offset;

		length -= sizeof(offset);
		memcpy(&offset, header + length, sizeof(offset));
		Assert(offset < length && VARATT_IS_EXTERNAL_ONDISK(header + offset));
		memcpy(VARDATA_EXTERNAL(header + offset) + offsetof(varatt_external, va_toastrelid), &table,
			   sizeof(table));
	}
	return length;
}

/*
 * Points `tuple` at a row that is no tombstone, inside its batch.  Stamps below `frozen_below` show
 * as frozen.
 */
static inline void
acikv_row_to_tuple(AkvBatch *batch, const AkvRow *row, AkvStamp frozen_below, Oid table,
				   HeapTuple tuple)
{
	HeapTupleHeader header = (HeapTupleHeader) (batch->bytes + row->value_offset - AKV_HEADROOM);
	AcikvNote note = {.xid = (TransactionId) row->version.stamp};
	uint32 length = AKV_HEADROOM + row->value_size;

	if (unlikely(header->t_infomask2 & ACIKV_HAS_SUBXID))
	{
		length -= sizeof(note.xid);
		memcpy(&note.xid, (char *) header + length, sizeof(note.xid));
	}
	if (unlikely(header->t_infomask2 & ACIKV_HAS_ORIGIN))
		length -= ACIKV_KEY_BYTES;
	if (unlikely(header->t_infomask & HEAP_HASEXTERNAL))
	{
		length = acikv_row_aim_pointers((char *) header, length, table);
		acikv_pointers_note_row(table);
		acikv_own_pointer_reads += (row->version.flags & AKV_OWN) != 0;
	}

	if (unlikely(row->version.flags & AKV_OWN))
		note = acikv_note_unpack(&row->version.note);
	else if (unlikely(row->version.stamp < frozen_below))
		note.xid = FrozenTransactionId;

	acikv_tid_set(&tuple->t_self, acikv_row_id(batch, row), ACIKV_TAG_BASE);
	tuple->t_data = header;
	tuple->t_len = length;
	tuple->t_tableOid = table;
	header->t_choice.t_heap = (HeapTupleFields){.t_xmin = note.xid, .t_field3.t_cid = note.cid};
	header->t_ctid = tuple->t_self;
}

/* The id under which a row that is no tombstone is locked: its origin, or else its own. */
AcikvRowId acikv_row_lock_id(const AkvBatch *batch, const AkvRow *row);

/* Reads a tombstone.  `moved_to` is ACIKV_NO_ROW_ID unless the row is elsewhere in this table. */
AcikvFate acikv_tombstone_read(const AkvBatch *batch, const AkvRow *row, AcikvRowId *moved_to);

/* Returns a tombstone's value, which lies in `forward`. */
AkvSlice acikv_tombstone_form(AcikvForward *forward, AcikvFate fate, AcikvRowId moved_to);

/* Gives a tuple the transaction bits of a stored one, which also say that it is no datum. */
static inline void
acikv_reset_xact_bits(HeapTupleHeader header)
{
	header->t_infomask = (header->t_infomask & ~HEAP_XACT_MASK) | HEAP_XMAX_INVALID;
	header->t_infomask2 &= ~HEAP2_XACT_MASK;
}

/* Where a tuple's external pointers are, counted from its header. */
typedef struct AcikvPointers
{
	uint16 count;
	uint32 offsets[MaxHeapAttributeNumber];
} AcikvPointers;

void acikv_pointers_find(AcikvPointers *pointers, TupleDesc descriptor, HeapTuple tuple);

/* The same from a stored row's own list, which needs no descriptor.  The row is no tombstone. */
void acikv_pointers_of_row(AcikvPointers *pointers, const AkvBatch *batch, const AkvRow *row);

typedef struct AcikvValue
{
	AkvSlice slice;
	void *allocated; /* to pfree after use, unless NULL */
} AcikvValue;

/*
 * The value for a tuple of `relation`, with an origin unless that is ACIKV_NO_ROW_ID.  It may lie
 * inside `tuple`, whose transaction bits are reset.  Any pointers must lead to the row's own
 * values.
 */
AcikvValue acikv_row_form(Relation relation, HeapTuple tuple, AcikvRowId origin);

/* Adds the last field to a value that a subtransaction writes. */
void acikv_row_add_subxid(AcikvValue *value, TransactionId subxid);

#endif
