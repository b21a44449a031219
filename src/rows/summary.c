/* Makes the summaries of blocks, for VACUUM and for the scans that would gain by them. */
#include "postgres.h"

#include "hints/visible.h"
#include "rows/summary.h"

typedef struct Tally
{
	AkvStamp below;
	AcikvBlockRows summary;
} Tally;

/* A pending write of any transaction keeps a row out, as it may be a delete. */
static unsigned
judge_settled(void *argument, AkvSlice key, const AkvVersion *version)
{
	Tally *tally = argument;

	if (!(version->flags & (AKV_PENDING | AKV_DELETED)) && version->stamp < tally->below)
		acikv_block_rows_add(&tally->summary, acikv_key_row_id(key.data), version->stamp);
	return 0;
}

void
acikv_summarise_block(Relation table, BlockNumber block, AkvStamp below)
{
	Tally tally = {.below = below};
	AkvBatch nothing = {0};
	AcikvReader reader;
	AkvCursor cursor;

	acikv_reader_init(&reader, table, NULL);
	reader.view = (AkvView){.judge = judge_settled, .argument = &tally, .all_pending = true};
	acikv_cursor_init(&cursor, acikv_block_row_id(block), acikv_block_row_id(block + 1));

	uint32 claim = acikv_visible_claim(reader.keyspace, block);

	acikv_read_range(&reader, &cursor, &nothing);
	akv_batch_free(&nothing);
	acikv_visible_store(reader.keyspace, block, claim, &tally.summary);
}

void
acikv_summarise_if_due(const AcikvReader *reader, int rows)
{
	const AkvRow *row = acikv_last_row.row;

	if (row == NULL || row->version.stamp >= reader->xmin)
		return;

	AcikvRowId row_id = acikv_row_id(acikv_last_row.batch, row);

	if (acikv_visible_note_misses(reader->keyspace, row_id, rows))
		acikv_summarise_block(reader->relation, acikv_row_id_block(row_id), reader->xmin);
}
