/*
 * See old_cluster.h.
 *
 * pg_upgrade does not tell the new server which cluster it reads, so the setting could name
 * another, or a copy.  The right one has just been run by pg_upgrade, and has the counter that came
 * over.  Its store must be one that its own server would open.  Nothing here writes to it.
 */
#include "postgres.h"

#include <unistd.h>

#include "access/xlog.h"
#include "catalog/pg_control.h"
#include "miscadmin.h"
#include "storage/fd.h"

#include "base/settings.h"
#include "cluster/identity.h"
#include "cluster/old_cluster.h"
#include "cluster/store_file.h"
#include "cluster/watch.h"

/* Up to this field, the control file is the same in all versions. */
StaticAssertDecl(offsetof(ControlFileData, checkPointCopy.nextXid) == 64,
				 "an older version's control file must be readable");

#define CONTROL_FILE "global/pg_control"

static const char setting_hint[] =
	"Set acikv.upgrade_from to the absolute path of the old data directory, in the new cluster's "
	"postgresql.conf or with pg_upgrade's option -O \"-c acikv.upgrade_from=PATH\".";

static const char store_hint[] =
	"Start the old cluster, and see that its acikv tables can be read. If they cannot, drop them "
	"and the extension there.";

char *
acikv_old_cluster_path(const char *name)
{
	return psprintf("%s/%s", acikv_upgrade_from, name);
}

static bool
has_file(const char *name)
{
	return access(acikv_old_cluster_path(name), F_OK) == 0;
}

/* Returns how many bytes there were. */
static size_t
read_start(const char *name, void *content, size_t bytes)
{
	char *path = acikv_old_cluster_path(name);
	int file = OpenTransientFile(path, O_RDONLY | PG_BINARY);
	ssize_t count = file < 0 ? -1 : read(file, content, bytes);

	if (count < 0)
		ereport(ERROR, errcode_for_file_access(),
				errmsg("acikv could not read \"%s\" of the old cluster: %m", path),
				errhint("%s", setting_hint));
	CloseTransientFile(file);
	return count;
}

static void
refuse_cluster(const char *reason)
{
	ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("acikv.upgrade_from does not name the cluster that is being upgraded"),
			errdetail("\"%s\" %s.", acikv_upgrade_from, reason), errhint("%s", setting_hint));
}

static ControlFileData
read_control(void)
{
	ControlFileData control = {0};

	if (acikv_upgrade_from[0] == '\0')
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("pg_upgrade needs acikv.upgrade_from to carry acikv tables"),
				errdetail("It moves relation files, and acikv rows are not in them."),
				errhint("%s", setting_hint));
	if (!is_absolute_path(acikv_upgrade_from))
		refuse_cluster("is not an absolute path");
	if (read_start(CONTROL_FILE, &control, sizeof(control)) < sizeof(control))
		refuse_cluster("has a damaged control file");
	if (control.system_identifier == GetSystemIdentifier())
		refuse_cluster("is the new cluster");
	return control;
}

static void
check_stopped_by_upgrade(const ControlFileData *control)
{
	char options[4 * MAXPGPATH] = {0};

	if (control->state != DB_SHUTDOWNED)
		refuse_cluster("was not shut down cleanly");
	if (has_file("postmaster.opts"))
		(void) read_start("postmaster.opts", options, sizeof(options) - 1);
	if (strstr(options, " \"-b\"") == NULL)
		refuse_cluster("was not last started by pg_upgrade");
}

/* In the old data directory. */
static bool
judge_store(const ControlFileData *control, AkvIdentity *identity, AcikvFailure *failure)
{
	if (!acikv_store_file_peek(ACIKV_STORE_FILE, identity, failure) ||
		!acikv_identity_check_in(control->system_identifier, identity, failure))
		return false;

	AcikvOrigin origin = acikv_origin_of(identity);

	if (acikv_origin_position(&origin) > control->checkPoint ||
		origin.horizon > U64FromFullTransactionId(control->checkPointCopy.nextXid))
		return acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, NULL,
						  "acikv store is newer than this cluster");
	return acikv_watch_check_timeline(&origin, control->checkPointCopy.ThisTimeLineID, failure);
}

static void
change_directory(const char *path, int level)
{
	if (chdir(path) != 0)
		ereport(level, errcode_for_file_access(),
				errmsg("could not change directory to \"%s\": %m", path));
}

static AkvIdentity
check_store(const ControlFileData *control)
{
	AkvIdentity identity;
	AcikvFailure failure;

	/* The checks name their files from the data directory.  Nothing else may run meanwhile. */
	HOLD_INTERRUPTS();
	change_directory(acikv_upgrade_from, ERROR);
	PG_TRY();
	{
		if (!judge_store(control, &identity, &failure))
			ereport(ERROR, errcode(failure.sqlstate),
					errmsg("pg_upgrade cannot carry the acikv store of \"%s\"", acikv_upgrade_from),
					errdetail("There, %s.%s%s", failure.message, failure.detail[0] ? " " : "",
							  failure.detail),
					errhint("%s", store_hint));
	}
	PG_FINALLY();
	{
		change_directory(DataDir, FATAL);
	}
	PG_END_TRY();
	RESUME_INTERRUPTS();
	return identity;
}

void
acikv_old_cluster_check(void)
{
	ControlFileData control = read_control();

	if (has_file("postmaster.pid"))
		return;
	check_stopped_by_upgrade(&control);
	if (has_file(ACIKV_STORE_FILE))
		(void) check_store(&control);
	else if (has_file(ACIKV_INCOMING_FILE))
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("the old cluster has not yet taken over the acikv store of its own upgrade"),
				errhint("Start it once, with acikv in shared_preload_libraries."));
}

AkvIdentity
acikv_old_cluster_image(AkvStamp next_stamp)
{
	ControlFileData control = read_control();

	check_stopped_by_upgrade(&control);
	if (U64FromFullTransactionId(control.checkPointCopy.nextXid) != next_stamp)
		refuse_cluster("is at another transaction than the one that pg_upgrade found");
	return check_store(&control);
}

bool
acikv_old_cluster_is_disabled(void)
{
	return !has_file(CONTROL_FILE) && has_file(CONTROL_FILE ".old");
}
