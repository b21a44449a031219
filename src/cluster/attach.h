/* This backend's way into the cluster's one store. */
#ifndef ACIKV_ATTACH_H
#define ACIKV_ATTACH_H

#include "base/failure.h"
#include "cluster/origin.h"

typedef enum AcikvAccess
{
	ACIKV_USABLE,
	ACIKV_ABSENT, /* there is no store, and no sign that there was one */
	ACIKV_UNUSABLE
} AcikvAccess;

/* Opens the store if there is one, or says why not.  Raises if the library is not preloaded. */
AcikvAccess acikv_store_open(AcikvFailure *failure);

/* False if there is surely none.  It takes no lock and looks at no file. */
bool acikv_store_may_exist(void);

/*
 * The same as acikv_store_open(), for hooks, which run whether or not there is a store, and need no
 * reason.
 */
bool acikv_store_is_usable(void);

/* Opens the store, making it if there is none.  Raises if it cannot be used. */
void acikv_store_create(void);

/*
 * For the startup process.  Each gives the origin of the image to go on from, or zeros, and a
 * client if that image is logged and can be opened.  The second makes an empty store.
 */
AkvClient *acikv_store_open_for_redo(AcikvOrigin *origin);
AkvClient *acikv_store_create_for_redo(uint64 store_id, XLogRecPtr position, AcikvOrigin *origin);

/* Gives every later user of the store this error, until the next start. */
void acikv_store_refuse(const AcikvFailure *failure);

/* False if the open store has stopped after a failure. */
bool acikv_store_is_running(AcikvFailure *failure);

/* Both open the store on first use, and raise if it cannot be used. */
AkvStore *acikv_store(void);
AkvClient *acikv_client(void);

/*
 * Finishes the sealed sets whose transactions have ended without a client: by a crash, COMMIT
 * PREPARED or ROLLBACK PREPARED.
 */
bool acikv_store_settle(AcikvFailure *failure);

/* Says that a set can be neither applied nor discarded, as its outcome is lost.  Returns false. */
bool acikv_fail_forgotten(AcikvFailure *failure, AkvStamp stamp);

/* Reports the client's last error as a warning, where raising is not allowed. */
void acikv_warn_unless_ok(AkvStatus status);

/* Call after applying commits: warns if they have met a damaged page. */
void acikv_warn_of_lost_writes(void);

/* Raises the client's last error with its SQLSTATE. */
_Noreturn void acikv_raise(AkvStatus status);

/*
 * The engine only looks for interrupts, and PostgreSQL's signal handlers only set flags, so a call
 * needs no wrapping but this.
 */
static inline void
acikv_check(AkvStatus status)
{
	if (unlikely(status != AKV_OK))
		acikv_raise(status);
}

#endif
