/* Short forms of the host's calls on a rig's keyspace, with keys and values as text. */
#ifndef AKV_TEST_HOSTED_H
#define AKV_TEST_HOSTED_H

#include "rig.h"

/* An exclusive put, or a delete if `text` is NULL. */
AkvWrite hosted_change(const Rig *rig, const char *key, const char *text);
AkvWrite hosted_lock(const Rig *rig, const char *key, AkvLockMode mode);
AkvStatus hosted_try(AkvClient *client, AkvWrite write);

/* Opens a set with one change. */
void hosted_start(const Rig *rig, AkvClient *client, AkvStamp stamp, const char *key,
				  const char *text);

/* Commits one change through the rig's client. */
void hosted_commit(const Rig *rig, AkvStamp stamp, const char *key, const char *text);

void hosted_persist(AkvClient *client, AkvStamp horizon);

/* A judge that takes every version. */
unsigned hosted_take_all(void *argument, AkvSlice key, const AkvVersion *version);

/*
 * Checks all versions of a key, pending ones too, newest first.  Each reads STAMP FLAGS=VALUE, as
 * in "9pu=new 7d= 5=old".  The flags: deleted, pending, own, published (u), committed, left.
 */
#define CHECK_VERSIONS(rig, key, want) hosted_check_versions(__FILE__, __LINE__, rig, key, want)
void hosted_check_versions(const char *file, int line, const Rig *rig, const char *key,
						   const char *want);

/* A batch in that form, in a buffer that the next call reuses. */
const char *hosted_describe(const AkvBatch *batch);

AkvSlice hosted_key(const AkvBatch *batch, uint32_t row);
AkvSlice hosted_value(const AkvBatch *batch, uint32_t row);

#endif
