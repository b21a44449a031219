/*
 * A write set: one transaction's pending writes and its locks, where other clients can see them.
 *
 * The *log* holds entries in the order they were made, in a chain of pages.  The index (setindex.h)
 * leads from a key to its newest entry, and entries lead back to older ones.  Both use the page
 * cache, so small sets stay in memory and large ones spill.  Sealing makes the log's pages durable;
 * recovery rebuilds the rest from them.
 *
 * Invariants
 *   1. Only the client that has the set changes it, and does so under the latch.  Others read it
 *      under the latch.  No one holds two sets' latches.
 *   2. Undone entries stay in the log, flagged, and nothing leads to them.
 *   3. While `spanning`, a change is under way that no cut may split.
 */
#ifndef AKV_WRITESET_H
#define AKV_WRITESET_H

#include "pager/blob.h"
#include "tree/version_log.h"
#include "lock/setindex.h"

#define LOCK_BUCKETS 4096

/* An action beside those of AkvAction.  Its key and value are the interval's two ends. */
#define ACTION_INTERVAL 4

#define ENTRY_FRESH 0x01
#define ENTRY_KEEP 0x02
#define ENTRY_BLOB 0x04		 /* the value is a BlobRef */
#define ENTRY_UNBOUNDED 0x08 /* an interval with no upper end */
#define ENTRY_UNDONE 0x10
#define ENTRY_HANDED_OVER 0x20 /* its blob now belongs to the keyspace */

#define NO_RANK UINT16_MAX /* the key was not there */
#define UNSEARCHED_RANK (UINT16_MAX - 1)

/* Where a key was in its tree.  True while the store's `shape` stays the same. */
typedef struct Location
{
	uint32_t shape; /* 0 if unknown */
	PageNo leaf;
} Location;

/* The key and the value follow; entries start at multiples of eight. */
typedef struct LogEntry
{
	AkvKeyspace keyspace;
	AkvNote note;
	LogPosition same_key; /* the entry before for this key; for an interval, the interval before */
	LogPosition earlier;  /* the entry to undo after this one */
	uint32_t number;
	Location location;
	uint16_t rank; /* in location.leaf */
	uint16_t key_size;
	uint16_t value_size;
	uint8_t action;
	uint8_t mode;
	uint8_t held_before;
	uint8_t flags;
	uint16_t old_size; /* of the body of the key's cell in the tree; 0 for none or unknown */
} LogEntry;

_Static_assert(sizeof(LogEntry) == 64, "sealed logs are stored");

typedef struct LogPage
{
	AkvStamp stamp; /* on a sealed log's first page */
	uint32_t used;	/* with this header */
	uint32_t zero;
} LogPage;

typedef enum SetState
{
	SET_IDLE,
	SET_OPEN,
	SET_PUBLISHED,
	SET_COMMITTED,
	SET_ABORTED
} SetState;

typedef enum SetKeeper
{
	KEEPER_NONE,
	KEEPER_CLIENT,
	KEEPER_LEFT,
	KEEPER_SETTLER
} SetKeeper;

/* The leaf that was written last, for estimating the pages that a run of writes takes. */
typedef struct Trail
{
	AkvKeyspace keyspace;
	PageNo leaf; /* 0 in an empty tree */
} Trail;

/*
 * Moves on to a leaf, and returns the pages that this adds.  A split changes the parent too.  The
 * headroom covers that in a large tree, but not in each of many small ones.
 */
static inline unsigned
akv_trail_follow(Trail *trail, AkvKeyspace keyspace, PageNo leaf, bool may_split)
{
	Trail last = *trail;

	*trail = (Trail){keyspace, leaf};
	if (keyspace != last.keyspace)
		return may_split ? 3 : 1;
	if (leaf != last.leaf)
		return may_split ? 2 : 1;
	return 0;
}

/* What the set holds.  Only the client that has it looks. */
typedef struct SetContents
{
	PageNo last_page; /* 0 until the log is started */
	uint32_t log_pages;
	uint32_t last_page_used;
	LogPosition last_entry; /* the next to undo */
	uint32_t entries;		/* ever made */
	uint32_t writes;
	uint32_t blobs;
	uint64_t blob_pages; /* ever written */
	bool keeps;
	bool recovered; /* its locations are from before the restart */

	/* Upper bounds, to reserve the space that applying it takes. */
	bool puts;
	Trail trail;
	uint64_t touched_pages;
	uint64_t new_bytes;
	uint64_t old_bytes;
	uint64_t promised;
	uint64_t promised_versions;
} SetContents;

