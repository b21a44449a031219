/* Fails a transaction that would leave a table on another access method's storage. */
#ifndef ACIKV_SWAP_GUARD_H
#define ACIKV_SWAP_GUARD_H

void acikv_swap_guard_init(void);

#endif
