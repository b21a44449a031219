/* The acikv.* settings. */
#ifndef ACIKV_SETTINGS_H
#define ACIKV_SETTINGS_H

typedef enum AcikvCommitMode
{
	ACIKV_COMMIT_WEAK,
	ACIKV_COMMIT_GROUP
} AcikvCommitMode;

typedef enum AcikvMixedCommit
{
	ACIKV_MIXED_ATOMIC,
	ACIKV_MIXED_WEAK
} AcikvMixedCommit;

typedef enum AcikvConcurrency
{
	ACIKV_MVCC,
	ACIKV_SS2PL
} AcikvConcurrency;

typedef enum AcikvWal
{
	ACIKV_WAL_OFF,
	ACIKV_WAL_AUTO,
	ACIKV_WAL_ON
} AcikvWal;

extern int acikv_wal;
extern int acikv_persist_interval_ms;
extern int acikv_cache_size_kb;
extern int acikv_commit_mode;
extern int acikv_mixed_commit;
extern int acikv_concurrency;
extern bool acikv_short_path;
extern bool acikv_skip_damaged_pages;
extern bool acikv_log_mixed_commits;
extern char *acikv_upgrade_from;

void acikv_define_settings(void);

#endif
