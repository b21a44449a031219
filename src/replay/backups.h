/* Notices backups and standbys as they begin, so that rows are logged and images held for them. */
#ifndef ACIKV_BACKUPS_H
#define ACIKV_BACKUPS_H

/* Call before and after each utility statement. */
void acikv_backups_check_session(void);

void acikv_backups_init(void);

#endif
