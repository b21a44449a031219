/* Says whose a keyspace is. */
#ifndef ACIKV_LABEL_H
#define ACIKV_LABEL_H

#include "akv_host.h"
#include "compat/storage.h"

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
	ProcNumber backend; /* of a temporary relation, else INVALID_PROC_NUMBER */
	uint16 holds;		/* a table's two labels differ only in this */
	uint16 unlogged;	/* format 1 has 0 for every table */
	AkvStamp creator;	/* 0 if the keyspace was made for a relation that existed already */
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

static inline bool
acikv_label_is_permanent(const AcikvLabel *label)
{
	return label->backend == INVALID_PROC_NUMBER && !label->unlogged;
}

#endif
