/*
 * The interface for a host that has transactions of its own, as PostgreSQL does.  It is not public
 * and may change in any release.
 *
 * Terms
 *   stamp     The host's 64-bit id of a transaction; later transactions have larger ones.  Every
 *             record carries its writer's.  akv.h writes stamp 0, which keeps no old versions.
 *   set       A transaction's pending writes and its locks, which other clients can see.
 *   publish   The set is complete, and its transaction may commit at any moment.
 *   seal      Publish, and include the set in every persist until it is finished: prepare.
 *   horizon   A stamp below which every committed transaction is visible to every snapshot.
 *
 * Rules
 *   1. No call waits for a lock.  It reports the holder, and the host waits or gives up.
 *   2. No call holds anything when it returns, so the host may raise errors between calls.
 *   3. Callbacks must return normally and must not call the engine, unless they say otherwise.
 */
#ifndef AKV_HOST_H
#define AKV_HOST_H

#include "akv.h"
#include "util/types.h"

/* ---- Identity ---- */

void akv_identity(AkvStore *store, AkvIdentity *identity);

/* akv_create(), with room for sets that outlive their clients: see akv_leave(). */
AkvStatus akv_create_hosted(const AkvConfig *given, uint32_t max_left_sets, AkvStore **created,
							AkvError *error);

/*
 * akv_open().  Unless `lost_sets` is NULL, a sealed set whose log is damaged is discarded and added
 * to it.  The pages of that set's large values are then leaked.
 */
AkvStatus akv_open_hosted(AkvStore *store, const AkvIo *io, uint32_t *lost_sets, AkvError *error);

/* Fills `io` for a descriptor that the host opened and will close. */
void akv_file_wrap(int descriptor, AkvIo *io);

/* Why the store is poisoned, or NULL. */
const AkvError *akv_poison_cause(AkvStore *store);

/*
 * Copies the hooks.  Any call that may fail can then give AKV_CANCELLED, and has changed no data.
 * These only report their waits: akv_finish(), akv_settle(), akv_decide(), akv_rollback(),
 * akv_keyspace_drop(), akv_trim(), and a persist that has made its cut.
 */
void akv_set_wait_hooks(AkvClient *client, const AkvWaitHooks *hooks);

/* ---- Committed writes that meet a damaged page ---- */

/*
 * Such a write is lost with the page, as if the damage had come a moment later.  The page is *given
 * up*: it stays damaged until its keyspace is dropped.  Applying a stamped set does that.  This
 * has all of the client's later calls do it too, for replaying commits.
 */
void akv_give_up_damaged_pages(AkvClient *client);

/* Whether the client's last akv_read() or akv_write() failed because the key's page is given up. */
bool akv_write_is_lost(AkvClient *client, AkvStatus status);

/* How many pages the client has given up since it was last asked. */
uint32_t akv_take_given_up(AkvClient *client);

/* ---- Images in a file that no store has open ---- */

/* The superblocks come first, then the holds.  False if this one is not intact. */
bool akv_image_identity(const AkvIo *io, uint32_t number, AkvIdentity *identity);

/* Reads all of an image, and counts the pages that fail their checksums. */
AkvStatus akv_image_check(const AkvIo *io, uint32_t number, uint32_t *damaged, AkvError *error);

/* Makes an image the one that akv_open() finds. */
AkvStatus akv_image_adopt(const AkvIo *io, uint32_t number, AkvError *error);

/* Changes the host's bytes of the image that akv_open() finds, and nothing else. */
AkvStatus akv_image_set_host(const AkvIo *io, const uint8_t *host, AkvError *error);

/* Makes an empty file an empty store. */
AkvStatus akv_image_create(const AkvIo *io, const AkvIdentity *identity, AkvError *error);

/* ---- Keyspaces ---- */

typedef struct AkvKeyspaceInfo
{
	AkvKeyspace id;
	uint8_t label[AKV_MAX_NAME_BYTES];
	uint64_t records;	 /* committed and not deleted */
	uint64_t tombstones; /* deleted and not yet purged */
	uint64_t bytes;		 /* its pages, and its share of the skip list */
} AkvKeyspaceInfo;

/* Labels need not differ.  An id is never 0, and is not reused unless a crash took it back. */
AkvStatus akv_keyspace_create(AkvClient *client, const uint8_t *label, AkvKeyspace *id);

/* Makes the keyspace that another store made, unless it exists.  Drops any that has its place. */
AkvStatus akv_keyspace_recreate(AkvClient *client, AkvKeyspace id, const uint8_t *label);

