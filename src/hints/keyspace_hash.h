/* Spreads tables over the shared memory of the hints. */
#ifndef ACIKV_KEYSPACE_HASH_H
#define ACIKV_KEYSPACE_HASH_H

#include "akv_host.h"

/* Fibonacci hashing. */
static inline uint32
acikv_keyspace_hash(AkvKeyspace keyspace)
{
	return keyspace * UINT64CONST(0x9E3779B97F4A7C15) >> 32;
}

#endif
