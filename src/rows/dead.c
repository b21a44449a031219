/*
 * An index entry may go once no snapshot can see its row, now or after a crash.  The store keeps
 * old versions for the snapshots of all databases, but only those of the table's own can read its
 * index.
 */
#include "postgres.h"

#include "storage/procarray.h"
#include "utils/snapmgr.h"

#include "base/outcome.h"
#include "cluster/attach.h"
#include "rows/dead.h"

static unsigned
judge_newest(void *argument, AkvSlice key, const AkvVersion *version)
{
	acikv_reader_note(argument, version);
	return 0;
}

AkvStamp
acikv_row_deleted_by(Relation table, AcikvRowId row_id)
{
	AcikvReader reader;
	AkvBatch batch = {0};

	acikv_reader_init(&reader, table, NULL);
	reader.view.judge = judge_newest;
	acikv_read_row(&reader, row_id, &batch);
	akv_batch_free(&batch);
	return reader.deleted_by;
}

AkvStamp
acikv_dead_horizon(Relation table)
{
	AkvStamp durable = akv_durable_below(acikv_store());
	AkvStamp seen_by_all = acikv_stamp_of(GetOldestNonRemovableTransactionId(table));

	return Max(Min(durable, seen_by_all), akv_durable_horizon(acikv_store()));
}

bool
acikv_delete_is_seen_by_all(Relation table, AkvStamp deleted_by)
{
	return GlobalVisTestIsRemovableFullXid(GlobalVisTestFor(table),
										   FullTransactionIdFromU64(deleted_by));
}

bool
acikv_delete_is_final(Relation table, AkvStamp deleted_by)
{
	AkvStore *store = acikv_store();

	return deleted_by < akv_durable_horizon(store) ||
		   (deleted_by < akv_durable_below(store) &&
			acikv_delete_is_seen_by_all(table, deleted_by));
}
