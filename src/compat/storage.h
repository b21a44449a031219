/* Relations, their files and their tuples. */
#ifndef ACIKV_COMPAT_STORAGE_H
#define ACIKV_COMPAT_STORAGE_H

#include "catalog/storage.h"
#include "common/file_utils.h" /* PG_TEMP_FILE_PREFIX, from 17 */
#include "common/relpath.h"
#include "storage/fd.h" /* and before */
#include "storage/smgr.h"
#include "utils/rel.h"

#include "compat/version.h"

#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#else
typedef RelFileNode RelFileLocator;
typedef PGAlignedBlock PGIOAlignedBlock;
#define RelFileLocatorEquals RelFileNodeEquals
#define RelFileLocatorSkippingWAL RelFileNodeSkippingWAL
#define dbOid dbNode
#define relNumber relNode
#define rd_locator rd_node
#define rd_firstRelfilelocatorSubid rd_firstRelfilenodeSubid
#define rd_newRelfilelocatorSubid rd_newRelfilenodeSubid
#define smgr_rlocator smgr_rnode
#define relation_set_new_filelocator relation_set_new_filenode
#endif

/* What a temporary relation's file is named after. */
#if PG_VERSION_NUM < 170000
typedef BackendId ProcNumber;
#define INVALID_PROC_NUMBER InvalidBackendId
#endif

static inline RelFileLocator *
acikv_file_locator(SMgrRelation file)
{
#if PG_VERSION_NUM >= 160000
	return &file->smgr_rlocator.locator;
#else
	return &file->smgr_rnode.node;
#endif
}

/* Of the main fork; allocated. */
static inline char *
acikv_relation_path(Oid database, Oid tablespace, Oid relfilenode, ProcNumber backend)
{
#if PG_VERSION_NUM >= 180000
	return pstrdup(GetRelationPath(database, tablespace, relfilenode, backend, MAIN_FORKNUM).str);
#else
	return GetRelationPath(database, tablespace, relfilenode, backend, MAIN_FORKNUM);
#endif
}

#endif
