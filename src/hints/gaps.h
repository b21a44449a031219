/*
 * The stretches of B-trees that scans leap over.
 *
 * Terms
 *   gap     A range of an index in which every entry is dead to all snapshots from some point on.
 *   watch   The shared record of one index: its gaps, and its latest cuts.
 *   cut     Takes the place of new entries out of the gaps.
 *   survey  A walk over the index that finds gaps.
 *
 * Invariants
 *   1. An entry is dead if its row was rolled back or its delete has committed.  Row ids are never
 *      reused, so it stays dead until a crash, and that empties shared memory.
 *   2. A transaction cuts for its new rows after their entries are in the index, and before anyone
 *      can see them: before it commits or prepares, and before each scan of its own.
 *   3. A survey takes a ticket before it reads the index, and leaves out what was cut since.  So of
 *      an entry that is on its way, either the survey sees it or the cut comes after the ticket.
 *   4. A scan reads gaps after it has its snapshot, and so after the cuts for all that it sees.
 *   5. Forgetting a gap or a watch is always safe.
 *
 * A watch is for one keyspace and one file of one index, so none outlasts a TRUNCATE, a rewrite or
 * a REINDEX.  Watches are kept in groups, and those of one table share a group.
 */
#ifndef ACIKV_GAPS_H
#define ACIKV_GAPS_H

#include "hints/gap_set.h"
#include "hints/keyspace_hash.h"

#define ACIKV_WATCH_GROUPS 16
#define ACIKV_GROUP_WATCHES 8
#define ACIKV_WATCHES (ACIKV_WATCH_GROUPS * ACIKV_GROUP_WATCHES)

/* Once a watch has been forgotten, calls that name it find nothing and do nothing. */
typedef struct AcikvWatch
{
	int number;
	uint64 birth; /* counts the watches that its group has had, from 1 */
} AcikvWatch;

static inline int
acikv_watch_group(AkvKeyspace keyspace)
{
	return acikv_keyspace_hash(keyspace) % ACIKV_WATCH_GROUPS;
}

/* ---- For scans ---- */

/* Cheap if the table has no watch. */
bool acikv_watch_find(AkvKeyspace keyspace, Relation index, AcikvWatch *watch);

/* Finds the watch or makes it.  False if its group is full of busy ones. */
bool acikv_watch_begin(AkvKeyspace keyspace, Relation index, AcikvWatch *watch);

/* See acikv_gap_set_next(). */
bool acikv_gaps_next(AcikvWatch watch, const AcikvKeyOrder *order, const AcikvPlace *place,
					 AkvStamp xmin, AkvStamp xmax, AcikvGap *found);

uint64 acikv_gaps_ticket(AcikvWatch watch);

/* Adds a gap that was found in pages read after the ticket was taken. */
void acikv_gaps_add(AcikvWatch watch, const AcikvKeyOrder *order, uint64 ticket, AcikvGap gap);

/* ---- For writers ---- */

/* The birth of a group's youngest watch.  Later calls see all the watches born up to then. */
uint64 acikv_watch_last_birth(int group);

/* Lists a table's watches, without a lock.  Returns their number. */
int acikv_watch_list_table(AkvKeyspace keyspace, AcikvWatch watches[ACIKV_GROUP_WATCHES]);

/* The index that a watch is for, and its relfilenode.  False if the watch is gone. */
bool acikv_watch_index(AcikvWatch watch, AkvKeyspace keyspace, Oid *index, Oid *file);

void acikv_gaps_cut(AcikvWatch watch, const AcikvKeyOrder *order, const AcikvRange *ranges,
					int count);

void acikv_watch_forget(AcikvWatch watch);

/* Cuts everything out of the watches of a group that are younger than `birth`, if there are any. */
void acikv_gaps_cut_younger(int group, uint64 birth);

/* ---- Shared memory ---- */

void acikv_gaps_request(void);
void acikv_gaps_startup(void);

#endif
