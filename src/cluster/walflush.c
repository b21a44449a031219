/*
 * While any full page of WAL is unflushed, PostgreSQL before 17 wakes the WAL writer at every
 * asynchronous commit, mostly to do nothing.  That costs a small transaction more than its work in
 * acikv.  So the commit that fills a page has the worker flush it.  It does not if the WAL writer
 * is set to flush at once, since both would then sync.
 *
 * Invariants
 *   1. No promise depends on these flushes, and no weak commit waits for one.
 *   2. They are at least MIN_TRANSACTIONS apart, and few on a disk that cannot keep up.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "postmaster/walwriter.h"
#include "utils/timestamp.h"

#include "cluster/shared.h"
#include "cluster/walflush.h"
#include "cluster/worker_state.h"
#include "compat/process.h"

/* A flush costs about as much as this many wake-ups. */
#define MIN_TRANSACTIONS 32

/* After a flush that came too late to help, as a multiple of the time that it took. */
#define REST_FACTOR 20

void
acikv_wal_note_commit(AkvStamp stamp)
{
	if (!ACIKV_COMMITS_WAKE_WAL_WRITER || WalWriterFlushAfter == 0 ||
		XactLastCommitEnd / XLOG_BLCKSZ <=
			pg_atomic_read_u64(&acikv_shared->wal_wanted) / XLOG_BLCKSZ ||
		stamp < pg_atomic_read_u64(&acikv_shared->wal_wanted_by) + MIN_TRANSACTIONS)
		return;
	pg_atomic_write_u64(&acikv_shared->wal_wanted_by, stamp);
	pg_atomic_write_u64(&acikv_shared->wal_wanted, XactLastCommitEnd);
	acikv_wake_worker();
}

void
acikv_wal_catch_up(void)
{
	static TimestampTz rest_from;
	static TimestampTz rest_until;
	XLogRecPtr wanted = pg_atomic_read_u64(&acikv_shared->wal_wanted);

	if (!XLogNeedsFlush(wanted))
		return;

	TimestampTz start = GetCurrentTimestamp();

	if (start >= rest_from && start < rest_until)
		return;
	XLogFlush(wanted);
	if (GetXLogInsertRecPtr() - wanted < XLOG_BLCKSZ / 2)
		return;
	rest_from = GetCurrentTimestamp();
	rest_until = rest_from + REST_FACTOR * (rest_from - start);
}
