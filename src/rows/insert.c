/* See insert.h.  As in modify.c, a write comes before its check for SERIALIZABLE. */
#include "postgres.h"

#include "access/parallel.h"
#include "pgstat.h"
#include "storage/predicate.h"

#include "cluster/attach.h"
#include "cluster/logged.h"
#include "hints/hints.h"
#include "rows/insert.h"
#include "rows/new_row.h"
#include "rows/ss2pl.h"
#include "rows/wait.h"
#include "wal/changes.h"
#include "xact/quiet.h"

#define MAX_RUN_ROWS 128

/* Of the speculative insert in progress, whose slot may be a virtual one that cannot tell. */
static CommandId speculative_cid;

static inline AkvWrite
fresh_put(Relation relation, AkvPair row, AcikvNote note)
{
	return (AkvWrite){.keyspace = acikv_table_keyspace(relation),
					  .key = row.key,
					  .value = row.value,
					  .action = AKV_PUT,
					  .mode = AKV_EXCLUSIVE,
					  .note = acikv_note_pack(note),
					  .fresh = true};
}

void
acikv_put_new_row(Relation relation, AcikvRowId row_id, AkvSlice value, AcikvNote note)
{
	AcikvKey key;
	AkvWrite write = fresh_put(relation, (AkvPair){acikv_key_set(&key, row_id), value}, note);

	acikv_check(acikv_write_waiting(relation, &write));
	acikv_ss2pl_note_new_row(relation, write.keyspace);
}

/* Every snapshot sees a frozen row.  Its keyspace is new, and goes if this subtransaction fails. */
static void
load_frozen_row(Relation relation, AcikvRowId row_id, AkvSlice value)
{
	AcikvKey key;

	acikv_logged_load(acikv_table_keyspace(relation), acikv_key_set(&key, row_id), value,
					  FrozenTransactionId, false);
}

static inline void
insert_row(Relation relation, TupleTableSlot *slot, AcikvNote note, bool frozen, bool decoded)
{
	AcikvRowId row_id = acikv_table_new_row_id(relation);
	AcikvNewRow row;

	acikv_hints_before_new_row(relation, row_id, slot);
	acikv_new_row_open(&row, slot);
	row.frozen = frozen;

	AkvSlice value = acikv_new_row_value(&row, relation, ACIKV_NO_ROW_ID, note);

	if (frozen)
		load_frozen_row(relation, row_id, value);
	else
		acikv_put_new_row(relation, row_id, value, note);
	if (unlikely(decoded))
		acikv_wal_log_change(relation, NULL, row.tuple);
	acikv_new_row_label(&row, relation, row_id, note, InvalidTransactionId);
	acikv_new_row_close(&row);
}

/* ---- Runs of small rows, as COPY brings them ---- */

static void
put_run(Relation relation, const AkvPair *rows, size_t count, AcikvNote note)
{
	int refusals = 0;

	for (size_t next = 0; next < count;)
	{
		AkvWrite write = fresh_put(relation, rows[next++], note);
		size_t done;

		acikv_check(acikv_write_waiting(relation, &write));

		/* One may be a full page.  More mean that the set has a later table, or rivals. */
		if (refusals > 1)
			continue;
		acikv_check(akv_write_more(acikv_client(), &write, rows + next, count - next, &done));
		refusals += done == 0;
		next += done;
	}
	acikv_ss2pl_note_new_row(relation, acikv_table_keyspace(relation));
}

/* Inserts some of the first rows, up to a large one, and returns how many. */
static pg_noinline int
insert_run(Relation relation, TupleTableSlot **slots, int most, AcikvNote note)
{
	AcikvNewRow rows[MAX_RUN_ROWS];
	AcikvKey keys[MAX_RUN_ROWS];
	AkvPair pairs[MAX_RUN_ROWS];
	int count = 0;

	for (; count < Min(most, MAX_RUN_ROWS); count++)
	{
		acikv_new_row_open(&rows[count], slots[count]);
		if (acikv_new_row_is_large(&rows[count]))
		{
			acikv_new_row_close(&rows[count]);
			break;
		}
	}
	if (count == 0)
		return 0;

	AcikvRowId first = acikv_table_new_row_ids(relation, count);

	for (int i = 0; i < count; i++)
	{
		acikv_hints_before_new_row(relation, first + i, slots[i]);
		pairs[i] = (AkvPair){acikv_key_set(&keys[i], first + i),
							 acikv_new_row_value(&rows[i], relation, ACIKV_NO_ROW_ID, note)};
	}
	put_run(relation, pairs, count, note);
	for (int i = 0; i < count; i++)
	{
		acikv_new_row_label(&rows[i], relation, first + i, note, InvalidTransactionId);
		acikv_new_row_close(&rows[i]);
	}
	return count;
}

