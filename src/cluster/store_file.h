/*
 * The store's file: opening it, making it, and choosing the image of a copy.  All need the open
 * lock.
 */
#ifndef ACIKV_STORE_FILE_H
#define ACIKV_STORE_FILE_H

#include "base/failure.h"
#include "cluster/origin.h"

/* These have the engine open the store, or say why not.  From then on it cannot open another. */
bool acikv_store_file_recover(AcikvFailure *failure);
bool acikv_store_file_create(AcikvFailure *failure);

/* In recovery: makes the file of an empty, logged store, and moves any other aside. */
bool acikv_store_file_create_logged(uint64 store_id, XLogRecPtr position, AcikvFailure *failure);

/* Before any replay: if the file is a copy, takes the newest sound image from `redo` on. */
void acikv_store_file_adopt_copy(XLogRecPtr redo);

/* The origin of the file's newest image, or zeros. */
AcikvOrigin acikv_store_file_origin(void);

/* For a file that no engine has open; they need no lock.  The first only reads its newest image. */
bool acikv_store_file_peek(const char *path, AkvIdentity *identity, AcikvFailure *failure);
bool acikv_store_file_set_origin(const char *path, const AkvIdentity *identity,
								 AcikvFailure *failure);

/* Opens the file that the engine has open, for this process.  NULL on failure. */
const AkvIo *acikv_store_file_attach(AcikvFailure *failure);

/* Says that recovery has no rows to offer.  Returns false. */
bool acikv_fail_not_logged(AcikvFailure *failure);

#endif
