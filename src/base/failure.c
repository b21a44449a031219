/* Gives each failure its SQLSTATE and its hint, and reports it.  Making one never raises. */
#include "postgres.h"

#include "base/failure.h"

const char acikv_replace_store_hint[] =
	"Stop the server and put back the \"acikv\" directory that belongs to this cluster. Or move "
	"that directory away, start the server, then drop or truncate the acikv tables and load them "
	"from a dump.";

const char acikv_replace_table_hint[] =
	"Put back the \"acikv\" directory that has the table's rows while the server is stopped. Or "
	"drop or truncate the table and load it from a dump.";

const char acikv_new_backup_hint[] =
	"Make this server anew from a base backup that is taken while acikv.wal is not off. Or stop "
	"it, "
	"move the \"acikv\" directory away, then drop or truncate the acikv tables.";

static const char disk_full_hint[] = "Free some disk space, or delete rows or drop acikv tables.";

bool
acikv_fail(AcikvFailure *failure, int sqlstate, const char *hint, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(failure->message, sizeof(failure->message), format, arguments);
	va_end(arguments);
	failure->sqlstate = sqlstate;
	failure->detail[0] = '\0';
	failure->hint = hint;
	return false;
}

bool
acikv_fail_detail(AcikvFailure *failure, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(failure->detail, sizeof(failure->detail), format, arguments);
	va_end(arguments);
	return false;
}

bool
acikv_fail_file(AcikvFailure *failure, const char *action, const char *path)
{
	bool full = errno == ENOSPC || errno == EDQUOT;

	return acikv_fail(failure, full ? ERRCODE_DISK_FULL : ERRCODE_IO_ERROR,
					  full ? disk_full_hint : NULL, "acikv could not %s \"%s\": %m", action, path);
}

typedef struct Meaning
{
	int sqlstate;
	const char *summary;
	const char *hint;
} Meaning;

static Meaning
meaning_of(AkvStatus status)
{
	switch (status)
	{
		case AKV_LIMIT:
			return (Meaning){ERRCODE_PROGRAM_LIMIT_EXCEEDED, "reached a limit", NULL};
		case AKV_NO_MEMORY:
			return (Meaning){ERRCODE_OUT_OF_MEMORY, "is out of memory", NULL};
		case AKV_NO_SPACE:
			return (Meaning){ERRCODE_DISK_FULL, "is out of disk space", disk_full_hint};
		case AKV_IO:
			return (Meaning){ERRCODE_IO_ERROR, "could not be read or written", NULL};
		case AKV_CORRUPT:
			return (Meaning){ERRCODE_DATA_CORRUPTED, "is damaged",
							 "acikv_verify() lists the faults. Copy the other rows out with "
							 "acikv.skip_damaged_pages on, or load a dump. Then drop the table."};
		case AKV_VERSION:
			return (Meaning){ERRCODE_FEATURE_NOT_SUPPORTED, "has a newer format",
							 "Install the release of acikv that wrote the store."};
		case AKV_POISONED:
			return (Meaning){ERRCODE_IO_ERROR, "has stopped after a failure",
							 "Remove the cause and restart the server. The store then returns to "
							 "its last persist."};
		case AKV_CANCELLED:
			return (Meaning){ERRCODE_QUERY_CANCELED, "was interrupted", NULL};
		default:
			return (Meaning){ERRCODE_INTERNAL_ERROR, "refused a request", NULL};
	}
}

bool
acikv_fail_engine(AcikvFailure *failure, AkvStatus status, const AkvError *error)
{
	Meaning meaning = meaning_of(status);

	/* Some statuses are answers and leave no message. */
	if (error->status != status)
		return acikv_fail(failure, meaning.sqlstate, meaning.hint, "acikv store %s (status %d)",
						  meaning.summary, (int) status);
	return acikv_fail(failure, meaning.sqlstate, meaning.hint, "acikv store %s: %s",
					  meaning.summary, error->message);
}

static void
report(int level, const AcikvFailure *failure)
{
	ereport(level, errcode(failure->sqlstate), errmsg_internal("%s", failure->message),
			failure->detail[0] ? errdetail_internal("%s", failure->detail) : 0,
			failure->hint ? errhint("%s", failure->hint) : 0);
}

void
acikv_failure_warn(const AcikvFailure *failure)
{
	report(WARNING, failure);
}

void
acikv_failure_raise(const AcikvFailure *failure)
{
	report(ERROR, failure);
	pg_unreachable();
}