/* False if there is no such keyspace. */
bool akv_keyspace_info(AkvStore *store, AkvKeyspace keyspace, AkvKeyspaceInfo *info);

/* Lists the keyspaces; start `position` at 0.  False at the end. */
bool akv_keyspace_next(AkvStore *store, uint32_t *position, AkvKeyspaceInfo *info);

/*
 * AKV_KEYSPACE_WORDS shared words for the host, zero when the keyspace is created or recovered,
 * valid until it is dropped.  NULL if there is no such keyspace.
 */
uint64_t *akv_keyspace_words(AkvStore *store, AkvKeyspace id);

/* ---- Reading ---- */

/* A judge's verdict is a sum of these.  0 hides the key. */
#define AKV_TAKE 0x01	  /* add this version to the batch */
#define AKV_NO_VALUE 0x02 /* ... with an empty value */
#define AKV_OLDER 0x04	  /* offer the next older version, if there is one */
#define AKV_RETRY 0x08	  /* drop this key's rows and end the call with AKV_AGAIN */

/*
 * What a reader sees.  For each key, `judge` is offered the versions newest first: pending writes,
 * the newest committed version, then older ones.  While a set is being applied, its last write may
 * be offered twice: as pending, then as committed.  A version is gone once the one that replaced it
 * is below a horizon given to akv_trim() or a persist, and after a restart.
 *
 * A snapshot may count a transaction as ended before its set is applied.  So a judge that meets
 * AKV_PUBLISHED without AKV_COMMITTED on such a stamp answers AKV_RETRY; the host then looks the
 * outcome up and calls akv_decide().  Taking another's pending version as committed in any other
 * way would let a persist hold the reader's writes without it.
 *
 * A long read lets others run.  If they take away what it was reading, it ends as after AKV_RETRY.
 */
typedef struct AkvView
{
	unsigned (*judge)(void *argument, AkvSlice key, const AkvVersion *version);
	void *argument;

	/*
	 * A shortcut: the newest committed version, if its stamp is below this and no pending write
	 * was offered, is taken without asking, or hidden if it is a tombstone.  0 turns that off.
	 */
	AkvStamp settled_below;

	/*
	 * The judge takes no committed version with this stamp or a larger one.  Once it has answered
	 * just AKV_OLDER to one, it may be spared the next such versions, but never the last of the
	 * run. 0 turns that off.
	 */
	AkvStamp unseen_from;
	AkvStamp own_stamp; /* this set is offered, whichever client has it; 0 for none */
	bool all_pending;	/* offer all sets, not just the own one and the published ones */

	/* Pass over the keys that a damaged page hides, rather than fail: see AkvBatch.damaged_page. */
	bool skip_damaged;
} AkvView;

/*
 * Each value in a batch has AKV_HEADROOM writable bytes before it, and these begin at a multiple of
 * eight, so that the host can put its own header there.
 */
#define AKV_HEADROOM 18

typedef struct AkvRow
{
	AkvVersion version;
	uint32_t key_size;
	uint32_t value_size;
	size_t key_offset; /* into AkvBatch.bytes */
	size_t value_offset;
} AkvRow;

/* Private copies of what was taken.  Start it zeroed; each read empties it first.  Uses malloc. */
typedef struct AkvBatch
{
	AkvRow *rows;
	uint32_t count;
	uint32_t row_capacity;
	char *bytes;
	size_t used;
	size_t capacity;
	uint32_t damaged_page; /* passed over by this call, even with AKV_AGAIN; see akv_error() */
} AkvBatch;

void akv_batch_free(AkvBatch *batch);

/* Reads one key and takes no lock.  AKV_OK even if nothing was taken. */
AkvStatus akv_read(AkvClient *client, AkvKeyspace keyspace, const AkvView *view, AkvSlice key,
				   AkvBatch *batch);

/* The keys still to be read: from `from` up to but not including `to`. */
typedef struct AkvCursor
{
	bool done;
	bool bounded;
	AkvKey from;
	AkvKey to;
	uint32_t damaged_page; /* the last one reported, so that a run of keys reports it once */
	uint32_t leaves;	   /* read so far */
} AkvCursor;

/* A NULL `to.data` means no upper end. */
void akv_cursor_init(AkvCursor *cursor, AkvSlice from, AkvSlice to);

