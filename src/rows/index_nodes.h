/* Has a plan's B-tree scans of acikv tables use the hints. */
#ifndef ACIKV_INDEX_NODES_H
#define ACIKV_INDEX_NODES_H

#include "nodes/execnodes.h"

/*
 * Call for an index scan or index-only scan that has been set up and not yet run.  `one_way` says
 * that nothing will turn it round, or mark a position in it.
 */
void acikv_index_node_adopt(ScanState *node, bool one_way);

#endif
