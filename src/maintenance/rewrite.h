/* The callbacks that copy a table to a new relfilenode. */
#ifndef ACIKV_REWRITE_H
#define ACIKV_REWRITE_H

#include "access/tableam.h"

#include "compat/storage.h"

void acikv_relation_copy_data(Relation table, const RelFileLocator *new_node);
void acikv_relation_copy_for_cluster(Relation old_table, Relation new_table, Relation index,
									 bool use_sort, TransactionId oldest_xmin,
									 TransactionId *xid_cutoff, MultiXactId *multi_cutoff,
									 double *kept, double *removed, double *recently_dead);

#endif
