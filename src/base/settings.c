/* Defines the acikv.* settings. */
#include "postgres.h"

#include <limits.h>

#include "utils/guc.h"

#include "base/settings.h"

#define KB_PER_MB 1024

int acikv_wal = ACIKV_WAL_AUTO;
int acikv_persist_interval_ms = 5000;
int acikv_cache_size_kb = 256 * KB_PER_MB;
int acikv_commit_mode = ACIKV_COMMIT_WEAK;
int acikv_mixed_commit = ACIKV_MIXED_ATOMIC;
int acikv_concurrency = ACIKV_MVCC;
bool acikv_short_path = true;
bool acikv_skip_damaged_pages = false;
bool acikv_log_mixed_commits = false;
char *acikv_upgrade_from;

static const struct config_enum_entry commit_modes[] = {
	{"weak", ACIKV_COMMIT_WEAK, false},
	{"group", ACIKV_COMMIT_GROUP, false},
	{NULL, 0, false},
};

static const struct config_enum_entry mixed_commits[] = {
	{"atomic", ACIKV_MIXED_ATOMIC, false},
	{"weak", ACIKV_MIXED_WEAK, false},
	{NULL, 0, false},
};

static const struct config_enum_entry concurrencies[] = {
	{"mvcc", ACIKV_MVCC, false},
	{"ss2pl", ACIKV_SS2PL, false},
	{NULL, 0, false},
};

static const struct config_enum_entry wal_choices[] = {
	{"auto", ACIKV_WAL_AUTO, false}, {"on", ACIKV_WAL_ON, false},	 {"off", ACIKV_WAL_OFF, false},
	{"true", ACIKV_WAL_ON, true},	 {"false", ACIKV_WAL_OFF, true}, {NULL, 0, false},
};

void
acikv_define_settings(void)
{
	DefineCustomIntVariable(
		"acikv.persist_interval", "Sets the time between persists of the acikv store.",
		"A crash loses the commits made since the last persist. 0 persists only on request.",
		&acikv_persist_interval_ms, acikv_persist_interval_ms, 0, INT_MAX, PGC_SIGHUP, GUC_UNIT_MS,
		NULL, NULL, NULL);

	DefineCustomIntVariable("acikv.cache_size", "Sets the size of the acikv page cache.",
							"The cache is shared memory, in addition to shared_buffers.",
							&acikv_cache_size_kb, acikv_cache_size_kb, 4 * KB_PER_MB, MAX_KILOBYTES,
							PGC_POSTMASTER, GUC_UNIT_KB, NULL, NULL, NULL);

	DefineCustomEnumVariable("acikv.wal",
							 "Sets whether the rows of acikv tables are written to the WAL.",
							 "\"auto\" writes them once there is a standby, a slot, an archive or "
							 "a backup, and during a "
							 "stream of mixed commits.",
							 &acikv_wal, acikv_wal, wal_choices, PGC_SIGHUP, 0, NULL, NULL, NULL);

	DefineCustomEnumVariable(
		"acikv.commit_mode", "Sets whether a commit that changed acikv tables waits for a persist.",
		"\"weak\" returns at once. \"group\" returns when the transaction is durable.",
		&acikv_commit_mode, acikv_commit_mode, commit_modes, PGC_USERSET, 0, NULL, NULL, NULL);

	DefineCustomEnumVariable(
		"acikv.mixed_commit",
		"Sets whether a transaction on both acikv and other tables survives a crash as a whole.",
		"\"atomic\" persists at commit. With \"weak\", a crash can take back the acikv rows alone.",
		&acikv_mixed_commit, acikv_mixed_commit, mixed_commits, PGC_USERSET, 0, NULL, NULL, NULL);

	DefineCustomEnumVariable(
		"acikv.concurrency", "Sets the concurrency control for acikv tables.",
		"\"mvcc\" behaves as heap does. \"ss2pl\" locks what it reads until commit, and fails "
		"instead of waiting.",
		&acikv_concurrency, acikv_concurrency, concurrencies, PGC_USERSET, 0, NULL, NULL, NULL);

	DefineCustomBoolVariable(
		"acikv.short_path", "Lets statements on one row skip most of the planner and the executor.",
		NULL, &acikv_short_path, acikv_short_path, PGC_USERSET, GUC_EXPLAIN, NULL, NULL, NULL);

	DefineCustomBoolVariable(
		"acikv.log_mixed_commits", "Logs each commit that takes the mixed path, and why it does.",
		NULL, &acikv_log_mixed_commits, acikv_log_mixed_commits, PGC_SUSET, 0, NULL, NULL, NULL);

	DefineCustomBoolVariable(
		"acikv.skip_damaged_pages", "Lets queries leave out the rows of damaged pages.",
		"Each such page gives a warning instead of an error. Nothing is changed in the store.",
		&acikv_skip_damaged_pages, acikv_skip_damaged_pages, PGC_SUSET, 0, NULL, NULL, NULL);

	DefineCustomStringVariable(
		"acikv.upgrade_from",
		"Sets the data directory from which pg_upgrade takes the acikv store.",
		"Only a server that pg_upgrade has started reads it.", &acikv_upgrade_from, "",
		PGC_POSTMASTER, GUC_SUPERUSER_ONLY, NULL, NULL, NULL);

	MarkGUCPrefixReserved("acikv");
}
