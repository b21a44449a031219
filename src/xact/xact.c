/*
 * Ends the engine's write set as PostgreSQL's transaction ends.
 *
 *                 before the commit record         if rows are logged     after it
 *   weak          publish                          seal and log           apply
 *   mixed, group  seal and persist                 seal and log           apply
 *   new storage   apply and persist                seal and log           apply, if sealed
 *   prepared      seal and persist, then leave     seal, log and leave    whoever ends it settles
 *
 * Invariants
 *   1. Whatever can fail is done before the commit record.  Nothing is raised after it.
 *   2. After a crash the commit log says whether to apply a sealed set.  Its XID is not reused,
 *      since each persist marks the used ones in the WAL.
 *   3. A commit that no worker would persist before a shutdown or a checkpoint persists itself.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/namespace.h"
#include "lib/ilist.h"
#include "replication/syncrep.h"
#include "replication/walsender.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/rls.h"

#include "base/outcome.h"
#include "base/settings.h"
#include "cluster/attach.h"
#include "cluster/logged.h"
#include "cluster/persist_wal.h"
#include "cluster/shared.h"
#include "cluster/switching.h"
#include "cluster/walflush.h"
#include "cluster/worker_state.h"
#include "compat/storage.h"
#include "table/table.h"
#include "wal/logging.h"
#include "wal/write.h"
#include "xact/mixed.h"
#include "xact/quiet.h"
#include "xact/removal.h"
#include "xact/xact.h"

/* Where the set stood when a subtransaction, or one of its children, first wrote. */
typedef struct Savepoint
{
	slist_node node;
	SubTransactionId owner;
	AkvSavepoint position;
} Savepoint;

static struct
{
	bool has_set;
	bool sealed;
	bool applied;		  /* before the commit record; it takes no more writes */
	bool wrote_permanent; /* or locked */
	bool wrote_unlogged;
	bool wrote_old_storage; /* or locked: any that an abort would not drop */
	bool wrote_logged;		/* a keyspace whose changes belong in the WAL */
	TransactionId writer;	/* the current subtransaction's XID, once it has its savepoint */
	slist_head savepoints;	/* innermost first; in TopTransactionContext */
	bool commits_rows;		/* of permanent tables */
	bool rollback_failed;
	bool made_asynchronous;
	int synchronous_commit; /* to restore */
} current;

/* The session has committed DDL and no rows since.  A migration tool records that DDL next. */
static bool follows_ddl;

static void
check_rollbacks(void)
{
	if (unlikely(current.rollback_failed))
		ereport(ERROR, errcode(ERRCODE_IN_FAILED_SQL_TRANSACTION),
				errmsg("acikv could not roll back to a savepoint of this transaction"),
				errhint("Roll back the whole transaction."));
}

void
acikv_xact_touch(Relation relation)
{
	check_rollbacks();
	acikv_mixed_note_use(relation);
}

AkvStamp
acikv_xact_stamp(void)
{
	return U64FromFullTransactionId(GetTopFullTransactionIdIfAny());
}

static Savepoint *
savepoint_of(SubTransactionId owner)
{
	if (slist_is_empty(&current.savepoints))
		return NULL;

	Savepoint *innermost = slist_head_element(Savepoint, node, &current.savepoints);

	return innermost->owner == owner ? innermost : NULL;
}

static pg_noinline void
start_writing(void)
{
	AkvClient *client = acikv_client();
	TransactionId xid = GetCurrentTransactionId();
	SubTransactionId self = GetCurrentSubTransactionId();

	if (!current.has_set)
	{
		acikv_check(akv_begin_stamped(client, acikv_xact_stamp()));
		current.has_set = true;
	}
	if (self != TopSubTransactionId && savepoint_of(self) == NULL)
	{
		Savepoint *savepoint = MemoryContextAlloc(TopTransactionContext, sizeof(Savepoint));

		savepoint->owner = self;
		savepoint->position = akv_savepoint(client);
		slist_push_head(&current.savepoints, &savepoint->node);
	}
	current.writer = xid;
}

