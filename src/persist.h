/* Persists, as PostgreSQL needs them: with the WAL flushed first. */
#ifndef ACIKV_PERSIST_H
#define ACIKV_PERSIST_H

typedef enum AcikvPersistCause
{
	ACIKV_PERSIST_TIMER,
	ACIKV_PERSIST_REQUEST,
	ACIKV_PERSIST_COMMIT,
	ACIKV_PERSIST_MAINTENANCE,
	ACIKV_PERSIST_CAUSES
} AcikvPersistCause;

/* Makes all earlier commits durable and returns the durable epoch, or raises. */
uint64 acikv_persist_now(AcikvPersistCause cause);

#endif