/* ---- The callbacks ---- */

static void
insert_rows(Relation relation, TupleTableSlot **slots, int count, AcikvNote note, int options)
{
	if (IsParallelWorker())
		ereport(ERROR, (errcode(ERRCODE_INVALID_TRANSACTION_STATE),
						errmsg("cannot insert tuples in a parallel worker")));

	/* A foreign key's triggers tell by xmin that a row is new, and a frozen row would hide that. */
	bool frozen = (options & TABLE_INSERT_FROZEN) && relation->trigdesc == NULL;

	note.xid = acikv_xact_prepare_write(relation);
	acikv_quiet_note_write(relation, note.xid);

	bool decoded = !(options & TABLE_INSERT_NO_LOGICAL) && acikv_changes_are_decoded(relation);

	for (int next = 0; next < count;)
	{
		bool plain = count - next > 1 && !frozen && !decoded;
		int done = plain ? insert_run(relation, slots + next, count - next, note) : 0;

		if (done == 0)
			insert_row(relation, slots[next], note, frozen, decoded);
		next += Max(done, 1);
	}
	CheckForSerializableConflictIn(relation, NULL, InvalidBlockNumber);
	pgstat_count_heap_insert(relation, count);
}

void
acikv_tuple_insert(Relation relation, TupleTableSlot *slot, CommandId cid, int options,
				   struct BulkInsertStateData *bulk)
{
	insert_rows(relation, &slot, 1, (AcikvNote){.cid = cid}, options);
}

void
acikv_multi_insert(Relation relation, TupleTableSlot **slots, int count, CommandId cid, int options,
				   struct BulkInsertStateData *bulk)
{
	insert_rows(relation, slots, count, (AcikvNote){.cid = cid}, options);
}

void
acikv_tuple_insert_speculative(Relation relation, TupleTableSlot *slot, CommandId cid, int options,
							   struct BulkInsertStateData *bulk, uint32 token)
{
	insert_rows(relation, &slot, 1, (AcikvNote){.cid = cid, .speculative_token = token},
				TABLE_INSERT_NO_LOGICAL);
	speculative_cid = cid;
}

static void
log_insert(Relation relation, TupleTableSlot *slot)
{
	AcikvNewRow row;

	acikv_new_row_open(&row, slot);
	acikv_wal_log_change(relation, NULL, row.tuple);
	acikv_new_row_close(&row);
}

void
acikv_tuple_complete_speculative(Relation relation, TupleTableSlot *slot, uint32 token,
								 bool succeeded)
{
	AcikvNote note = {.xid = acikv_xact_prepare_write(relation),
					  .cid = speculative_cid,
					  .flags = succeeded ? 0 : ACIKV_NOTE_VANISHED};
	AcikvKey key;
	AkvWrite write = {.keyspace = acikv_table_keyspace(relation),
					  .key = acikv_key_set(&key, acikv_tid_row_id(&slot->tts_tid)),
					  .action = AKV_DELETE,
					  .mode = AKV_EXCLUSIVE,
					  .note = acikv_note_pack(note)};

	if (succeeded)
	{
		acikv_check(akv_amend(acikv_client(), write.keyspace, write.key, &write.note));
		if (unlikely(acikv_changes_are_decoded(relation)))
			log_insert(relation, slot);
	}
	else
	{
		AcikvVersionName name = {.row_id = acikv_tid_row_id(&slot->tts_tid), .tag = ACIKV_TAG_LAST};
		HeapTuple old = acikv_copy_if_large(acikv_version_find(relation, name));

		acikv_check(acikv_write_waiting(relation, &write));
		acikv_discard_copy(relation, old, note, true);
		pgstat_count_heap_delete(relation);
	}
}
