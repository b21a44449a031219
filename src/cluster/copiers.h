/* The backends that may be copying the store, and the images that are held for them. */
#ifndef ACIKV_COPIERS_H
#define ACIKV_COPIERS_H

#include "akv_host.h"

/* This backend is a walsender, which may be asked for a base backup at any time. */
void acikv_copiers_add_walsender(void);

/* This backend's client may be copying files from now on, or has finished. */
void acikv_copiers_set_copying(bool copying);

bool acikv_copiers_have_walsender(void);

/* For AkvPersist.holds.  It logs, so interrupts must be held. */
AkvHolds acikv_copiers_holds(void);

void acikv_copiers_request_memory(void);
void acikv_copiers_create_memory(void);

#endif
