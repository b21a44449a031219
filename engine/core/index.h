/*
 * The two-level index of committed records: a B+-tree, and a skip list for what does not fit in it.
 *
 * The tree is searched first.  A key is in the skip list if the tree lacks it, or has it as
 * RECORD_MOVED.  These functions run inside the gate.
 */
#ifndef AKV_INDEX_H
#define AKV_INDEX_H

#include "core/state.h"

/* Pins the key's leaf.  In an empty tree there is none, and place->leaf.number is 0. */
AkvStatus akv_index_locate(AkvClient *client, Keyspace *keyspace, AkvSlice key, TreePlace *place);

/*
 * Starts to fetch the key's leaf, so that the caller can take its lock meanwhile.  Leaves the
 * client's finger on that leaf, with shape 0 unless it is in the cache.
 */
AkvStatus akv_index_approach(AkvClient *client, Keyspace *keyspace, AkvSlice key);

/* The same for a write, which may find out at once that the tree `lacks` the key. */
AkvStatus akv_index_approach_write(AkvClient *client, Keyspace *keyspace, AkvSlice key,
								   bool *lacks);

static inline void
akv_index_unlocate(AkvClient *client, const TreePlace *place)
{
	if (place->leaf.number != 0)
		akv_unpin(&client->pager, &place->leaf);
}

/*
 * Copies the record of a key that has a cell in `leaf`.  With no leaf, it is the skip list's
 * record, which is looked up unless cell.body points to it.
 */
AkvStatus akv_index_copy(AkvClient *client, const Keyspace *keyspace, const Page *leaf, Cell cell,
						 Record *record, char *value);

/* The newest committed version, tombstone or not.  `value` may be NULL.  AKV_NOT_FOUND if none. */
AkvStatus akv_index_get(AkvClient *client, Keyspace *keyspace, AkvSlice key, Record *record,
						char *value);

typedef struct Change
{
	AkvSlice key;
	Record record;
	const void *value;
	bool fresh;
	Location location; /* with `rank`, as in LogEntry */
	uint16_t rank;
} Change;

/* The large values that an install has moved; zeros for none. */
typedef struct Handover
{
	BlobRef added;
	BlobRef replaced;
	AkvStamp stamp;
} Handover;

/*
 * Makes a change the key's newest committed version, and saves the one before.  The caller has the
 * key's lock.  If it fails it has changed nothing; AKV_AGAIN asks for akv_make_room().  A change
 * that belongs in a page that is given up is dropped.
 */
AkvStatus akv_index_install(AkvClient *client, Keyspace *keyspace, const Change *change,
							Tally *tally, Handover *handover);

/*
 * Must follow, before any cut: gives the new large value to the keyspace, and the old one to the
 * version log.  As in chain.h.
 */
void akv_index_hand_over(AkvClient *client, const Keyspace *keyspace, const Handover *handover);

#endif
