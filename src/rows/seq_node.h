/* Has a plan's sequential scans of acikv tables take their rows straight from the batch. */
#ifndef ACIKV_SEQ_NODE_H
#define ACIKV_SEQ_NODE_H

#include "nodes/execnodes.h"

/* Call for a scan that has been set up and not yet run. */
void acikv_seq_node_adopt(SeqScanState *node);

#endif
