/*
 * Runs a forged file through the code that parses it, with no store around that.  Mapping a store
 * and using all of it costs a hundred times as much.  These abort if a parser breaks its word.
 */
#ifndef AKV_TEST_SKIM_H
#define AKV_TEST_SKIM_H

#include "forge.h"

/* Recovers the superblock and the page table. */
AkvStatus skim_table(Drive *drive, AkvError *error);

/* Vets a node, or the leaves that a patch page makes, and searches those that pass. */
void skim_page(Forge *forge, PageNo page);

#endif
