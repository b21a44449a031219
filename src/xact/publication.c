/*
 * Warns of acikv tables in publications, if acikv.wal is off.
 *
 * Logical decoding reads the WAL, where acikv.wal = off keeps the rows from.  A publication would
 * accept an acikv table and send nothing, so each statement that can bring the two together gets a
 * warning.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_publication.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "base/settings.h"
#include "table/table.h"
#include "xact/publication.h"

/* The acikv table that was created last, until it is checked.  It may be gone by then. */
static Oid new_table;

static void
warn_unpublished(List *tables)
{
	if (tables == NIL)
		return;
	ereport(WARNING, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("changes to acikv table \"%s\" will not be published",
				   get_rel_name(linitial_oid(tables))),
			errdetail_plural("A publication covers %d acikv table, whose rows are not in the WAL.",
							 "A publication covers %d acikv tables, whose rows are not in the WAL.",
							 list_length(tables), list_length(tables)),
			errhint("Set acikv.wal to auto, or leave such tables out of the publication."));
}

static void
check_publication(const char *name)
{
	CommandCounterIncrement();

	Publication *publication = GetPublicationByName(name, false);
	List *tables;
	ListCell *cell;

	if (publication->alltables)
		tables = GetAllTablesPublicationRelations(false);
	else
		tables =
			list_concat(GetPublicationRelations(publication->oid, PUBLICATION_PART_LEAF),
						GetAllSchemaPublicationRelations(publication->oid, PUBLICATION_PART_LEAF));
	list_sort(tables, list_oid_cmp);
	list_deduplicate_oid(tables);

	foreach(cell, tables)
	{
		if (!acikv_is_table_oid(lfirst_oid(cell)))
			tables = foreach_delete_current(tables, cell);
	}
	warn_unpublished(tables);
}

static void
check_altered_publication(AlterPublicationStmt *statement)
{
	if (statement->pubobjects != NIL && statement->action != AP_DropObjects)
		check_publication(statement->pubname);
}

static bool
is_published(Oid relid)
{
	Relation relation = try_relation_open(relid, AccessShareLock);
	PublicationDesc description;

	if (relation == NULL)
		return false;
	RelationBuildPublicationDesc(relation, &description);
	relation_close(relation, AccessShareLock);

	const PublicationActions *actions = &description.pubactions;

	return actions->pubinsert || actions->pubupdate || actions->pubdelete;
}

/* Checks a table, or the partitions of one. */
static void
check_table(Oid relid)
{
	List *tables = acikv_with_partitions(relid);
	ListCell *cell;

	foreach(cell, tables)
	{
		if (!acikv_is_table_oid(lfirst_oid(cell)) || !is_published(lfirst_oid(cell)))
			tables = foreach_delete_current(tables, cell);
	}
	warn_unpublished(tables);
}

void
acikv_publication_note_new_table(Oid relid)
{
	new_table = relid;
}

static void
check_new_table(void)
{
	Oid relid = new_table;

	new_table = InvalidOid;
	if (OidIsValid(relid))
		check_table(relid);
}

static void
check_altered_table(AlterTableStmt *statement)
{
	ListCell *cell;

	CommandCounterIncrement();
	foreach(cell, statement->cmds)
	{
		AlterTableCmd *command = lfirst_node(AlterTableCmd, cell);

		if (command->subtype == AT_SetAccessMethod || command->subtype == AT_SetLogged)
			check_table(RangeVarGetRelid(statement->relation, NoLock, true));
		else if (command->subtype == AT_AttachPartition)
			check_table(RangeVarGetRelid(castNode(PartitionCmd, command->def)->name, NoLock, true));
	}
}

/* The move needs no right to look names up in the new schema, so this asks for none. */
static void
check_moved_table(AlterObjectSchemaStmt *statement)
{
	if (statement->objectType != OBJECT_TABLE)
		return;
	CommandCounterIncrement();
	check_table(get_relname_relid(statement->relation->relname,
								  get_namespace_oid(statement->newschema, true)));
}

void
acikv_check_publications(Node *statement)
{
	if (acikv_wal != ACIKV_WAL_OFF)
	{
		new_table = InvalidOid;
		return;
	}
	switch (nodeTag(statement))
	{
		case T_CreatePublicationStmt:
			check_publication(castNode(CreatePublicationStmt, statement)->pubname);
			break;
		case T_AlterPublicationStmt:
			check_altered_publication(castNode(AlterPublicationStmt, statement));
			break;
		case T_CreateStmt:
		case T_CreateTableAsStmt:
		case T_ExplainStmt:
			check_new_table();
			break;
		case T_AlterTableStmt:
			check_altered_table(castNode(AlterTableStmt, statement));
			break;
		case T_AlterObjectSchemaStmt:
			check_moved_table(castNode(AlterObjectSchemaStmt, statement));
			break;
		default:
			break;
	}
}
