/*
 * Which rows snapshots are known to see, so that index-only scans need not fetch them.
 *
 * A block's summary has a bit for each row id, as an entry may have no row at all.  All versions of
 * a row have the same index entries, so only a delete matters to it.
 *
 * Invariants
 *   1. A row's bit says that a version of it is committed, with a stamp of at most the summary's,
 *      and that nobody who has deleted it has come back from that write.
 *   2. A deleter writes and then clears the bit.  A summary is claimed and then read from the
 *      table, and is stored only if nothing was cleared in between.  So one notices the other.
 */
#ifndef ACIKV_VISIBLE_H
#define ACIKV_VISIBLE_H

#include "hints/block_map.h"

/* Whether a snapshot with this xmin is known to see the row. */
bool acikv_visible_has(AkvKeyspace keyspace, AcikvRowId row_id, AkvStamp xmin);

bool acikv_visible_has_block(AkvKeyspace keyspace, BlockNumber block);

/* Counts reads of rows that no summary has.  True when the block's is worth making. */
bool acikv_visible_note_misses(AkvKeyspace keyspace, AcikvRowId row_id, uint32 misses);

/* Whether so many blocks can have summaries at once. */
bool acikv_visible_has_room(BlockNumber blocks);

/* Call before reading the block, and give the result to acikv_visible_store(). */
uint32 acikv_visible_claim(AkvKeyspace keyspace, BlockNumber block);
void acikv_visible_store(AkvKeyspace keyspace, BlockNumber block, uint32 claim,
						 const AcikvBlockRows *summary);

void acikv_visible_clear(AkvKeyspace keyspace, AcikvRowId row_id);

/* About how many rows of a table's first blocks are in summaries. */
double acikv_visible_estimate(AkvKeyspace keyspace, BlockNumber blocks);

void acikv_visible_request(void);
void acikv_visible_startup(void);

#endif
