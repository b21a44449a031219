/* See write.h. */
#include "postgres.h"

#include "access/xlog.h"
#include "access/xloginsert.h"
#include "catalog/pg_control.h"
#include "lib/stringinfo.h"
#include "utils/memutils.h"

#include "wal/write.h"

#define RECORD_BYTES (32 * 1024)

static StringInfoData gathered;
static AcikvRecordKind gathered_kind;
static AcikvEntryRun run;

XLogRecPtr
acikv_wal_insert(AcikvRecordKind kind, const void *data, size_t bytes)
{
	XLogBeginInsert();
	XLogRegisterData((char *) data, (int) bytes);
	return XLogInsert(ACIKV_RMGR_ID, kind);
}

XLogRecPtr
acikv_wal_mark(AcikvMarkKind kind, uint64 number, XLogRecPtr position)
{
	AcikvMark mark = {ACIKV_MARK_MAGIC, kind, number, position};

	XLogBeginInsert();
	XLogRegisterData((char *) &mark, sizeof(mark));

	/* Else each checkpoint of an idle server would bring a persist, and that a checkpoint. */
	XLogSetRecordFlags(XLOG_MARK_UNIMPORTANT);
	return XLogInsert(RM_XLOG_ID, XLOG_NOOP);
}

void
acikv_wal_discard_entries(void)
{
	if (gathered.maxlen > 4 * RECORD_BYTES)
	{
		pfree(gathered.data);
		gathered = (StringInfoData){0};
	}
	gathered.len = 0;
	run = (AcikvEntryRun){0};
}

void
acikv_wal_end_entries(void)
{
	if (gathered.len == 0)
		return;
	acikv_wal_insert(gathered_kind, gathered.data, gathered.len);
	acikv_wal_discard_entries();
}

void
acikv_wal_add_entry(AcikvRecordKind kind, const AcikvEntry *entry)
{
	size_t most = ACIKV_ENTRY_OVERHEAD + entry->key.size + entry->value.size;

	if (kind != gathered_kind || gathered.len + most > RECORD_BYTES)
		acikv_wal_end_entries();
	if (gathered.data == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);

		initStringInfo(&gathered);
		MemoryContextSwitchTo(caller);
	}
	enlargeStringInfo(&gathered, (int) most);
	gathered_kind = kind;
	gathered.len += (int) acikv_entry_write(&run, entry, gathered.data + gathered.len);
}
