/* Reads from a table the summaries that hints/visible.h keeps. */
#ifndef ACIKV_SUMMARY_H
#define ACIKV_SUMMARY_H

#include "rows/reader.h"

/*
 * SERIALIZABLE and ss2pl must read all that they depend on, recovery keeps no hints, and a row on a
 * damaged page is not a dead one.
 */
static inline bool
acikv_reader_takes_hints(const AcikvReader *reader)
{
	return reader->snapshot != NULL && !reader->snapshot->takenDuringRecovery &&
		   !reader->serializable && !reader->ss2pl && !reader->view.skip_damaged;
}

/* Summarises a block's rows that were last written below `below`. */
void acikv_summarise_block(Relation table, BlockNumber block, AkvStamp below);

/*
 * The reader has just handed out a row, and stands to read `rows` of its block in all.  Summarises
 * the block once enough has been read that a summary would have covered.
 */
void acikv_summarise_if_due(const AcikvReader *reader, int rows);

#endif
