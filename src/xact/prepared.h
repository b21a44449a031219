/* Finishes what prepared transactions leave behind, whichever process ends them. */
#ifndef ACIKV_PREPARED_H
#define ACIKV_PREPARED_H

/* Call while preparing a transaction that makes or drops storage. */
void acikv_prepared_note_storage(void);

void acikv_prepared_init(void);

#endif
