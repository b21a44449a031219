/*
 * Large values are versioned as rows are, so they share their rows' fate in every rollback and
 * crash.  table/chunk.h has the format.
 *
 * Invariants
 *   1. A value never changes, and belongs to one column of one row, whichever id the row moves to.
 *      So the row's lock covers it.
 *   2. The write that drops a pointer deletes the value's chunks.  They stay as old versions for as
 *      long as the row's old version does, so reading one needs no snapshot.
 *   3. Ids come from PostgreSQL's OID counter.  It wraps around, so an id is taken only if no
 *      version of it is left.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/transam.h"
#include "miscadmin.h"
#include "replication/logicalworker.h"

#include "cluster/attach.h"
#include "cluster/logged.h"
#include "compat/scans.h"
#include "rows/large.h"
#include "rows/large_rescue.h"
#include "rows/wait.h"
#include "table/tuple_slot.h"
#include "xact/create_drop.h"

typedef struct Saver
{
	AcikvOutlet outlet;
	const AcikvWriter *writer;
} Saver;

/* Static, so that an error leaks nothing. */
static AkvBatch chunks;

/* ---- Ids ---- */

bool
acikv_large_id_is_used(AkvKeyspace keyspace, Oid id)
{
	AkvView view = {.all_pending = true};
	AkvCursor cursor;

	if (keyspace == 0)
		return false;
	acikv_chunk_cursor_init(&cursor, id, id);
	acikv_check(akv_seek(acikv_client(), keyspace, &view, &cursor));
	return !cursor.done;
}

Oid
acikv_large_new_id(AkvKeyspace keyspace, AkvKeyspace other)
{
	for (;;)
	{
		Oid id = GetNewObjectId();

		if (!acikv_large_id_is_used(keyspace, id) && !acikv_large_id_is_used(other, id))
			return id;
		CHECK_FOR_INTERRUPTS();
	}
}

/* ---- Writing ---- */

/* An empty chunk deletes. */
static void
write_chunk(const AcikvWriter *writer, AkvKeyspace keyspace, Oid id, uint32 number, AkvSlice chunk)
{
	AcikvChunkKey key;
	AkvWrite write = {.keyspace = keyspace,
					  .key = acikv_chunk_key_set(&key, id, number),
					  .value = chunk,
					  .action = chunk.size > 0 ? AKV_PUT : AKV_DELETE,
					  .mode = AKV_EXCLUSIVE,
					  .note = acikv_note_pack(writer->note),
					  .fresh = chunk.size > 0};

	Assert(writer->loaded_as != 0 ? chunk.size > 0 : TransactionIdIsValid(writer->note.xid));
	CHECK_FOR_INTERRUPTS();
	if (writer->loaded_as != 0)
		acikv_logged_load(keyspace, write.key, chunk, writer->loaded_as, false);
	else
		acikv_check(acikv_write_waiting(writer->table, &write));
}

static Oid
choose_id(const AcikvWriter *writer, AkvKeyspace keyspace, const AcikvLeaver *leaver)
{
	if (writer->predecessor == NULL)
		return acikv_large_new_id(keyspace, 0);
	if (leaver->former.va_toastrelid == RelationGetRelid(writer->predecessor))
		return leaver->former.va_valueid;
	return acikv_large_new_id(keyspace, acikv_table_value_keyspace(writer->predecessor));
}

static Oid
save_value(AcikvOutlet *outlet, const AcikvLeaver *leaver)
{
	const AcikvWriter *writer = ((Saver *) outlet)->writer;
	AkvKeyspace keyspace = acikv_storage_for_values(writer->table);
	Oid id = choose_id(writer, keyspace, leaver);

	acikv_pointers_note_row(RelationGetRelid(writer->table));
	if (writer->loaded_as == 0)
		acikv_rescue_note_value(keyspace, id);
	for (size_t done = 0; done < leaver->bytes.size; done += ACIKV_CHUNK_BYTES)
		write_chunk(writer, keyspace, id, done / ACIKV_CHUNK_BYTES,
					(AkvSlice){(const char *) leaver->bytes.data + done,
							   Min(leaver->bytes.size - done, ACIKV_CHUNK_BYTES)});
	return id;
}

