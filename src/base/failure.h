/*
 * An error as a value.  It can be made inside the engine's callbacks, which must not raise, and
 * kept in shared memory for other backends.
 */
#ifndef ACIKV_FAILURE_H
#define ACIKV_FAILURE_H

#include "akv.h"

typedef struct AcikvFailure
{
	int sqlstate;
	char message[320];
	char detail[256];
	const char *hint; /* a literal, so at one address in every backend; or NULL */
} AcikvFailure;

/* The ways out of a store, and of one table, that cannot be used. */
extern const char acikv_replace_store_hint[];
extern const char acikv_replace_table_hint[];
extern const char acikv_new_backup_hint[];

/* Sets the message, and clears the detail.  Returns false, for the caller to pass on. */
bool acikv_fail(AcikvFailure *failure, int sqlstate, const char *hint, const char *format, ...)
	pg_attribute_printf(4, 5);

/* Likewise, for errno after an `action` on a file. */
bool acikv_fail_file(AcikvFailure *failure, const char *action, const char *path);

/* Likewise, for what an engine call returned. */
bool acikv_fail_engine(AcikvFailure *failure, AkvStatus status, const AkvError *error);

/* Adds the detail to a failure.  Returns false. */
bool acikv_fail_detail(AcikvFailure *failure, const char *format, ...) pg_attribute_printf(2, 3);

void acikv_failure_warn(const AcikvFailure *failure);
_Noreturn void acikv_failure_raise(const AcikvFailure *failure);

#endif
