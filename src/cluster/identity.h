/* Decides whether a store is this cluster's, and the very one that its WAL and indexes go with. */
#ifndef ACIKV_IDENTITY_H
#define ACIKV_IDENTITY_H

#include "base/failure.h"
#include "cluster/origin.h"

/* In the data directory. */
#define ACIKV_DIRECTORY "acikv"
#define ACIKV_STORE_FILE ACIKV_DIRECTORY "/store"
#define ACIKV_INCOMING_FILE ACIKV_STORE_FILE ".incoming" /* see upgrade.c */

/* Requests and sets up the shared state, from the two shared-memory hooks. */
void acikv_identity_request(void);
void acikv_identity_startup(void);

/* Whether the cluster is known to have had a store before this start. */
bool acikv_identity_had_store(void);

/* Whether a store came with a backup, or at least is not known to be this server's own. */
bool acikv_identity_is_copy(const AkvIdentity *identity);

/* Where the WAL begins of the backup that this run started from.  0 if none, and from then on. */
XLogRecPtr acikv_identity_take_backup_start(void);

/* Makes a new store, or a copy that has been found sound, this server's own. */
bool acikv_identity_adopt(const AkvIdentity *identity, AcikvFailure *failure);

/* Whether a store may be opened. */
bool acikv_identity_check(const AkvIdentity *identity, AcikvFailure *failure);

/* The same for the cluster in the working directory.  Only for a server that keeps no store. */
bool acikv_identity_check_in(uint64 system_id, const AkvIdentity *identity, AcikvFailure *failure);

/* Before acikv_identity_startup(): these make an image the cluster's own, and undo that. */
bool acikv_identity_vouch(const AkvIdentity *identity, AcikvFailure *failure);
void acikv_identity_forget(const AkvIdentity *identity);

/* Whether that store goes with the WAL, once recovery has ended. */
bool acikv_identity_check_wal(const AkvIdentity *identity, AcikvFailure *failure);

/* For a persist's two callbacks.  The first adds the cluster and the run to the origin. */
bool acikv_identity_before_flush(AkvIdentity *identity, AcikvOrigin origin, AcikvFailure *failure);
void acikv_identity_after_flush(const AkvIdentity *identity);

#endif
