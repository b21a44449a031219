/*
 * AciKV: a transactional key-value store whose commits wait for no disk.
 *
 * Transactions are serializable.  A commit is visible at once and durable after the next
 * akv_persist().  A crash returns the store to a persist: the last that finished, or the one that
 * was in flight.  The design is that of "Weakly Durable High-Performance Transactions".
 *
 * Create a store, open it on a file, and attach one client for each thread or process.  A client
 * runs one transaction at a time and belongs to one thread at a time.  Nothing persists by itself:
 * call akv_persist() on a timer, and before akv_destroy().
 *
 * This header is the whole public interface.
 */
#ifndef AKV_H
#define AKV_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define AKV_MAX_KEY_BYTES 512
#define AKV_MAX_VALUE_BYTES ((size_t) 1 << 30)
#define AKV_MAX_NAME_BYTES 32

typedef enum AkvStatus
{
	AKV_OK = 0,
	AKV_NOT_FOUND,	 /* no such key */
	AKV_CONFLICT,	 /* another transaction holds the lock: abort, then try again */
	AKV_AGAIN,		 /* in use, or changed meanwhile: the call did nothing */
	AKV_INVALID,	 /* bad argument, or a call out of order */
	AKV_LIMIT,		 /* past a limit of this header or of AkvConfig */
	AKV_NO_KEYSPACE, /* the keyspace was dropped or never existed */
	AKV_NO_MEMORY,
	AKV_NO_SPACE, /* the disk is full; deleting and dropping still work */
	AKV_IO,		  /* a read or write failed; the call may be repeated */
	AKV_CORRUPT,  /* the file is damaged; the message names the page */
	AKV_VERSION,  /* the file has a newer format */
	AKV_POISONED, /* a sync or a commit failed half way: destroy the store and open it again */
	AKV_CANCELLED /* a callback asked to stop */
} AkvStatus;

/* The last failure.  AKV_NOT_FOUND, AKV_CONFLICT and AKV_AGAIN are answers and leave none. */
typedef struct AkvError
{
	AkvStatus status;
	int os_error; /* errno, or 0 */
	char message[200];
} AkvError;

typedef struct AkvSlice
{
	const void *data;
	size_t size;
} AkvSlice;

typedef struct AkvStore AkvStore;
typedef struct AkvClient AkvClient;

/* ---- Files ---- */

/*
 * All I/O goes through this table, from any thread.  Each call returns a negated errno on failure.
 * read and write return the bytes moved, which may be fewer than asked.  resize sets the size and
 * reserves the space, so that writes below it do not fail for lack of room.
 */
typedef struct AkvIo
{
	void *context;
	int64_t (*read)(void *context, void *buffer, size_t bytes, uint64_t offset);
	int64_t (*write)(void *context, const void *buffer, size_t bytes, uint64_t offset);
	int (*sync)(void *context);
	int (*resize)(void *context, uint64_t bytes);
	int64_t (*size)(void *context);
} AkvIo;

/*
 * Fills `io` for an ordinary file, which is created if need be.  AKV_AGAIN if it is open elsewhere.
 * Threads and forked children share the one `io`.
 */
AkvStatus akv_file_open(const char *path, AkvIo *io, AkvError *error);
void akv_file_close(AkvIo *io);

/* ---- Stores ---- */

/* A zero takes the default.  None of this is recorded in the file. */
typedef struct AkvConfig
{
	size_t cache_bytes;		  /* 64 MB; at least 32 kB for each client is used */
	size_t skip_list_bytes;	  /* a 16th of the cache, from 256 kB to 2 MB; at least 32 kB */
	uint64_t max_store_bytes; /* 256 GB; costs address space, and memory only as the store grows */
	uint32_t max_clients;	  /* 16 */
	uint32_t max_keyspaces;	  /* 65536 */
	uint32_t merge_threads;	  /* threads that help the client who merges; none */
	bool processes;			  /* children forked after akv_create() may attach */
} AkvConfig;

/* Maps the store's memory. */
AkvStatus akv_create(const AkvConfig *config, AkvStore **store, AkvError *error);

/*
 * Recovers the store from `io`, or starts a new one if the file is empty.  Call it once; after a
 * failure, only akv_destroy() is left.
 */
AkvStatus akv_open(AkvStore *store, const AkvIo *io, AkvError *error);

/* Unmaps the store.  Commits since the last persist are lost, as in a crash. */
void akv_destroy(AkvStore *store);

/* A process must detach before it ends: one that dies inside a call stops the others for good. */
AkvStatus akv_attach(AkvStore *store, const AkvIo *io, AkvClient **client, AkvError *error);

