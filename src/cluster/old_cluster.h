/*
 * For pg_upgrade's new server: judges the cluster that acikv.upgrade_from names.  All of it raises.
 */
#ifndef ACIKV_OLD_CLUSTER_H
#define ACIKV_OLD_CLUSTER_H

#include "akv_host.h"

/* The path of one of its files, allocated. */
char *acikv_old_cluster_path(const char *name);

/* What can be told while pg_upgrade makes its checks, when the old server may still be running. */
void acikv_old_cluster_check(void);

/* Gives the image of its store.  `next_stamp` is the counter that pg_upgrade has carried over. */
AkvIdentity acikv_old_cluster_image(AkvStamp next_stamp);

/* Whether pg_upgrade has made it unable to start, as it does unless it copies the files. */
bool acikv_old_cluster_is_disabled(void);

#endif
