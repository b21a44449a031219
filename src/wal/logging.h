/*
 * Whether rows are being logged, and why.
 *
 * Only the worker changes the state (cluster/switching.c), in the order below.  A writer acts in
 * the store first and looks at the state second.  So what it does not log is in the image that
 * ends ACIKV_LOGGING_DRAINED, and what it logged while ACIKV_LOGGING_ON is in the one that ends
 * ACIKV_LOGGING_STOPPING.
 */
#ifndef ACIKV_LOGGING_H
#define ACIKV_LOGGING_H

#include "port/atomics.h"

typedef enum AcikvLoggingState
{
	ACIKV_LOGGING_OFF,
	ACIKV_LOGGING_STARTING, /* commits that missed it are still under way */
	ACIKV_LOGGING_DRAINED,	/* the next image is a logged one */
	ACIKV_LOGGING_ON,		/* recovery would replay the records */
	ACIKV_LOGGING_STOPPING	/* the next image is an unlogged one */
} AcikvLoggingState;

/* Images store a sum of these. */
#define ACIKV_FOR_SETTING 0x01
#define ACIKV_FOR_ARCHIVE 0x02
#define ACIKV_FOR_REPLICATION 0x04
#define ACIKV_FOR_BACKUP 0x08
#define ACIKV_FOR_MIXED_COMMITS 0x10

/* In shared memory. */
typedef struct AcikvLogging
{
	pg_atomic_uint32 state;
	pg_atomic_uint32 reasons;	/* for the next image */
	pg_atomic_uint32 recorded;	/* the reasons in the durable image; 0 if that is unlogged */
	pg_atomic_uint64 position;	/* of that image: it has the effect of every record before */
	pg_atomic_uint32 stuck;		/* the worker cannot bring the state into line just now */
	pg_atomic_uint32 forbidden; /* acikv.wal is off, as the worker last saw it */
	pg_atomic_uint32 mixed_commit_weight;
} AcikvLogging;

extern AcikvLogging *acikv_logging;

static inline AcikvLoggingState
acikv_logging_state(void)
{
	pg_memory_barrier();
	return pg_atomic_read_u32(&acikv_logging->state);
}

/* Whether what has just been done in the store must be logged. */
static inline bool
acikv_is_logging(void)
{
	return acikv_logging_state() != ACIKV_LOGGING_OFF;
}

bool acikv_any_slot_exists(void);

/* For pg_stat_acikv; NULL if there is no reason. */
char *acikv_logging_describe(uint32 reasons);

void acikv_logging_request_memory(void);
void acikv_logging_create_memory(void);

#endif
