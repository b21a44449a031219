/* The hook on utility statements. */
#ifndef ACIKV_UTILITY_H
#define ACIKV_UTILITY_H

void acikv_utility_init(void);

#endif