TransactionId
acikv_xact_prepare_write(Relation relation)
{
	acikv_xact_touch(relation);
	if (unlikely(!TransactionIdIsValid(current.writer)))
		start_writing();
	if (!current.wrote_old_storage && relation->rd_createSubid == InvalidSubTransactionId &&
		relation->rd_firstRelfilelocatorSubid == InvalidSubTransactionId)
		current.wrote_old_storage = true;
	if (likely(RelationIsPermanent(relation)))
		current.wrote_permanent = current.wrote_logged = true;
	else if (relation->rd_rel->relpersistence == RELPERSISTENCE_UNLOGGED)
	{
		current.wrote_unlogged = true;
		current.wrote_logged |= acikv_keyspace_is_logged(acikv_table_keyspace(relation));
	}
	return current.writer;
}

static AcikvOutcome
decide(AkvStamp stamp)
{
	AcikvOutcome outcome = acikv_outcome(stamp);

	if (outcome == ACIKV_FORGOTTEN)
	{
		AcikvFailure failure;

		acikv_fail_forgotten(&failure, stamp);
		acikv_failure_raise(&failure);
	}
	if (outcome != ACIKV_RUNNING)
		acikv_check(akv_decide(acikv_client(), stamp, outcome == ACIKV_COMMITTED));
	return outcome;
}

bool
acikv_xact_resolve(AkvStamp stamp)
{
	return decide(stamp) != ACIKV_RUNNING;
}

void
acikv_xact_settle(AkvStamp stamp)
{
	AcikvOutcome outcome = decide(stamp);

	if (outcome == ACIKV_RUNNING)
		return;

	AkvStatus status = akv_settle(acikv_client(), stamp, outcome == ACIKV_COMMITTED);

	if (status != AKV_AGAIN)
		acikv_check(status);
	acikv_warn_of_lost_writes();
}

static void
seal(void)
{
	acikv_check(akv_seal(acikv_client()));
	current.sealed = true;
}

/*
 * Gets a published set into the next persist.  No one else sees new storage, and it is dropped
 * unless the transaction commits.  So its rows need no seal, which would have them written twice.
 * But a seal can fail on a bad disk, where applying would stop the store.
 */
static void
include_in_persist(void)
{
	if (current.wrote_old_storage || current.sealed ||
		pg_atomic_read_u32(&acikv_shared->persists_are_failing))
	{
		seal();
		return;
	}
	current.applied = true;
	acikv_quiet_end(false);
	acikv_check(akv_finish(acikv_client(), true));
}

/*
 * For a set that is published, if there is one.  Returns whether recovery would have all its work.
 */
static bool
log_work(bool has_logged_set, bool with_locks)
{
	acikv_wal_end_entries();
	if (!acikv_is_logging())
		return false;
	if (has_logged_set)
	{
		seal();
		acikv_log_set(acikv_xact_stamp(), with_locks);
	}
	return acikv_logging_state() == ACIKV_LOGGING_ON;
}

/* Index entries are in the WAL, and would make the commit wait for a flush. */
static void
commit_asynchronously(void)
{
	current.made_asynchronous = true;
	current.synchronous_commit = synchronous_commit;
	synchronous_commit = SYNCHRONOUS_COMMIT_OFF;
}

/*
 * Every script of pg_dump and pg_restore turns the first off, empties the search path, and mostly
 * turns row security off.  It may end with a plain COPY.
 */
static bool
is_restoring_dump(void)
{
	return !check_function_bodies && (!row_security || namespace_search_path[0] == '\0');
}

/* Whether a transaction that wrote permanent tables must be durable when it has committed. */
static bool
wants_group_commit(void)
{
	return acikv_commit_mode == ACIKV_COMMIT_GROUP || is_restoring_dump() ||
		   (follows_ddl && acikv_persist_interval_ms > 0);
}

/* ON COMMIT DELETE ROWS is yet to write WAL for its new indexes, and none of that needs to last. */
static bool
wrote_nothing_lasting(void)
{
	return XactLastRecEnd == InvalidXLogRecPtr;
}

/* Such a wait may last until a standby connects, which waits for unsealed sets to be applied. */
static bool
may_wait_for_standby(void)
{
	return SyncRepRequested() && SyncRepStandbyNames[0] != '\0' &&
		   XactLastRecEnd != InvalidXLogRecPtr;
}

