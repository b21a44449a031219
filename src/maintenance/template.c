/*
 * PostgreSQL copies the files, anchors and indexes among them.  So the keyspaces are copied key for
 * key, under labels that name the new database, where table/anchor.c finds them.
 */
#include "postgres.h"

#include "access/xact.h"
#include "commands/dbcommands.h"
#include "commands/defrem.h"
#include "miscadmin.h"

#include "cluster/attach.h"
#include "cluster/logged.h"
#include "cluster/orphans.h"
#include "maintenance/template.h"
#include "xact/create_drop.h"
#include "xact/xact.h"

static const char *
template_of(const CreatedbStmt *statement)
{
	ListCell *cell;

	foreach(cell, statement->options)
	{
		DefElem *option = lfirst_node(DefElem, cell);

		if (strcmp(option->defname, "template") == 0 && option->arg != NULL)
			return defGetString(option);
	}
	return "template1";
}

/* With no session in the template, a set that is still pending has ended. */
static unsigned
judge_newest(void *argument, AkvSlice key, const AkvVersion *version)
{
	AkvStamp *undecided = argument;

	if ((version->flags & AKV_PENDING) && !(version->flags & AKV_COMMITTED))
	{
		*undecided = version->stamp;
		return AKV_RETRY;
	}
	return (version->flags & AKV_DELETED) ? 0 : AKV_TAKE;
}

/* Leaves out an empty keyspace for values: a crash can leave a table a second such. */
static void
copy_keyspace(AkvKeyspace from, const AcikvLabel *label)
{
	static AkvBatch batch;
	AkvKeyspace to = label->holds == ACIKV_HOLDS_ROWS ? acikv_storage_for_copy(label) : 0;
	AkvStamp undecided = 0;
	AkvView view = {.judge = judge_newest, .argument = &undecided};
	AkvCursor cursor;

	for (akv_cursor_init(&cursor, (AkvSlice){"", 0}, (AkvSlice){0}); !cursor.done; undecided = 0)
	{
		AkvStatus status = akv_scan(acikv_client(), from, &view, &cursor, &batch);

		acikv_check(status == AKV_AGAIN ? AKV_OK : status);
		if (to == 0 && batch.count > 0)
			to = acikv_storage_for_copy(label);
		for (const AkvRow *row = batch.rows; row < batch.rows + batch.count; row++)
			acikv_logged_load(to, (AkvSlice){batch.bytes + row->key_offset, row->key_size},
							  (AkvSlice){batch.bytes + row->value_offset, row->value_size},
							  row->version.stamp, false);
		if (undecided != 0)
			(void) acikv_xact_resolve(undecided);
		CHECK_FOR_INTERRUPTS();
	}
	akv_batch_free(&batch);
}

void
acikv_copy_template(const CreatedbStmt *statement)
{
	if (!acikv_store_is_usable())
		return;
	CommandCounterIncrement();

	Oid template = get_database_oid(template_of(statement), false);
	Oid database = get_database_oid(statement->dbname, false);
	AkvKeyspaceInfo info;

	for (uint32 position = 0; akv_keyspace_next(acikv_store(), &position, &info);)
	{
		AcikvLabel label = acikv_label_of(&info);

		if (label.database != template || label.backend != INVALID_PROC_NUMBER ||
			acikv_is_orphan(&label))
			continue;
		label.database = database;
		label.creator = acikv_xact_stamp();
		copy_keyspace(info.id, &label);
	}
}
