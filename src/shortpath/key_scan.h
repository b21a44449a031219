/* Plans the scan for a WHERE clause that gives a unique key. */
#ifndef ACIKV_KEY_SCAN_H
#define ACIKV_KEY_SCAN_H

#include "nodes/pathnodes.h"
#include "nodes/plannodes.h"
#include "utils/rel.h"

/* A directly planned statement's table comes first in its range table. */
#define ACIKV_TABLE_ENTRY 1

/*
 * A scan, as yet without a target list, that checks all the conditions and needs no sort for the
 * query's ORDER BY.  NULL if no unique index will do.
 */
IndexScan *acikv_plan_key_scan(PlannerInfo *root, Relation table, List *conditions);

#endif