/*
 * Reads the next keys in order, about a leaf's worth, and moves the cursor past them.  The batch
 * may be empty before the cursor is done.  After AKV_AGAIN the batch holds the keys before the one
 * retried, and the cursor stands on that one.  A key's rows are never split between batches.
 */
AkvStatus akv_scan(AkvClient *client, AkvKeyspace keyspace, const AkvView *view, AkvCursor *cursor,
				   AkvBatch *batch);

/*
 * Moves the cursor up to the first key with any version, pending in `view` or committed.  With
 * skip_damaged, it stops where a damaged page may hide one.
 */
AkvStatus akv_seek(AkvClient *client, AkvKeyspace keyspace, const AkvView *view, AkvCursor *cursor);

#define AKV_MAX_FORESEEN 16

/* Says that these keys are about to be read, which makes that quicker.  It reports no failure. */
void akv_foresee(AkvClient *client, AkvKeyspace id, const AkvSlice *keys, unsigned count);

/*
 * A key with about `fraction` of the B+-tree's records before it, rising with `fraction`; the empty
 * key for 0 or an empty tree.  It knows nothing of the skip list: call akv_merge() first.
 */
AkvStatus akv_key_at(AkvClient *client, AkvKeyspace id, double fraction, AkvKey *key);

/* ---- Writing ---- */

/* Opens a set.  akv_savepoint() gives 0 before that, and 0 is the savepoint of its start. */
AkvStatus akv_begin_stamped(AkvClient *client, AkvStamp stamp);

typedef struct AkvWrite
{
	AkvKeyspace keyspace;
	AkvSlice key;
	AkvSlice value;
	AkvAction action;
	AkvLockMode mode;
	AkvNote note;

	/*
	 * The key has never been used, and is not in this set yet: spares the lookups.  If the set's
	 * last write to such a key is a tombstone without a value, committing leaves no trace of it.
	 */
	bool fresh;
	bool keep; /* the lock outlasts akv_rollback() */

	/*
	 * If guard_key.data is set, the newest committed version of that key must have this stamp, else
	 * AKV_AGAIN.  This is checked once no lock conflicts, and in one step with taking the lock.
	 */
	AkvSlice guard_key;
	AkvStamp guard_stamp;
} AkvWrite;

/*
 * Locks a key, and adds a write to the set.  AKV_LOCK adds nothing if the lock is held already.
 * With AKV_UPDATE or more it also conflicts with others' intervals.
 */
AkvStatus akv_write(AkvClient *client, const AkvWrite *write, AkvLockReport *report);

/*
 * Goes on from an akv_write() that put a fresh key, with more such puts that differ in their keys
 * and values, at a fraction of the cost.  It stops before the first that is not above all the set's
 * keys, needs a new page or might conflict.  Give that one to akv_write().
 */
AkvStatus akv_write_more(AkvClient *client, const AkvWrite *last, const AkvPair *pairs,
						 size_t count, size_t *done);

/*
 * Takes AKV_SHARE on an interval as in akv_getrange(); akv_rollback() keeps it.  A set with more
 * than 64 intervals locks whole keyspaces instead.
 */
AkvStatus akv_lock_interval(AkvClient *client, AkvKeyspace id, AkvSlice from, AkvSlice to,
							const AkvNote *note, AkvLockReport *report);

/* Replaces the note of the set's last write to a key. */
AkvStatus akv_amend(AkvClient *client, AkvKeyspace keyspace, AkvSlice key, const AkvNote *note);

/* The writes, not counting locks, that the client's set holds. */
uint64_t akv_pending_writes(const AkvClient *client);

/*
 * Commits one version at once, with no set and no lock, into a keyspace that no one else uses yet.
 * For copying a keyspace with its history: give each key's versions oldest first.
 */
AkvStatus akv_load(AkvClient *client, AkvKeyspace keyspace, AkvSlice key, AkvSlice value,
				   AkvStamp stamp, bool deleted);

/* ---- Committing ---- */

/* The last step that may fail: reserves the space to apply the set.  No writes after it. */
AkvStatus akv_publish(AkvClient *client);

/* Publishes the set if need be, and seals it.  It is durable after the next persist. */
AkvStatus akv_seal(AkvClient *client);

/* Applies or discards the client's set, if any, and frees its locks.  Fails only by poisoning. */
AkvStatus akv_finish(AkvClient *client, bool committed);

/* Parts the client from its set, which keeps its locks.  Recovered sets are left too. */
void akv_leave(AkvClient *client);

