/* Taking locks and adding writes to the client's set. */
#ifndef AKV_WRITE_H
#define AKV_WRITE_H

#include "core/index.h"

/* AKV_INVALID unless the client has a set that takes writes. */
AkvStatus akv_check_open(AkvClient *client);

AkvStatus akv_check_key(AkvClient *client, AkvSlice key);

/* akv_write() for a checked request, inside the gate.  `value` may be a BlobRef. */
AkvStatus akv_write_inside(AkvClient *client, Keyspace *keyspace, const AkvWrite *write,
						   AkvSlice value, bool is_blob, AkvLockReport *report);

#endif