static void
before_commit(void)
{
	check_rollbacks();

	AcikvMixture mixture = acikv_mixed_judge();
	bool has_writes = current.has_set && akv_pending_writes(acikv_client()) > 0;
	bool permanent_writes = has_writes && current.wrote_permanent;
	bool group = permanent_writes && wants_group_commit();
	bool must_last = group || mixture == ACIKV_MIXED;
	bool should_last = has_writes && (current.wrote_permanent || current.wrote_unlogged);

	if (has_writes)
		acikv_check(akv_publish(acikv_client()));

	bool logged = (must_last || should_last) && log_work(has_writes && current.wrote_logged, false);

	if ((must_last && !logged) || ((must_last || should_last) && !acikv_worker_will_persist()))
	{
		if (has_writes)
			include_in_persist();
		if (akv_unpersisted(acikv_store()))
			acikv_persist_now(ACIKV_PERSIST_COMMIT);
	}
	else
		acikv_removal_secure();

	current.commits_rows = permanent_writes;
	if (mixture == ACIKV_MIXED)
		acikv_mixed_report(permanent_writes);
	else if (group && (follows_ddl || is_restoring_dump()))
		acikv_switch_note_mixed_commit(true);
	if (group)
		ForceSyncCommit();
	else if (permanent_writes ? mixture == ACIKV_UNMIXED : has_writes && wrote_nothing_lasting())
		commit_asynchronously();
	if (has_writes && !current.applied && may_wait_for_standby())
		seal();
}

/* A prepared transaction keeps its locks, and all that it has read must stay too. */
static void
before_prepare(void)
{
	check_rollbacks();
	if (current.has_set)
		seal();
	if ((current.has_set || acikv_mixed_depends_on_store()) &&
		!(log_work(current.has_set, true) && acikv_worker_will_persist()))
		acikv_persist_now(ACIKV_PERSIST_COMMIT);
	else
		acikv_removal_secure();
}

static void
finish_set(bool committed)
{
	if (!current.has_set)
		return;
	acikv_warn_unless_ok(akv_finish(acikv_client(), committed));
	acikv_warn_of_lost_writes();
	acikv_quiet_end(committed && !current.sealed);
}

static void
on_transaction_event(XactEvent event, void *argument)
{
	switch (event)
	{
		case XACT_EVENT_PRE_COMMIT:
			before_commit();
			return;
		case XACT_EVENT_PRE_PREPARE:
			before_prepare();
			return;
		case XACT_EVENT_PARALLEL_PRE_COMMIT:
			return;
		case XACT_EVENT_PREPARE:
			if (current.has_set)
				akv_leave(acikv_client());
			acikv_quiet_end(false);
			break;
		case XACT_EVENT_COMMIT:
		case XACT_EVENT_PARALLEL_COMMIT:
			finish_set(true);
			if (current.made_asynchronous)
				acikv_wal_note_commit(acikv_xact_stamp());
			break;
		case XACT_EVENT_ABORT:
		case XACT_EVENT_PARALLEL_ABORT:
			acikv_wal_discard_entries();
			finish_set(false);
			break;
	}
	if (event == XACT_EVENT_COMMIT || event == XACT_EVENT_PREPARE)
	{
		follows_ddl = acikv_mixed_ran_ddl() || (follows_ddl && !current.commits_rows);
		if (acikv_mixed_ran_ddl())
			acikv_quiet_note_ddl();
	}
	acikv_removal_end(event == XACT_EVENT_COMMIT && current.commits_rows);
	if (current.made_asynchronous)
		synchronous_commit = current.synchronous_commit;
	memset(&current, 0, sizeof(current));
	acikv_mixed_reset();
}

static void
on_subtransaction_event(SubXactEvent event, SubTransactionId self, SubTransactionId parent,
						void *argument)
{
	Savepoint *savepoint = savepoint_of(self);

	current.writer = InvalidTransactionId;
	if (event == SUBXACT_EVENT_ABORT_SUB)
		acikv_quiet_roll_back(self);
	if (savepoint == NULL ||
		(event != SUBXACT_EVENT_COMMIT_SUB && event != SUBXACT_EVENT_ABORT_SUB))
		return;

	slist_pop_head_node(&current.savepoints);
	if (event == SUBXACT_EVENT_ABORT_SUB)
	{
		AkvStatus status = akv_rollback(acikv_client(), savepoint->position);

		current.rollback_failed |= status != AKV_OK;
		acikv_warn_unless_ok(status);
	}
	else if (parent != TopSubTransactionId && savepoint_of(parent) == NULL)
	{
		/* These are the parent's first writes. */
		savepoint->owner = parent;
		slist_push_head(&current.savepoints, &savepoint->node);
		return;
	}
	pfree(savepoint);
}

void
acikv_xact_init(void)
{
	RegisterXactCallback(on_transaction_event, NULL);
	RegisterSubXactCallback(on_subtransaction_event, NULL);
}
