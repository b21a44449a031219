/* Brings the store forward in recovery. */
#ifndef ACIKV_REDO_H
#define ACIKV_REDO_H

void acikv_redo_init(void);

#endif
