/*
 * A PL/pgSQL block may write a value, read its pointer into a variable, fail, and use the variable
 * in its handler.  Heap leaves such a value until VACUUM, but a rollback takes it out of the set.
 *
 * So just before, each of its chunks is put into the store as the value of a tombstone with our
 * stamp.  That needs no set, no one else has the key, and the store purges it once we have ended.
 * Nothing is copied unless a function has caught the error and a pointer may have been read.
 */
#include "postgres.h"

#include "access/xact.h"
#include "lib/ilist.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "cluster/attach.h"
#include "compat/process.h"
#include "rows/large_rescue.h"
#include "table/chunk.h"
#include "table/pointers.h"
#include "table/row.h"
#include "xact/xact.h"

/* Covers the ids that an open subtransaction and its children have used in one keyspace. */
typedef struct Span
{
	slist_node node;
	SubTransactionId owner;
	AkvKeyspace keyspace;
	Oid first;
	Oid last;
	uint64 reads_before; /* acikv_own_pointer_reads when it began */
} Span;

/* Innermost first; in TopTransactionContext. */
static slist_head spans;

static Span *
find_span(SubTransactionId owner, AkvKeyspace keyspace)
{
	slist_iter iterator;

	slist_foreach(iterator, &spans)
	{
		Span *span = slist_container(Span, node, iterator.cur);

		if (span->owner < owner)
			break;
		if (span->owner == owner && span->keyspace == keyspace)
			return span;
	}
	return NULL;
}

/* Returns false if the owner has no span yet for that keyspace. */
static bool
merge_span(const Span *added)
{
	Span *span = find_span(added->owner, added->keyspace);

	if (span == NULL)
		return false;
	span->first = Min(span->first, added->first);
	span->last = Max(span->last, added->last);
	return true;
}

/* Takes what the failing subtransaction and its children have put. */
static unsigned
judge_doomed(void *argument, AkvSlice key, const AkvVersion *version)
{
	if (!(version->flags & AKV_OWN))
		return 0;
	if (version->flags & AKV_DELETED)
		return AKV_OLDER;
	return TransactionIdFollowsOrEquals(acikv_note_unpack(&version->note).xid,
										*(TransactionId *) argument)
			   ? AKV_TAKE
			   : 0;
}

static bool
bury_chunks(AkvKeyspace keyspace, const AkvBatch *batch)
{
	for (const AkvRow *row = batch->rows; row < batch->rows + batch->count; row++)
		if (akv_load(acikv_client(), keyspace,
					 (AkvSlice){batch->bytes + row->key_offset, row->key_size},
					 (AkvSlice){batch->bytes + row->value_offset, row->value_size},
					 acikv_xact_stamp(), true) != AKV_OK)
			return false;
	return true;
}

/* An abort must not raise.  If this gives up, whoever uses a pointer gets the error. */
static void
rescue(const Span *span)
{
	TransactionId failing = GetCurrentTransactionIdIfAny();
	AkvView view = {.judge = judge_doomed, .argument = &failing, .own_stamp = acikv_xact_stamp()};
	AkvBatch batch = {0};
	AkvCursor cursor;

	acikv_chunk_cursor_init(&cursor, span->first, span->last);
	while (!cursor.done && !acikv_cancel_is_pending())
	{
		AkvStatus status = akv_scan(acikv_client(), span->keyspace, &view, &cursor, &batch);

		if ((status != AKV_OK && status != AKV_AGAIN) || !bury_chunks(span->keyspace, &batch))
			break;
	}
	akv_batch_free(&batch);
}

static void
on_subtransaction_event(SubXactEvent event, SubTransactionId self, SubTransactionId parent,
						void *argument)
{
	slist_head ended = SLIST_STATIC_INIT(ended);

	if (event != SUBXACT_EVENT_COMMIT_SUB && event != SUBXACT_EVENT_ABORT_SUB)
		return;
	while (!slist_is_empty(&spans) && slist_head_element(Span, node, &spans)->owner == self)
		slist_push_head(&ended, slist_pop_head_node(&spans));

	while (!slist_is_empty(&ended))
	{
		Span *span = slist_container(Span, node, slist_pop_head_node(&ended));

		if (event == SUBXACT_EVENT_ABORT_SUB && acikv_function_may_be_running() &&
			span->reads_before != acikv_own_pointer_reads)
			rescue(span);

		span->owner = parent;
		if (event == SUBXACT_EVENT_COMMIT_SUB && parent != TopSubTransactionId && !merge_span(span))
			slist_push_head(&spans, &span->node);
		else
			pfree(span);
	}
}

void
acikv_rescue_note_value(AkvKeyspace keyspace, Oid id)
{
	static bool registered;
	Span added = {.owner = GetCurrentSubTransactionId(),
				  .keyspace = keyspace,
				  .first = id,
				  .last = id,
				  .reads_before = acikv_own_pointer_reads};

	if (added.owner == TopSubTransactionId || merge_span(&added))
		return;

	/* The callback that was registered last runs first: before the one that rolls the set back. */
	if (!registered)
		RegisterSubXactCallback(on_subtransaction_event, NULL);
	registered = true;

	Span *span = MemoryContextAlloc(TopTransactionContext, sizeof(Span));

	*span = added;
	slist_push_head(&spans, &span->node);
}
