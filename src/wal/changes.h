/* The records from which logical decoding sends changes to acikv tables. */
#ifndef ACIKV_CHANGES_H
#define ACIKV_CHANGES_H

#include "access/htup.h"
#include "access/xlog.h"
#include "access/xlog_internal.h"
#include "catalog/catalog.h"
#include "utils/rel.h"

#include "base/settings.h"
#include "compat/decoding.h"
#include "wal/logging.h"

/* A standby's slots cannot be seen from here, and it may be fed by an archive alone. */
static inline bool
acikv_standby_may_decode(void)
{
	return ACIKV_STANDBYS_DECODE &&
		   (pg_atomic_read_u32(&acikv_logging->reasons) & ~ACIKV_FOR_MIXED_COMMITS) != 0;
}

/*
 * A new slot cannot wait for the worker to notice it.  It decodes every transaction that has no XID
 * yet, so get one before asking.
 */
static inline bool
acikv_changes_are_decoded(Relation relation)
{
	return RelationIsLogicallyLogged(relation) && acikv_wal != ACIKV_WAL_OFF &&
		   (acikv_standby_may_decode() || acikv_any_slot_exists());
}

/* Logs a change to such a table.  An insert has no old tuple, and a delete no new one. */
void acikv_wal_log_change(Relation relation, HeapTuple old, HeapTuple new);

/* The resource manager's callback. */
void acikv_wal_decode(struct LogicalDecodingContext *context, struct XLogRecordBuffer *buffer);

#endif
