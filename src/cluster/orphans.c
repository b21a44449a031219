/*
 * Drops the keyspaces that no transaction's end could: those of dropped databases, of prepared
 * transactions, and of relations that went in a crash or while the store was not in use.
 *
 * It reads no catalog, so that it works across databases.  A relation's file holds its anchor page
 * for as long as the relation lives: PostgreSQL empties the file when it drops the relation, and
 * when a crash resets an unlogged one.  Dropping cannot be undone, so any doubt keeps the keyspace.
 */
#include "postgres.h"

#include <sys/stat.h>

#include "catalog/pg_tablespace_d.h"
#include "nodes/pg_list.h"
#include "storage/fd.h"

#include "base/outcome.h"
#include "cluster/logged.h"
#include "cluster/orphans.h"
#include "cluster/shared.h"
#include "compat/storage.h"

/* NIL if one of them cannot be reached: its files may come back when its disk is mounted. */
static List *
list_tablespaces(void)
{
	List *tablespaces = list_make1_oid(DEFAULTTABLESPACE_OID);
	DIR *directory = AllocateDir("pg_tblspc");
	struct dirent *entry;

	while (tablespaces != NIL && (entry = ReadDir(directory, "pg_tblspc")) != NULL)
	{
		Oid tablespace = atooid(entry->d_name);
		char path[MAXPGPATH];
		struct stat status;

		if (!OidIsValid(tablespace))
			continue;
		snprintf(path, sizeof(path), "pg_tblspc/%u/%s", tablespace, TABLESPACE_VERSION_DIRECTORY);
		tablespaces = stat(path, &status) == 0 ? lappend_oid(tablespaces, tablespace) : NIL;
	}
	FreeDir(directory);
	return tablespaces;
}

static bool
file_is_gone(const AcikvLabel *label, List *tablespaces)
{
	ListCell *cell;

	foreach(cell, tablespaces)
	{
		char *path = acikv_relation_path(label->database, lfirst_oid(cell), label->relfilenode,
										 label->backend);
		struct stat status;
		bool gone = stat(path, &status) == 0 ? status.st_size == 0 : errno == ENOENT;

		pfree(path);
		if (!gone)
			return false;
	}
	return tablespaces != NIL;
}

static bool
seems_orphaned(const AcikvLabel *label, List *tablespaces)
{
	/* A crash leaves the files of the transactions that it ends. */
	if (label->creator != 0 && acikv_outcome(label->creator) == ACIKV_ABORTED)
		return true;
	return file_is_gone(label, tablespaces);
}

bool
acikv_is_orphan(const AcikvLabel *label)
{
	bool orphaned = true;

	/* One look can miss a file that is moving from one tablespace to another. */
	for (int look = 0; look < 2 && orphaned; look++)
	{
		List *tablespaces = list_tablespaces();

		orphaned = seems_orphaned(label, tablespaces);
		list_free(tablespaces);
	}
	return orphaned;
}

void
acikv_sweep_orphans(AkvClient *client, bool just_recovered)
{
	List *tablespaces = list_tablespaces();
	uint32 position = 0;
	AkvKeyspaceInfo info;
	int dropped = 0;

	while (akv_keyspace_next(acikv_shared->store, &position, &info))
	{
		AcikvLabel label = acikv_label_of(&info);
		bool session_is_gone = just_recovered && label.backend != INVALID_PROC_NUMBER;

		if (!session_is_gone && !seems_orphaned(&label, tablespaces))
			continue;
		LWLockAcquire(acikv_shared->storage_lock, LW_EXCLUSIVE);
		if (session_is_gone || acikv_is_orphan(&label))
			dropped +=
				acikv_logged_drop(client, info.id) == AKV_OK && label.holds == ACIKV_HOLDS_ROWS;
		LWLockRelease(acikv_shared->storage_lock);
	}
	list_free(tablespaces);
	if (dropped > 0)
		ereport(just_recovered ? LOG : DEBUG1,
				errmsg_plural("acikv freed the storage of %d table that is gone",
							  "acikv freed the storage of %d tables that are gone", dropped,
							  dropped));
}