static void
free_value(const AcikvWriter *writer, varatt_external pointer)
{
	AkvKeyspace keyspace = acikv_table_value_keyspace(writer->table);
	uint32 count = acikv_chunks_spanning(VARATT_EXTERNAL_GET_EXTSIZE(pointer));

	Assert(pointer.va_toastrelid == RelationGetRelid(writer->table));
	for (uint32 number = 0; number < count; number++)
		write_chunk(writer, keyspace, pointer.va_valueid, number, (AkvSlice){0});
}

static void
release_value(AcikvOutlet *outlet, varatt_external pointer)
{
	free_value(((Saver *) outlet)->writer, pointer);
}

HeapTuple
acikv_large_store(const AcikvWriter *writer, HeapTuple tuple, HeapTuple old)
{
	Saver saver = {{.compress = true, .take = save_value, .release = release_value}, writer};

	if (old == NULL && !acikv_tuple_is_large(tuple))
		return tuple;
	return acikv_shrink_tuple(writer->table, tuple, old, &saver.outlet);
}

void
acikv_large_free(const AcikvWriter *writer, HeapTuple old)
{
	AcikvPointers pointers;

	acikv_pointers_find(&pointers, RelationGetDescr(writer->table), old);
	for (int i = 0; i < pointers.count; i++)
		free_value(writer, acikv_pointer_read((char *) old->t_data + pointers.offsets[i]));
}

/* ---- Reading ---- */

/* A tombstone may hold its chunk: see large_rescue.c. */
static unsigned
judge_chunk(void *argument, AkvSlice key, const AkvVersion *version)
{
	return (version->flags & AKV_DELETED) ? AKV_TAKE | AKV_OLDER : AKV_TAKE;
}

/* The part of a value that is still to be read. */
typedef struct Wanted
{
	size_t offset;
	size_t end;
	char *destination; /* NULL to learn only whether it is there, with a warning for any damage */
} Wanted;

/* Passes over a chunk that is not the next one, or is too short to be. */
static void
copy_chunk(Wanted *wanted, const AkvRow *chunk)
{
	size_t start = wanted->offset % ACIKV_CHUNK_BYTES;
	size_t length = Min(wanted->end - wanted->offset, ACIKV_CHUNK_BYTES - start);

	if (acikv_chunk_number(&chunks, chunk) != wanted->offset / ACIKV_CHUNK_BYTES ||
		chunk->value_size < start + length)
		return;
	wanted->offset += length;
	if (wanted->destination == NULL)
		return;
	memcpy(wanted->destination, chunks.bytes + chunk->value_offset + start, length);
	wanted->destination += length;
}

static bool
read_chunks(AcikvReader *reader, Oid id, Wanted wanted)
{
	AcikvChunkKey from;
	AcikvChunkKey to;
	AkvCursor cursor;

	akv_cursor_init(&cursor, acikv_chunk_key_set(&from, id, wanted.offset / ACIKV_CHUNK_BYTES),
					acikv_chunk_key_set(&to, id, acikv_chunks_spanning(wanted.end)));
	while (wanted.offset < wanted.end && !cursor.done)
	{
		acikv_read_range(reader, &cursor, &chunks);
		for (uint32 i = 0; i < chunks.count; i++)
			copy_chunk(&wanted, &chunks.rows[i]);
	}
	return wanted.offset == wanted.end;
}

static bool
read_value(Relation table, Oid id, Wanted wanted)
{
	AcikvReader reader;

	acikv_reader_init(&reader, table, NULL);
	reader.keyspace = acikv_table_value_keyspace(table);
	if (reader.keyspace == 0)
		return false;
	reader.view = (AkvView){.judge = judge_chunk, .skip_damaged = wanted.destination == NULL};
	if (read_chunks(&reader, id, wanted))
		return true;

	/* Only a dirty read leads into others' open sets, and searching them all takes time. */
	reader.view.all_pending = true;
	return read_chunks(&reader, id, wanted);
}

void
acikv_large_read(Relation table, Oid id, size_t offset, size_t length, char *destination)
{
	if (!read_value(table, id, (Wanted){offset, offset + length, destination}))
		ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
				errmsg("large value %u of acikv table \"%s\" is missing", id,
					   RelationGetRelationName(table)),
				errdetail("The table was truncated or rewritten since its row was read, or the "
						  "store is damaged."));
}

