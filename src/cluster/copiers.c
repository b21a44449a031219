/*
 * A copy of a busy store has pages of many epochs, and the WAL has no pages to mend it with.  So
 * the engine holds an image for each backup, which no persist overwrites until the backup ends.
 *
 * Only a persist frees an image, so it is enough that each persist looks for new copiers.  A backup
 * counts as one once its checkpoint has ended: the fence (fence.c) has by then made an image that
 * is not older than the backup's WAL.
 */
#include "postgres.h"

#include <signal.h>

#include "commands/progress.h"
#include "miscadmin.h"
#include "port/atomics.h"
#include "storage/ipc.h"
#include "storage/shmem.h"
#include "utils/backend_status.h"
#include "utils/timestamp.h"

#include "cluster/copiers.h"
#include "compat/process.h"

/* Each backend writes only its own. */
typedef struct Copier
{
	const PgBackendStatus *status; /* NULL unless the backend is a copier or a walsender */
	bool is_walsender;
	TimestampTz copying_since; /* or 0; a base backup shows in `status` instead */
} Copier;

/* A backend may make one copy after another. */
typedef struct Hold
{
	int backend;
	TimestampTz since; /* 0 if the hold is free */
} Hold;

typedef struct Copiers
{
	Hold holds[AKV_MAX_HOLDS]; /* for the one who persists */
	Copier backends[FLEXIBLE_ARRAY_MEMBER];
} Copiers;

static volatile Copiers *copiers;

static void
leave(int code, Datum argument)
{
	copiers->backends[acikv_own_backend()] = (Copier){0};
}

static volatile Copier *
own_entry(void)
{
	volatile Copier *own = &copiers->backends[acikv_own_backend()];

	/* Not before_shmem_exit, on which a base backup expects to stay the last. */
	if (own->status == NULL)
		on_shmem_exit(leave, 0);
	own->status = MyBEEntry;
	return own;
}

void
acikv_copiers_add_walsender(void)
{
	own_entry()->is_walsender = true;
	pg_memory_barrier();
}

void
acikv_copiers_set_copying(bool copying)
{
	volatile Copier *own = own_entry();

	if (copying != (own->copying_since != 0))
		own->copying_since = copying ? GetCurrentTimestamp() : 0;
	pg_memory_barrier();
}

bool
acikv_copiers_have_walsender(void)
{
	for (int backend = 0; backend < MaxBackends; backend++)
		if (copiers->backends[backend].is_walsender)
			return true;
	return false;
}

static const volatile PgBackendStatus *
base_backup_of(int backend)
{
	const volatile PgBackendStatus *status = copiers->backends[backend].status;

	return status != NULL && status->st_progress_command == PROGRESS_COMMAND_BASEBACKUP ? status
																						: NULL;
}

static void
terminate(int backend)
{
	const volatile PgBackendStatus *status = copiers->backends[backend].status;
	int pid = status != NULL ? status->st_procpid : 0;

	if (pid > 0)
		(void) kill(pid, SIGTERM);
}

/* When the backend's present copy began, or 0. */
static TimestampTz
copying_since(int backend)
{
	const volatile PgBackendStatus *backup = base_backup_of(backend);

	if (backup == NULL)
		return copiers->backends[backend].copying_since;
	return backup->st_progress_param[PROGRESS_BASEBACKUP_PHASE] >
				   PROGRESS_BASEBACKUP_PHASE_WAIT_CHECKPOINT
			   ? Max(backup->st_activity_start_timestamp, 1)
			   : 0;
}

/* The hold of this copy, else a free one, else -1. */
static int
find_hold(int backend, TimestampTz since)
{
	int found = -1;

	for (int place = 0; place < AKV_MAX_HOLDS; place++)
	{
		if (copiers->holds[place].backend == backend && copiers->holds[place].since == since)
			return place;
		if (copiers->holds[place].since == 0 && found < 0)
			found = place;
	}
	return found;
}

AkvHolds
acikv_copiers_holds(void)
{
	AkvHolds holds = {0};

	pg_memory_barrier();
	for (int place = 0; place < AKV_MAX_HOLDS; place++)
	{
		volatile Hold *hold = &copiers->holds[place];

		if (hold->since != 0 && hold->since != copying_since(hold->backend))
			hold->since = 0;
	}
	for (int backend = 0; backend < MaxBackends; backend++)
	{
		TimestampTz since = copying_since(backend);
		int place = since != 0 ? find_hold(backend, since) : 0;

		if (since == 0)
			continue;
		if (place < 0)
		{
			ereport(LOG, errmsg("terminating a backup, because acikv can serve only %d at a time",
								AKV_MAX_HOLDS));
			terminate(backend);
			continue;
		}
		holds.kept |= 1U << place;
		holds.renewed |= copiers->holds[place].since == 0 ? 1U << place : 0;
		copiers->holds[place] = (Hold){backend, since};
	}
	return holds;
}

static Size
memory_size(void)
{
	return offsetof(Copiers, backends) + MaxBackends * sizeof(Copier);
}

void
acikv_copiers_request_memory(void)
{
	RequestAddinShmemSpace(memory_size());
}

void
acikv_copiers_create_memory(void)
{
	bool found;

	copiers = memset(ShmemInitStruct("acikv copiers", memory_size(), &found), 0, memory_size());
}
