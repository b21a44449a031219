/* Tells the engine which rows a scan of a B-tree will ask for next. */
#ifndef ACIKV_LOOK_AHEAD_H
#define ACIKV_LOOK_AHEAD_H

#include "access/relscan.h"
#include "access/sdir.h"

/* Call for each entry that the index has given, before its row is fetched. */
void acikv_look_ahead(IndexScanDesc scan, ScanDirection direction);

#endif