/*
 * Takes a left set as the client's own: AKV_NOT_FOUND if there is none, and AKV_AGAIN as for
 * akv_settle().  With `reopen` it takes writes again.  If it was sealed, no one may then persist
 * until it has been sealed again or finished.
 */
AkvStatus akv_resume(AkvClient *client, AkvStamp stamp, bool reopen);

/* A key or an interval that the client's set holds.  akv_read() gives what it wrote there. */
typedef struct AkvHeld
{
	AkvKeyspace keyspace;
	AkvKey key;
	AkvKey end; /* of an interval; empty if that has none, and for a key */
	AkvLockMode mode;
	bool interval;
	bool written;
	bool fresh;
	uint64_t progress[4]; /* private */
} AkvHeld;

static inline void
akv_held_init(AkvHeld *held)
{
	held->progress[0] = 0;
}

/* Lists a published set's keys in order, then its intervals.  AKV_NOT_FOUND at the end. */
AkvStatus akv_next_held(AkvClient *client, AkvHeld *held);

/* Records the outcome of a published set for its readers; does nothing if the set is gone. */
AkvStatus akv_decide(AkvClient *client, AkvStamp stamp, bool committed);

/*
 * Finishes a left set; the client may have a set of its own.  AKV_OK also if the set is gone, and
 * AKV_AGAIN while another client has it.
 */
AkvStatus akv_settle(AkvClient *client, AkvStamp stamp, bool committed);

/* Lists the left sets; start `position` at 0.  False at the end. */
bool akv_next_left(AkvStore *store, uint32_t *position, AkvStamp *stamp);

/* How many are left; one load. */
uint32_t akv_left_count(AkvStore *store);

/* Whether any set is published and not finished. */
bool akv_any_published(AkvStore *store, bool count_sealed);

/* ---- Persisting and tidying ---- */

typedef struct AkvPersist
{
	AkvStamp horizon;	  /* taken before the call */
	AkvStamp ended_below; /* likewise: all transactions below it have ended.  May be 0 */
	bool force;			  /* write a new epoch even if nothing changed */
	bool hurried; /* someone waits for it, so leave most of the tidying to another persist */

	/*
	 * Each is optional.  before_flush runs after the cut and before anything of it can be
	 * recovered; it may change identity->host, and false gives the persist up with AKV_CANCELLED.
	 * after_flush runs once the epoch is durable.  The two never run in two clients at once.
	 * cancelled is polled along with the client's own: see akv_set_wait_hooks().
	 */
	bool (*before_flush)(void *argument, AkvIdentity *identity);
	void (*after_flush)(void *argument, const AkvIdentity *identity);
	bool (*cancelled)(void *argument);

	/* Optional, and runs with the gate closed.  It may list keyspaces. */
	void (*at_cut)(void *argument);

	/*
	 * Optional; asked just before and just after the superblock is switched.  A renewed hold keeps
	 * the image that the file had until now, for as long as it is kept or the store is open.  So a
	 * copy of the file that began after the last answer has that image whole, however it is read.
	 */
	AkvHolds (*holds)(void *argument);
	void *argument;

	/* Results. */
	uint64_t epoch;
	bool flushed; /* by this call, rather than shared or needless */
} AkvPersist;

/*
 * akv_persist(), which then trims versions and purges tombstones below the new durable horizon.  If
 * the file has become too long it compacts that, which may take a flush even in an idle store.
 */
AkvStatus akv_persist_hosted(AkvClient *client, AkvPersist *request);

/* Whether a persist would have anything to write or to wait for. */
bool akv_unpersisted(AkvStore *store);

/*
 * What committed below this stamp is durable and visible to all.  1 until the first persist call,
 * which moves it even if there is nothing to write.
 */
AkvStamp akv_durable_horizon(AkvStore *store);

/* What committed below this stamp is durable, though not all may see it.  At least the horizon. */
AkvStamp akv_durable_below(AkvStore *store);

/* Frees the old versions that no snapshot can need.  Cheap; call it often under load. */
AkvStatus akv_trim(AkvClient *client, AkvStamp horizon);

/* Whether akv_trim() has anything to look at. */
bool akv_has_garbage(AkvStore *store);

/*
 * Has the kernel clear the memory that the cache will grow into next, which is a third of the work
 * of a load on some virtual machines.  For one caller at a time, who has a processor to spare.
 */
void akv_warm_cache(AkvStore *store);

/* Moves the skip list into the B+-trees. */
AkvStatus akv_merge(AkvClient *client);

#endif
