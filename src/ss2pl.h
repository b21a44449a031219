/* The read locks of acikv.concurrency = ss2pl. */
#ifndef ACIKV_SS2PL_H
#define ACIKV_SS2PL_H

void acikv_ss2pl_init(void);

#endif
