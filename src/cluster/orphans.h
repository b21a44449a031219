/* Says whose a keyspace is, and drops those whose relation is gone. */
#ifndef ACIKV_ORPHANS_H
#define ACIKV_ORPHANS_H

#include "storage/backendid.h"

#include "akv_host.h"

/* What a keyspace holds.  A table has one for values only once a row has needed it. */
#define ACIKV_HOLDS_ROWS 0
#define ACIKV_HOLDS_VALUES 1

/*
 * A keyspace's label; on disk.  It names no tablespace, because ALTER DATABASE moves files without
 * telling the access method.
 */
typedef struct AcikvLabel
{
	Oid database;
	Oid relfilenode;
	BackendId backend; /* of a temporary relation, else InvalidBackendId */
	uint32 holds;	   /* a table's two labels differ only in this */
	AkvStamp creator;  /* 0 if the keyspace was made for a relation that existed already */
	uint64 reserved;
} AcikvLabel;

StaticAssertDecl(sizeof(AcikvLabel) == AKV_MAX_NAME_BYTES, "a label must fill a keyspace's name");

static inline AcikvLabel
acikv_label_of(const AkvKeyspaceInfo *info)
{
	AcikvLabel label;

	memcpy(&label, info->label, sizeof(label));
	return label;
}

/* Whether the keyspace's creator aborted or its file is gone.  False if in doubt. */
bool acikv_is_orphan(const AcikvLabel *label);

/* Drops the orphans.  In a store that was just recovered, every temporary keyspace is one. */
void acikv_sweep_orphans(AkvClient *client, bool just_recovered);

#endif
