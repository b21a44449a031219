/*
 * Recovery starts at a checkpoint's redo position, so a logged image must not be older than that.
 *
 * The checkpointer calls no hook.  But after choosing that position it waits twice for the
 * transactions that delay checkpoints, once for each flag.  The worker keeps both flags set, and
 * takes a new virtual XID after each round in which the image was recent enough.  So a whole round
 * falls between the two waits.  With one flag, the round might have looked too early.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "storage/proc.h"
#include "storage/sinvaladt.h"

#include "cluster/fence.h"
#include "compat/process.h"
#include "wal/logging.h"

void
acikv_fence_set(bool up)
{
	if (up && MyProc->delayChkptFlags == 0)
		acikv_fence_let_pass();
	MyProc->delayChkptFlags = up ? DELAY_CHKPT_START | DELAY_CHKPT_COMPLETE : 0;
	if (!up)
		acikv_set_local_xid(InvalidLocalTransactionId);
	pg_memory_barrier();
}

bool
acikv_fence_is_reached(void)
{
	return pg_atomic_read_u32(&acikv_logging->recorded) != 0 &&
		   pg_atomic_read_u64(&acikv_logging->position) < GetRedoRecPtr();
}

void
acikv_fence_let_pass(void)
{
	acikv_set_local_xid(GetNextLocalTransactionId());
	pg_memory_barrier();
}
