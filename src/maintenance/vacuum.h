/* The callbacks that remove the index entries of dead rows. */
#ifndef ACIKV_VACUUM_H
#define ACIKV_VACUUM_H

#include "access/tableam.h"

TransactionId acikv_index_delete_tuples(Relation table, TM_IndexDeleteOp *operation);
void acikv_relation_vacuum(Relation table, struct VacuumParams *params,
						   BufferAccessStrategy strategy);

#endif