typedef struct WriteSet
{
	alignas(CACHE_LINE_BYTES) Latch latch;
	uint32_t state;
	AkvStamp stamp;
	uint32_t keeper;
	bool sealed;
	bool spanning;
	uint32_t counted; /* in SetTable.sets_with_intervals */
	uint32_t intervals;
	uint32_t releases; /* while this stays the same, so do the positions in its log */
	LogPosition last_interval;
	SetIndex index;

	PageNo first_page; /* stays from one transaction to the next */
	SetContents contents;

	/* The lock buckets that name this set, and which words of that bitmap are not zero. */
	uint64_t bucket_words;
	uint64_t buckets[BITMAP_WORDS(LOCK_BUCKETS)];

	/*
	 * BIT_OF() each keyspace in which it has had a lock that is strong enough to write, and so
	 * conflicts with intervals.  Apart, as their lockers and all scans read it.
	 */
	alignas(CACHE_LINE_BYTES) uint64_t strong;
} WriteSet;

static inline size_t
akv_entry_bytes(const LogEntry *entry)
{
	return AKV_ROUND_UP(sizeof(LogEntry) + entry->key_size + entry->value_size, 8);
}

static inline AkvSlice
akv_entry_key(const LogEntry *entry)
{
	return (AkvSlice){entry + 1, entry->key_size};
}

static inline AkvSlice
akv_entry_value(const LogEntry *entry)
{
	return (AkvSlice){(const char *) (entry + 1) + entry->key_size, entry->value_size};
}

/* The first page of the entry's large value, or 0 if it has none that the set still owns. */
static inline PageNo
akv_entry_own_blob(const LogEntry *entry)
{
	if ((entry->flags & (ENTRY_BLOB | ENTRY_HANDED_OVER)) != ENTRY_BLOB)
		return 0;
	return akv_blob_at(akv_entry_value(entry).data).first;
}

static inline bool
akv_entry_writes(const LogEntry *entry)
{
	return entry->action == AKV_PUT || entry->action == AKV_DELETE;
}

static inline bool
akv_entry_fits_cell(const LogEntry *entry)
{
	return sizeof(Record) + entry->value_size <= entry->old_size;
}

static inline LogPosition
akv_log_position(PageNo page, size_t offset)
{
	return (LogPosition) page << 16 | offset;
}

static inline AkvStatus
akv_log_pin(Pager *pager, LogPosition position, Page *page, LogEntry **entry)
{
	AKV_TRY(akv_pin(pager, (PageNo) (position >> 16), PLAIN_PAGE, page));
	*entry = (LogEntry *) (page->data + (uint16_t) position);
	return AKV_OK;
}

/* The same, to change the entry. */
AkvStatus akv_log_pin_dirty(Pager *pager, LogPosition position, Page *page, LogEntry **entry);

/* Pins the first write at or before *position among one key's entries.  AKV_NOT_FOUND if none. */
AkvStatus akv_log_find_write(Pager *pager, LogPosition *position, Page *page, LogEntry **entry);

/* Gives the set a first log page, if it has not started one. */
AkvStatus akv_log_start(Pager *pager, WriteSet *set);

/* Outside the gate: reserves the space for an entry with this much key and value. */
AkvStatus akv_set_reserve(Pager *pager, const WriteSet *set, size_t bytes, bool use_headroom);

/*
 * Adds a lock or a write, or an interval.  The caller fills in what the entry says; these fill in
 * its links and sizes.  They take the latch, and change nothing if they fail.
 */
AkvStatus akv_set_add(Pager *pager, WriteSet *set, LogEntry *entry, const SetKey *key,
					  AkvSlice value);
AkvStatus akv_set_add_interval(Pager *pager, WriteSet *set, LogEntry *entry, AkvSlice from,
							   AkvSlice to);

/*
 * Adds the puts of akv_write_more(), with `entry` as their model, for as long as the set's last two
 * pages take them.  The caller holds the latch.
 */
AkvStatus akv_set_extend(Pager *pager, WriteSet *set, LogEntry *entry, const AkvPair *pairs,
						 size_t count, size_t *done);

/* For recovery: indexes an entry that is in the log.  AKV_INVALID if its links are wrong. */
AkvStatus akv_set_replay(Pager *pager, WriteSet *set, const LogEntry *entry, LogPosition position);

/*
 * Undoes the last entry if its number is above `savepoint`; else AKV_NOT_FOUND.  `blob` is the
 * first page of its large value, for the caller to free, or 0.
 */
AkvStatus akv_set_undo(Pager *pager, WriteSet *set, AkvSavepoint savepoint, PageNo *blob);

/* Whether the set has more than the two pages that it keeps. */
static inline bool
akv_set_has_grown(const WriteSet *set)
{
	return set->contents.log_pages > 1 || set->sealed || akv_set_index_has_grown(&set->index);
}

/* Frees those pages, but not blobs.  Others can no longer reach them.  As in chain.h. */
void akv_set_shrink(Pager *pager, WriteSet *set);

#endif
