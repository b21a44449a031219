/* The library's entry point. */
#include "postgres.h"

#include "fmgr.h"
#include "miscadmin.h"

#include "base/settings.h"
#include "cluster/shared.h"
#include "cluster/upgrade.h"
#include "cluster/worker.h"
#include "hints/hints.h"
#include "maintenance/method_choice.h"
#include "replay/backups.h"
#include "replay/redo.h"
#include "rows/plan_start.h"
#include "rows/ss2pl.h"
#include "rows/trigger_tags.h"
#include "shortpath/planner.h"
#include "table/pointers.h"
#include "utility.h"
#include "xact/create_drop.h"
#include "xact/mixed.h"
#include "xact/prepared.h"
#include "xact/removal.h"
#include "xact/swap_guard.h"
#include "xact/xact.h"

PG_MODULE_MAGIC;

void _PG_init(void);

void
_PG_init(void)
{
	acikv_upgrade_init();

	/* DROP TABLE loads the library too, and must work.  Any other use raises an error later. */
	if (!process_shared_preload_libraries_in_progress)
		return;

	acikv_define_settings();
	acikv_shared_init();
	acikv_worker_init();
	acikv_redo_init();
	acikv_backups_init();
	acikv_short_path_init();
	acikv_utility_init();
	acikv_method_choice_init();
	acikv_mixed_init();
	acikv_removal_init();
	acikv_plan_start_init();
	acikv_hints_init();
	acikv_trigger_tags_init();
	acikv_pointers_init();

	/* Transaction callbacks run in the reverse order: check, then finish the set, then drop. */
	acikv_prepared_init();
	acikv_storage_init();
	acikv_xact_init();
	acikv_ss2pl_init();
	acikv_swap_guard_init();
}
