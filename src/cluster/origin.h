/* What a persist writes into the superblock about the cluster, and where that puts its image. */
#ifndef ACIKV_ORIGIN_H
#define ACIKV_ORIGIN_H

#include "access/xlogdefs.h"

#include "akv_host.h"

/* On disk, in AkvIdentity.host. */
typedef struct AcikvOrigin
{
	uint64 system_id; /* 0 until the first persist */
	uint64 run;
	XLogRecPtr wal_end; /* flushed before the image was durable */
	AkvStamp horizon;
	TimeLineID timeline;
	uint32 reasons; /* why rows were being logged; 0 if they were not */
	XLogRecPtr cut; /* where the WAL stood at the cut */
} AcikvOrigin;

StaticAssertDecl(sizeof(AcikvOrigin) <= AKV_HOST_BYTES, "the origin must fit in the superblock");

static inline AcikvOrigin
acikv_origin_of(const AkvIdentity *identity)
{
	AcikvOrigin origin;

	memcpy(&origin, identity->host, sizeof(origin));
	return origin;
}

/* The image has all that the WAL says of the store before this, and needs that much WAL. */
static inline XLogRecPtr
acikv_origin_position(const AcikvOrigin *origin)
{
	return origin->reasons != 0 ? origin->cut : origin->wal_end;
}

#endif
