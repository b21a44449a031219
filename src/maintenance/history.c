/*
 * Lets maintenance read a table by a judge of its own, and walk the result a row at a time.  The
 * engine never splits a row's versions between batches.
 */
#include "postgres.h"

#include "cluster/attach.h"
#include "maintenance/history.h"
#include "xact/xact.h"

/* COMMIT PREPARED releases its locks on the table and leaves its writes pending. */
static void
resolve_ended_transactions(void)
{
	AkvStore *store = acikv_store();
	uint32 position = 0;
	AkvStamp stamp;

	while (akv_left_count(store) > 0 && akv_next_left(store, &position, &stamp))
		acikv_xact_resolve(stamp);
}

void
acikv_history_set_judge(AcikvScan *scan, AcikvJudge judge, void *argument, AkvStamp settled_below)
{
	acikv_reader_init(&scan->reader, scan->base.rs_rd, NULL);
	resolve_ended_transactions();
	scan->reader.view = (AkvView){
		.judge = judge,
		.argument = argument,
		.settled_below = settled_below,
		.all_pending = true,
	};
}

/* All keys of a keyspace have one size. */
static bool
has_key(const AkvBatch *batch, const AkvRow *row, AkvSlice key)
{
	return memcmp(batch->bytes + row->key_offset, key.data, key.size) == 0;
}

bool
acikv_history_next(const AkvBatch *batch, uint32 *position, AcikvHistory *history)
{
	uint32 first = *position;

	if (first >= batch->count)
		return false;

	history->versions = &batch->rows[first];
	history->key =
		(AkvSlice){batch->bytes + history->versions->key_offset, history->versions->key_size};
	history->row_id = acikv_row_id(batch, history->versions);
	do
		++*position;
	while (*position < batch->count && has_key(batch, &batch->rows[*position], history->key));
	history->count = *position - first;
	return true;
}

const AkvRow *
acikv_history_content(const AcikvHistory *history)
{
	for (uint32 i = 0; i < history->count; i++)
		if (!(history->versions[i].version.flags & AKV_DELETED))
			return &history->versions[i];
	return NULL;
}
