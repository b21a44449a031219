/*
 * Reads and writes anchor pages.
 *
 * The anchor travels wherever PostgreSQL takes the relation's file: into backups, standbys and
 * databases made from a template.  The rows may not, so it names its store and its owner, and a
 * keyspace is used only if both match.
 */
#include "postgres.h"

#include "access/generic_xlog.h"
#include "access/xloginsert.h"
#include "catalog/storage.h"
#include "miscadmin.h"

#include "cluster/label.h"
#include "cluster/shared.h"
#include "table/anchor.h"

#define ANCHOR_MAGIC 0x41764B41
#define ANCHOR_VERSION 1

static AcikvAnchor *
anchor_in(Page page)
{
	return (AcikvAnchor *) PageGetContents(page);
}

/* The page of a format 1 table has zeros for the last field, but does not count them as used. */
static void
put_anchor(Page page, const AcikvAnchor *anchor)
{
	*anchor_in(page) = *anchor;
	((PageHeader) page)->pd_lower = (char *) (anchor_in(page) + 1) - page;
}

void
acikv_anchor_create(SMgrRelation file, AkvKeyspace keyspace, AkvKeyspace values, uint64 row_id_end,
					bool log)
{
	RelFileLocator *node = acikv_file_locator(file);
	PGIOAlignedBlock block;
	Page page = block.data;
	AcikvAnchor anchor = {
		.magic = ANCHOR_MAGIC,
		.version = ANCHOR_VERSION,
		.store_id = acikv_shared->store_id,
		.keyspace = keyspace,
		.database = node->dbOid,
		.relfilenode = node->relNumber,
		.row_id_end = row_id_end,
		.values = values,
	};

	PageInit(page, BLCKSZ, 0);
	put_anchor(page, &anchor);
	PageSetChecksumInplace(page, ACIKV_ANCHOR_BLOCK);

	/* Write first: a checkpoint that skips the record then syncs the page. */
	smgrextend(file, MAIN_FORKNUM, ACIKV_ANCHOR_BLOCK, page, false);
	if (log)
		log_newpage(node, MAIN_FORKNUM, ACIKV_ANCHOR_BLOCK, page, true);
}

static bool
has_page(Relation relation)
{
	return smgrexists(RelationGetSmgr(relation), MAIN_FORKNUM) &&
		   smgrnblocks(RelationGetSmgr(relation), MAIN_FORKNUM) > ACIKV_ANCHOR_BLOCK;
}

bool
acikv_anchor_was_reset(Relation relation)
{
	return relation->rd_rel->relpersistence == RELPERSISTENCE_UNLOGGED && !has_page(relation);
}

static bool
has_keyspace(const AcikvAnchor *anchor, AkvKeyspace keyspace, uint32 holds)
{
	AkvKeyspaceInfo info;

	if (keyspace == 0 || !akv_keyspace_info(acikv_shared->store, keyspace, &info))
		return false;

	AcikvLabel label = acikv_label_of(&info);

	return label.database == anchor->database && label.relfilenode == anchor->relfilenode &&
		   label.holds == holds;
}

/*
 * The keyspace for values is made without a persist.  A crash can take it back, along with every
 * row that points into it, and its id may then go to another.
 */
static void
forget_lost_values(AcikvAnchor *anchor)
{
	if (!has_keyspace(anchor, anchor->values, ACIKV_HOLDS_VALUES))
		anchor->values = 0;
}

/* In a database made from a template, an anchor names the original's keyspaces until it changes. */
static void
find_copies(Relation relation, AcikvAnchor *anchor)
{
	AcikvAnchor copied = *anchor;
	AkvKeyspaceInfo info;

	if (likely(anchor->database == relation->rd_locator.dbOid))
		return;
	copied.database = relation->rd_locator.dbOid;
	copied.keyspace = copied.values = 0;
	for (uint32 position = 0; akv_keyspace_next(acikv_shared->store, &position, &info);)
	{
		AcikvLabel label = acikv_label_of(&info);

		if (label.database == copied.database && label.relfilenode == copied.relfilenode &&
			label.backend == INVALID_PROC_NUMBER)
			*(label.holds == ACIKV_HOLDS_ROWS ? &copied.keyspace : &copied.values) = info.id;
	}
	if (copied.keyspace != 0)
		*anchor = copied;
}

