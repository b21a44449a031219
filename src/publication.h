/* Warns where a publication covers an acikv table, whose changes it cannot send. */
#ifndef ACIKV_PUBLICATION_H
#define ACIKV_PUBLICATION_H

#include "nodes/nodes.h"

/* Call after a utility statement has run. */
void acikv_check_publications(Node *statement);

#endif
