/*
 * The entries of SET and LOAD records; docs/format.md has the bytes.
 *
 * This knows nothing of PostgreSQL, so that it can be fuzzed alone.
 */
#ifndef ACIKV_ENTRIES_H
#define ACIKV_ENTRIES_H

#include "akv_host.h"

/* The most that an entry takes beside its key and its value. */
#define ACIKV_ENTRY_OVERHEAD 48

typedef enum AcikvEntryKind
{
	ACIKV_ENTRY_PUT = 1,
	ACIKV_ENTRY_EDIT, /* a put that keeps both ends of the committed value */
	ACIKV_ENTRY_DELETE,
	ACIKV_ENTRY_LOCK,
	ACIKV_ENTRY_INTERVAL /* from the key up to the value, or with no end if that is empty */
} AcikvEntryKind;

typedef struct AcikvEntry
{
	AcikvEntryKind kind;
	AkvLockMode mode;
	bool fresh;
	AkvKeyspace keyspace;
	AkvStamp stamp; /* of a loaded version; else 0 */
	AkvSlice key;
	AkvSlice value;

	/* What an edit keeps, before and after `value`. */
	uint32_t head_bytes;
	uint32_t tail_bytes;
} AcikvEntry;

/* An entry leaves out the keyspace and the stamp of the one before.  Start each record zeroed. */
typedef struct AcikvEntryRun
{
	AkvKeyspace keyspace;
	AkvStamp stamp;
} AcikvEntryRun;

/* Turns a put into an edit of `old`, if that is shorter. */
void acikv_entry_shorten(AcikvEntry *entry, AkvSlice old);

/*
 * Writes the value that an edit of `old` stands for.  `old` has at least the bytes that it keeps.
 */
void acikv_entry_expand(const AcikvEntry *entry, AkvSlice old, char *to);

/* Returns the bytes written. */
size_t acikv_entry_write(AcikvEntryRun *run, const AcikvEntry *entry, char *to);

/* Takes an entry off the front of `bytes`, and points into them.  False if they are not one. */
bool acikv_entry_read(AcikvEntryRun *run, AkvSlice *bytes, AcikvEntry *entry);

#endif