static bool
check_anchor(Relation relation, const AcikvAnchor *anchor, AcikvFailure *failure)
{
	const char *name = RelationGetRelationName(relation);
	const char *reload = "Drop or truncate the table and load it from a dump.";

	if (anchor->magic == ANCHOR_MAGIC && anchor->version > ANCHOR_VERSION)
		return acikv_fail(failure, ERRCODE_FEATURE_NOT_SUPPORTED,
						  "Install the release of acikv that made the table.",
						  "acikv table \"%s\" has the newer format %u", name, anchor->version);
	if (anchor->magic != ANCHOR_MAGIC || anchor->relfilenode != relation->rd_locator.relNumber)
		return acikv_fail(failure, ERRCODE_DATA_CORRUPTED, reload,
						  "anchor page of acikv table \"%s\" is missing or damaged", name);
	if (anchor->database != relation->rd_locator.dbOid)
	{
		acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, reload,
				   "acikv table \"%s\" was copied from a template database without its rows", name);
		return acikv_fail_detail(failure,
								 "The store was not in use then, or release 1.0 made the copy.");
	}
	if (anchor->store_id != acikv_shared->store_id)
	{
		acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, acikv_replace_table_hint,
				   "rows of acikv table \"%s\" are in another store", name);
		return acikv_fail_detail(failure, "The store was missing or replaced since the table was "
										  "made, or the table comes from another server.");
	}
	if (!has_keyspace(anchor, anchor->keyspace, ACIKV_HOLDS_ROWS))
	{
		acikv_fail(failure, ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, acikv_replace_table_hint,
				   "rows of acikv table \"%s\" are missing from the store", name);
		return acikv_fail_detail(failure, "The store is stale, or has no keyspace %llu.",
								 (unsigned long long) anchor->keyspace);
	}
	return true;
}

/* Zeros if the file is empty. */
static AcikvAnchor
read_unchecked(Relation relation, ReadBufferMode mode)
{
	if (!has_page(relation))
		return (AcikvAnchor){0};

	Buffer buffer = ReadBufferExtended(relation, MAIN_FORKNUM, ACIKV_ANCHOR_BLOCK, mode, NULL);

	LockBuffer(buffer, BUFFER_LOCK_SHARE);

	AcikvAnchor anchor = *anchor_in(BufferGetPage(buffer));

	UnlockReleaseBuffer(buffer);
	return anchor;
}

/* On a heap page the magic number would be a line pointer past the end. */
bool
acikv_anchor_exists(Relation relation)
{
	return read_unchecked(relation, RBM_NORMAL).magic == ANCHOR_MAGIC;
}

bool
acikv_anchor_read(Relation relation, ReadBufferMode mode, AcikvAnchor *anchor,
				  AcikvFailure *failure)
{
	*anchor = read_unchecked(relation, mode);
	find_copies(relation, anchor);
	if (!check_anchor(relation, anchor, failure))
		return false;
	forget_lost_values(anchor);
	return true;
}

Buffer
acikv_anchor_lock(Relation relation, AcikvAnchor *anchor)
{
	Buffer buffer = ReadBuffer(relation, ACIKV_ANCHOR_BLOCK);

	LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
	*anchor = *anchor_in(BufferGetPage(buffer));
	find_copies(relation, anchor);
	forget_lost_values(anchor);
	return buffer;
}

void
acikv_anchor_update(Relation relation, Buffer buffer, const AcikvAnchor *anchor)
{
	GenericXLogState *record = GenericXLogStart(relation);

	put_anchor(GenericXLogRegisterBuffer(record, buffer, 0), anchor);
	GenericXLogFinish(record);
}

void
acikv_anchor_advance(RelFileLocator node, bool permanent, uint64 row_id_end)
{
	Buffer buffer = ReadBufferWithoutRelcache(node, MAIN_FORKNUM, ACIKV_ANCHOR_BLOCK, RBM_NORMAL,
											  NULL, permanent);
	AcikvAnchor *anchor = anchor_in(BufferGetPage(buffer));
	bool log = permanent && !RelFileLocatorSkippingWAL(node);

	LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
	START_CRIT_SECTION();
	anchor->row_id_end = Max(anchor->row_id_end, row_id_end);
	MarkBufferDirty(buffer);
	if (log)
		log_newpage_buffer(buffer, true);
	END_CRIT_SECTION();
	UnlockReleaseBuffer(buffer);
}
