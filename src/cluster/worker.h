/* The background worker that persists on a timer and at shutdown. */
#ifndef ACIKV_WORKER_H
#define ACIKV_WORKER_H

PGDLLEXPORT _Noreturn void acikv_worker_main(Datum argument);

void acikv_worker_init(void);

#endif
