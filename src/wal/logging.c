/* See logging.h. */
#include "postgres.h"

#include "lib/stringinfo.h"
#include "replication/slot.h"
#include "storage/shmem.h"

#include "wal/logging.h"

AcikvLogging *acikv_logging;

char *
acikv_logging_describe(uint32 reasons)
{
	/* In the order of their bits. */
	static const char *const names[] = {"setting", "archive", "replication", "backup",
										"mixed commits"};
	StringInfoData text;

	if (reasons == 0)
		return NULL;
	initStringInfo(&text);
	for (size_t bit = 0; bit < lengthof(names); bit++)
		if (reasons & 1U << bit)
			appendStringInfo(&text, "%s%s", text.len > 0 ? ", " : "", names[bit]);
	return text.data;
}

void
acikv_logging_request_memory(void)
{
	RequestAddinShmemSpace(sizeof(AcikvLogging));
}

void
acikv_logging_create_memory(void)
{
	bool found;

	acikv_logging = ShmemInitStruct("acikv logging", sizeof(AcikvLogging), &found);
	pg_atomic_init_u32(&acikv_logging->state, ACIKV_LOGGING_OFF);
	pg_atomic_init_u32(&acikv_logging->reasons, 0);
	pg_atomic_init_u32(&acikv_logging->recorded, 0);
	pg_atomic_init_u64(&acikv_logging->position, 0);
	pg_atomic_init_u32(&acikv_logging->stuck, false);
	pg_atomic_init_u32(&acikv_logging->forbidden, false);
	pg_atomic_init_u32(&acikv_logging->mixed_commit_weight, 0);
}

bool
acikv_any_slot_exists(void)
{
	for (int i = 0; i < max_replication_slots; i++)
		if (ReplicationSlotCtl->replication_slots[i].in_use)
			return true;
	return false;
}
