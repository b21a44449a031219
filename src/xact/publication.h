/* Warns where a publication covers an acikv table, whose changes acikv.wal = off hides. */
#ifndef ACIKV_PUBLICATION_H
#define ACIKV_PUBLICATION_H

#include "nodes/nodes.h"

/* Call when an acikv table is created. */
void acikv_publication_note_new_table(Oid relid);

/* Call after a utility statement has run. */
void acikv_check_publications(Node *statement);

#endif
