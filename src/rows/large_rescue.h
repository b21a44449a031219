/* Keeps the large values of a failed subtransaction for the variables that point to them. */
#ifndef ACIKV_LARGE_RESCUE_H
#define ACIKV_LARGE_RESCUE_H

#include "akv_host.h"

/* Call before a new value is added to the transaction's set. */
void acikv_rescue_note_value(AkvKeyspace keyspace, Oid id);

#endif