/* NULL if the value is gone. */
static struct varlena *
fetch_whole(Relation table, varatt_external pointer)
{
	size_t bytes = VARATT_EXTERNAL_GET_EXTSIZE(pointer);
	struct varlena *value = palloc(VARHDRSZ + bytes);

	if (VARATT_EXTERNAL_IS_COMPRESSED(pointer))
		SET_VARSIZE_COMPRESSED(value, VARHDRSZ + bytes);
	else
		SET_VARSIZE(value, VARHDRSZ + bytes);
	if (read_value(table, pointer.va_valueid, (Wanted){0, bytes, VARDATA(value)}))
		return value;
	pfree(value);
	return NULL;
}

static bool
is_wanted_pointer(const TupleTableSlot *slot, int index, const Bitmapset *columns)
{
	bool whole_row = bms_is_member(-FirstLowInvalidHeapAttributeNumber, columns);

	return (whole_row || bms_is_member(index + 1 - FirstLowInvalidHeapAttributeNumber, columns)) &&
		   !slot->tts_isnull[index] &&
		   TupleDescAttr(slot->tts_tupleDescriptor, index)->attlen == -1 &&
		   VARATT_IS_EXTERNAL_ONDISK(DatumGetPointer(slot->tts_values[index]));
}

static HeapTuple
tuple_in(TupleTableSlot *slot)
{
	Assert(slot->tts_ops->clear == TTSOpsHeapTuple.clear && !TTS_EMPTY(slot));
	return ((HeapTupleTableSlot *) slot)->tuple;
}

bool
acikv_large_hold(Relation table, TupleTableSlot *slot, const Bitmapset *columns)
{
	if (!HeapTupleHasExternal(tuple_in(slot)))
		return true;

	MemoryContext caller = MemoryContextSwitchTo(slot->tts_mcxt);
	TupleDesc descriptor = slot->tts_tupleDescriptor;
	List *fetched = NIL;
	bool whole = true;

	slot_getallattrs(slot);
	for (int i = 0; i < descriptor->natts && whole; i++)
	{
		if (!is_wanted_pointer(slot, i, columns))
			continue;

		struct varlena *value =
			fetch_whole(table, acikv_pointer_read(DatumGetPointer(slot->tts_values[i])));

		whole = value != NULL;
		if (whole)
			fetched = lappend(fetched, value);
		slot->tts_values[i] = PointerGetDatum(value);
	}
	if (!whole)
		ExecClearTuple(slot);
	else if (fetched != NIL)
		acikv_slot_store(
			slot,
			acikv_tuple_refill(descriptor, tuple_in(slot), slot->tts_values, slot->tts_isnull),
			true);
	list_free_deep(fetched);
	MemoryContextSwitchTo(caller);
	return whole;
}

bool
acikv_large_hold_indexed(Relation table, TupleTableSlot *slot)
{
	const Bitmapset *keys;

	/* A unique index asks with a leaf page locked, and looks at no column. */
	if (!HeapTupleHasExternal(tuple_in(slot)) || !INTERRUPTS_CAN_BE_PROCESSED())
		return true;

	/* A subscriber may compare whole rows before it waits for their writer. */
	if (IsLogicalWorker())
		return acikv_large_hold(table, slot,
								bms_make_singleton(-FirstLowInvalidHeapAttributeNumber));
	return acikv_large_hold(table, slot, acikv_indexed_columns(table, &keys));
}

static bool
has_all_values(const AcikvReader *reader, AkvBatch *batch, const AkvRow *row)
{
	const char *header = batch->bytes + row->value_offset - AKV_HEADROOM;
	AcikvPointers pointers;

	if ((row->version.flags & AKV_DELETED) || row->value_size == 0)
		return true;

	/* In a rewrite, the table's descriptor is already that of the new rows. */
	acikv_pointers_of_row(&pointers, batch, row);
	for (int i = 0; i < pointers.count; i++)
	{
		varatt_external pointer = acikv_pointer_read(header + pointers.offsets[i]);
		Wanted wanted = {.end = VARATT_EXTERNAL_GET_EXTSIZE(pointer)};

		if (!read_value(reader->relation, pointer.va_valueid, wanted))
			return false;
	}
	return true;
}

void
acikv_large_drop_damaged(AcikvReader *reader, AkvBatch *batch)
{
	uint32 kept = 0;

	if (batch == &chunks)
		return;
	for (uint32 i = 0; i < batch->count; i++)
		if (has_all_values(reader, batch, &batch->rows[i]))
			batch->rows[kept++] = batch->rows[i];

	/* The row's index entries must stay. */
	if (kept < batch->count)
		reader->deleted_by = ACIKV_NOT_DELETED;
	batch->count = kept;
}
