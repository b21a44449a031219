/* Remembers what recovery has seen in the WAL, for judging a store afterwards. */
#ifndef ACIKV_WATCH_H
#define ACIKV_WATCH_H

#include "base/failure.h"
#include "cluster/origin.h"

/* Notes that recovery is watched, and that a store's position must be at least this.  Raises. */
void acikv_watch_require(XLogRecPtr position);

/* The same, but forgets what was required: the store is one that recovery has just adopted. */
void acikv_watch_restart(void);

/* Call when an image has been made outside recovery, which supersedes all this. */
void acikv_watch_end(void);

/* Whether the image lacks nothing that recovery has seen. */
bool acikv_watch_check_position(const AcikvOrigin *origin, AcikvFailure *failure);

/* Whether the image is part of this timeline's past. */
bool acikv_watch_check_timeline(const AcikvOrigin *origin, TimeLineID timeline,
								AcikvFailure *failure);

/* Returns false. */
bool acikv_fail_behind_wal(AcikvFailure *failure, XLogRecPtr position, XLogRecPtr required);

#endif
