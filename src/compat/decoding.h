/* Logical decoding's changes. */
#ifndef ACIKV_COMPAT_DECODING_H
#define ACIKV_COMPAT_DECODING_H

#include "replication/reorderbuffer.h"

#include "compat/storage.h"

#define ACIKV_STANDBYS_DECODE (PG_VERSION_NUM >= 160000)

#if PG_VERSION_NUM < 180000
#define ReorderBufferAllocChange ReorderBufferGetChange
#define ReorderBufferAllocTupleBuf ReorderBufferGetTupleBuf
#endif

#if PG_VERSION_NUM >= 170000
typedef HeapTupleData AcikvDecodedRow;
#define ACIKV_DECODED_TUPLE(row) (row)
#else
typedef ReorderBufferTupleBuf AcikvDecodedRow;
#define ACIKV_DECODED_TUPLE(row) (&(row)->tuple)
#endif

#if PG_VERSION_NUM >= 160000
#define ACIKV_CHANGED_FILE(change) ((change)->data.tp.rlocator)
#else
#define ACIKV_CHANGED_FILE(change) ((change)->data.tp.relnode)
#endif

#endif
