/* Drops the keyspaces whose relation is gone. */
#ifndef ACIKV_ORPHANS_H
#define ACIKV_ORPHANS_H

#include "cluster/label.h"

/* Whether the keyspace's creator aborted or its file is gone.  False if in doubt. */
bool acikv_is_orphan(const AcikvLabel *label);

/* Drops the orphans.  In a store that was just recovered, every temporary keyspace is one. */
void acikv_sweep_orphans(AkvClient *client, bool just_recovered);

#endif
