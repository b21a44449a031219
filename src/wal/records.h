/* What acikv writes into the WAL. */
#ifndef ACIKV_RECORDS_H
#define ACIKV_RECORDS_H

#include "access/xlogdefs.h"

#include "akv_host.h"
#include "compat/storage.h"

/* ---- The resource manager's records, which only a logging cluster writes ---- */

#define ACIKV_RMGR_ID 171

typedef enum AcikvRecordKind
{
	ACIKV_RECORD_SET = 0x00,  /* entries: part of the write set of the record's transaction */
	ACIKV_RECORD_LOAD = 0x10, /* entries: versions that were committed without a set */
	ACIKV_RECORD_CREATE = 0x20,
	ACIKV_RECORD_DROP = 0x30, /* a keyspace's id */
	ACIKV_RECORD_CONFLICT = 0x40,
	ACIKV_RECORD_CHANGE = 0x50
} AcikvRecordKind;

typedef struct AcikvCreateRecord
{
	AkvKeyspace keyspace;
	uint8 label[AKV_MAX_NAME_BYTES];
} AcikvCreateRecord;

/* VACUUM or a rewrite is about to drop what this transaction or an earlier one has deleted. */
typedef struct AcikvConflictRecord
{
	RelFileLocator table;
	TransactionId last_deleter;
} AcikvConflictRecord;

/* For logical decoding alone.  Up to two whole heap tuples follow: the old, then the new. */
typedef struct AcikvChangeRecord
{
	RelFileLocator table;
	uint32 action; /* AcikvChange */
	uint32 old_bytes;
	uint32 new_bytes;
} AcikvChangeRecord;

typedef enum AcikvChange
{
	ACIKV_CHANGE_INSERT,
	ACIKV_CHANGE_UPDATE,
	ACIKV_CHANGE_DELETE
} AcikvChange;

/* ---- Marks, which are XLOG_NOOP records so that a server without acikv can replay them ---- */

#define ACIKV_MARK_MAGIC 0x4D764B41

typedef enum AcikvMarkKind
{
	ACIKV_MARK_STAMPS = 1, /* the stamps below `number` are used */
	ACIKV_MARK_UNLOGGED,   /* the image at `position` is durable, with rows that the WAL lacks */
	ACIKV_MARK_EMPTY,	   /* at `position` the store with id `number` was empty, and logged */
	ACIKV_MARK_LOGGED	   /* the image at `position` is durable, and rows are logged from there */
} AcikvMarkKind;

typedef struct AcikvMark
{
	uint32 magic;
	uint32 kind;
	uint64 number;
	XLogRecPtr position;
} AcikvMark;

#endif