/* Aborts the client's transaction, if any, and frees the client. */
void akv_detach(AkvClient *client);

const AkvError *akv_error(const AkvClient *client);

/* ---- Keyspaces ---- */

/* An ordered map of its own.  The id stays the same when the store is opened again. */
typedef uint64_t AkvKeyspace;

/*
 * Finds a keyspace by name, or creates it.  Creating and dropping are no part of any transaction:
 * they act at once and are durable with the next persist.
 */
AkvStatus akv_keyspace_open(AkvClient *client, const char *name, bool may_create, AkvKeyspace *id);
AkvStatus akv_keyspace_drop(AkvClient *client, AkvKeyspace id);

/* ---- Transactions ---- */

/*
 * Keys sort as by memcmp, shorter first.  Keys and values may be empty.  Reads and writes lock what
 * they touch until the transaction ends and never wait: see AKV_CONFLICT.  A read or write that
 * fails changes no data and leaves the transaction open.
 */
AkvStatus akv_begin(AkvClient *client);

/* `value` lasts until the client's next call. */
AkvStatus akv_get(AkvClient *client, AkvKeyspace keyspace, AkvSlice key, AkvSlice *value);

/* Returns false to stop.  It must not use the client. */
typedef bool (*AkvVisitor)(void *argument, AkvSlice key, AkvSlice value);

/*
 * Visits the keys from `from` up to but not including `to`, in order, and locks that whole interval
 * against phantoms.  A NULL `to.data` means no upper end.
 */
AkvStatus akv_getrange(AkvClient *client, AkvKeyspace keyspace, AkvSlice from, AkvSlice to,
					   AkvVisitor visit, void *argument);

AkvStatus akv_put(AkvClient *client, AkvKeyspace keyspace, AkvSlice key, AkvSlice value);

/* Succeeds whether or not the key exists. */
AkvStatus akv_delete(AkvClient *client, AkvKeyspace keyspace, AkvSlice key);

typedef uint64_t AkvSavepoint;

AkvSavepoint akv_savepoint(const AkvClient *client);

/* Undoes the writes made since a savepoint of this transaction.  Their locks stay. */
AkvStatus akv_rollback(AkvClient *client, AkvSavepoint savepoint);

typedef enum AkvCommitMode
{
	AKV_COMMIT_WEAK, /* gives up durability until the next persist */
	AKV_COMMIT_GROUP /* returns after a persist, which concurrent commits share */
} AkvCommitMode;

/*
 * Ends the transaction, whatever it returns.  A weak commit that fails has aborted.  A group commit
 * may also fail in its persist, and is then visible but not yet durable.
 */
AkvStatus akv_commit(AkvClient *client, AkvCommitMode mode);
void akv_abort(AkvClient *client);

/*
 * Makes all earlier commits durable, and gives the durable epoch if `epoch` is not NULL. Concurrent
 * calls share a persist, and one with nothing to do writes nothing.  Other clients run on while it
 * writes.  It may be called inside a transaction, whose writes it leaves out.
 */
AkvStatus akv_persist(AkvClient *client, uint64_t *epoch);

/* ---- Watching and checking ---- */

/* Counters start at zero when the store is opened.  Times are microseconds since 1970, or 0. */
typedef struct AkvStats
{
	uint64_t durable_epoch;
	uint64_t commits;		  /* that wrote something */
	uint64_t commits_at_risk; /* that a crash would lose now */
	int64_t oldest_at_risk_us;
	uint64_t persists;
	int64_t last_persist_end_us;
	int64_t last_persist_duration_us;
	uint64_t merges;
	int64_t longest_gate_closed_us;
	uint64_t cache_hits;
	uint64_t cache_misses;
	uint64_t bytes_written;
	uint64_t used_bytes; /* of the file */
	uint64_t free_bytes;
	uint64_t page_table_bytes; /* of memory */
	uint64_t reserved[9];	   /* zero; room for later figures */
} AkvStats;

void akv_stats(AkvStore *store, AkvStats *stats);

/*
 * Takes one fault; `keyspace` and `page` are 0 where they do not apply.  It is also called with a
 * NULL message between steps.  Returns false to cancel.  It must not use the client.
 */
typedef bool (*AkvFaultReporter)(void *argument, AkvKeyspace keyspace, uint32_t page,
								 const char *message);

/*
 * Checks checksums, tree order and the accounting of every page while other clients run.  AKV_OK
 * means that the check finished, with or without faults.
 */
AkvStatus akv_verify(AkvClient *client, AkvFaultReporter report, void *argument);

#endif
