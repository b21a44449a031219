/*
 * Keeps the tables of extensions on heap, and warns of a heap partition among acikv ones.
 *
 * An extension's C code may call heap's functions on its own tables, whatever their access method.
 * A new partition gets the default access method, unless from 17 on its parent names one.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/tableam.h"
#include "catalog/dependency.h"
#include "catalog/namespace.h"
#include "catalog/objectaccess.h"
#include "catalog/partition.h"
#include "catalog/pg_am.h"
#include "catalog/pg_depend.h"
#include "catalog/pg_extension.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "commands/defrem.h"
#include "commands/extension.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "base/statement.h"
#include "maintenance/method_choice.h"
#include "table/pointers.h"
#include "table/table.h"

static object_access_hook_type next_access_hook;

/* The user's client_min_messages, which PostgreSQL raises while an extension's script runs. */
static int user_min_messages = NOTICE;

/* ---- Extensions ---- */

/* Where a statement that makes a table has its USING clause; NULL for any other. */
static char **
method_clause(Node *statement, const RangeVar **table)
{
	if (IsA(statement, CreateStmt) && castNode(CreateStmt, statement)->partspec == NULL)
	{
		*table = castNode(CreateStmt, statement)->relation;
		return &castNode(CreateStmt, statement)->accessMethod;
	}
	if (!IsA(statement, CreateTableAsStmt))
		return NULL;
	*table = castNode(CreateTableAsStmt, statement)->into->rel;
	return &castNode(CreateTableAsStmt, statement)->into->accessMethod;
}

static bool
names_method(Oid partitioned)
{
	return OidIsValid(GetSysCacheOid1(RELOID, Anum_pg_class_relam, ObjectIdGetDatum(partitioned)));
}

static bool
inherits_method(Node *statement)
{
	const CreateStmt *create = (const CreateStmt *) statement;

	return IsA(statement, CreateStmt) && create->partbound != NULL &&
		   names_method(RangeVarGetRelid(linitial(create->inhRelations), NoLock, true));
}

static void
report_kept_on_heap(const RangeVar *table)
{
	int level = NewGUCNestLevel();

	if (user_min_messages <= NOTICE)
		(void) set_config_option("client_min_messages", "notice", PGC_USERSET, PGC_S_SESSION,
								 GUC_ACTION_SAVE, true, 0, false);
	ereport(NOTICE,
			errmsg("table \"%s\" of extension \"%s\" uses heap instead of acikv", table->relname,
				   get_extension_name(CurrentExtensionObject)),
			errdetail("An extension may rely on heap for its own tables."));
	AtEOXact_GUC(true, level);
}

PlannedStmt *
acikv_choose_method(PlannedStmt *plan)
{
	if (!creating_extension)
	{
		user_min_messages = client_min_messages;
		return plan;
	}

	const RangeVar *table;
	char **clause = method_clause(plan->utilityStmt, &table);

	if (clause == NULL || *clause != NULL || inherits_method(plan->utilityStmt) ||
		!acikv_is_method(get_table_am_oid(default_table_access_method, true)))
		return plan;
	report_kept_on_heap(table);
	plan = copyObject(plan);
	*method_clause(plan->utilityStmt, &table) = get_am_name(HEAP_TABLE_AM_OID);
	return plan;
}

static bool
has_c_function(Oid extension)
{
	Relation dependencies = table_open(DependRelationId, AccessShareLock);
	ScanKeyData keys[2];
	HeapTuple tuple;
	bool found = false;

	ScanKeyInit(&keys[0], Anum_pg_depend_refclassid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(ExtensionRelationId));
	ScanKeyInit(&keys[1], Anum_pg_depend_refobjid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(extension));

	SysScanDesc scan =
		systable_beginscan(dependencies, DependReferenceIndexId, true, NULL, lengthof(keys), keys);

	while (!found && (tuple = systable_getnext(scan)) != NULL)
	{
		Form_pg_depend member = (Form_pg_depend) GETSTRUCT(tuple);

		found = member->deptype == DEPENDENCY_EXTENSION && member->classid == ProcedureRelationId &&
				GetSysCacheOid1(PROCOID, Anum_pg_proc_prolang, ObjectIdGetDatum(member->objid)) ==
					ClanguageId;
	}
	systable_endscan(scan);
	table_close(dependencies, AccessShareLock);
	return found;
}

/* An extension that has only SQL reaches its tables through the access method. */
static void
check_altered_table(Oid relid)
{
	if (!acikv_is_method(acikv_statement_method()))
		return;
	acikv_pointers_note_conversion(relid);
	if (creating_extension)
		return;

	Oid extension = getExtensionOfObject(RelationRelationId, relid);

	if (OidIsValid(extension) && has_c_function(extension))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("cannot convert table \"%s\" of extension \"%s\" to acikv",
					   get_rel_name(relid), get_extension_name(extension)),
				errdetail("The extension has C code, which may use the table as a heap table."),
				errhint("If it does not, take the table out with ALTER EXTENSION ... DROP TABLE, "
						"convert it, and add it again."));
}

/* ---- Partitions ---- */

static Oid
first_partition(Oid relid, bool acikv)
{
	ListCell *cell;

	foreach(cell, acikv_with_partitions(relid))
	{
		Oid partition = lfirst_oid(cell);

		if (get_rel_relkind(partition) == RELKIND_RELATION &&
			get_rel_persistence(partition) == RELPERSISTENCE_PERMANENT &&
			acikv_is_table_oid(partition) == acikv)
			return partition;
	}
	return InvalidOid;
}

/* Not if the user has named the partition's access method, nor if it is being detached. */
static bool
adds_partition_unawares(Oid parent)
{
	if (acikv_statement_is(T_CreateStmt))
		return ((const CreateStmt *) acikv_statement)->accessMethod == NULL &&
			   !names_method(parent);
	return acikv_statement_is(T_AlterTableStmt) &&
		   linitial_node(AlterTableCmd, ((const AlterTableStmt *) acikv_statement)->cmds)
				   ->subtype == AT_AttachPartition;
}

static void
check_new_partition(Oid relid, Oid parent)
{
	if (get_rel_relkind(parent) != RELKIND_PARTITIONED_TABLE || !adds_partition_unawares(parent))
		return;

	Oid stranger = first_partition(relid, false);

	/* The search of all partitions is only for databases that have acikv. */
	if (!OidIsValid(stranger) || !OidIsValid(get_table_am_oid("acikv", true)))
		return;

	Oid root = llast_oid(lcons_oid(parent, get_partition_ancestors(parent)));

	if (OidIsValid(first_partition(root, true)))
		ereport(WARNING,
				errmsg("partition \"%s\" does not use acikv, but other partitions of \"%s\" do",
					   get_rel_name(stranger), get_rel_name(root)),
				errdetail("Transactions that use both kinds are mixed, which is slower."),
				errhint("Convert it with ALTER TABLE ... SET ACCESS METHOD acikv."));
}

static void
on_object_access(ObjectAccessType access, Oid class, Oid object, int column, void *argument)
{
	if (next_access_hook)
		next_access_hook(access, class, object, column, argument);
	if (access == OAT_POST_ALTER && class == RelationRelationId && column == 0)
		check_altered_table(object);
	else if (access == OAT_POST_ALTER && class == InheritsRelationId)
		check_new_partition(object, ((ObjectAccessPostAlter *) argument)->auxiliary_id);
}

void
acikv_method_choice_init(void)
{
	next_access_hook = object_access_hook;
	object_access_hook = on_object_access;
}
