/* Carries the store through pg_upgrade. */
#ifndef ACIKV_UPGRADE_H
#define ACIKV_UPGRADE_H

/* From _PG_init(), whether or not the library is being preloaded. */
void acikv_upgrade_init(void);

/* As the server starts, before anything looks at the store. */
void acikv_upgrade_startup(void);

/* These two are for pg_upgrade's new server: at a LOAD statement, and as it makes a table. */
void acikv_upgrade_check(const char *library);
void acikv_upgrade_fetch_store(void);

#endif
