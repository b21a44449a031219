/* This backend's way into the cluster's one store. */
#ifndef ACIKV_STORE_H
#define ACIKV_STORE_H

#include "host.h"

/* Both open the store on first use, and raise if it cannot be used. */
AkvStore *acikv_store(void);
AkvClient *acikv_client(void);

/* Raises the client's last error with its SQLSTATE. */
void acikv_raise(AkvStatus status) pg_attribute_noreturn();

/*
 * The engine never checks for interrupts and PostgreSQL's signal handlers only set flags, so a call
 * needs no wrapping but this.
 */
static inline void
acikv_check(AkvStatus status)
{
	if (unlikely(status != AKV_OK))
		acikv_raise(status);
}

#endif
