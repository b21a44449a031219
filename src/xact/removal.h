/* Makes earlier commits durable before a transaction removes a table that they may have copied. */
#ifndef ACIKV_REMOVAL_H
#define ACIKV_REMOVAL_H

/* Call before a commit or PREPARE that does not persist anyway. */
void acikv_removal_secure(void);

/* Call as each transaction ends, with whether it committed rows of permanent acikv tables. */
void acikv_removal_end(bool committed_rows);

void acikv_removal_init(void);

#endif
