/*
 * Notes the keys of new rows, and cuts them out of the gaps as the transaction commits.
 *
 * Keys are noted only for indexes that have a watch.  A watch that is born after the transaction's
 * first new row may have missed some, so the commit cuts away all its gaps.
 * Rows that a savepoint takes back are cut all the same, which does no harm.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/xact.h"
#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "port/pg_bitutils.h"
#include "utils/inval.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "compat/storage.h"
#include "hints/new_rows.h"

#define MAX_RANGES 8

/* What this backend knows of a watched index.  It holds for as long as the index exists. */
typedef struct Watched
{
	MemoryContext context; /* holds this */
	AcikvWatch watch;
	AkvKeyspace keyspace;
	Oid oid;
	bool may_be_gone;
	AcikvKeyOrder order;
	AttrNumber attributes[ACIKV_PLACE_COLUMNS];
	ExprState *predicate; /* NULL if every row is taken to pass */
	ExprContext *evaluation;

	int range_count;
	AcikvRange ranges[MAX_RANGES]; /* cover this transaction's new entries */
} Watched;

static Watched *watched[ACIKV_WATCHES];

/* A bit for each group with a table that has new rows, and its last birth before the first. */
static uint32 written_groups;
static uint64 births_known[ACIKV_WATCH_GROUPS];

/* ---- Learning of an index ---- */

static bool
is_users_function(Oid function, void *unused)
{
	return function >= FirstGenbkiObjectId;
}

/* Whether evaluating a predicate once more could be noticed, or it could go out of date. */
static bool
is_risky(Node *node, void *unused)
{
	if (node == NULL)
		return false;
	switch (nodeTag(node))
	{
		case T_Var:
			return ((Var *) node)->varattno <= 0;
		case T_List:
		case T_Const:
		case T_OpExpr:
		case T_ScalarArrayOpExpr:
		case T_BoolExpr:
		case T_NullTest:
		case T_BooleanTest:
		case T_RelabelType:
			return check_functions_in_node(node, is_users_function, NULL) ||
				   expression_tree_walker(node, is_risky, NULL);
		default:
			return true;
	}
}

static Watched *
describe(Relation index)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "acikv watched index", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	Watched *described = palloc0(sizeof(Watched));
	List *predicate = RelationGetIndexPredicate(index);

	described->context = context;
	described->oid = RelationGetRelid(index);
	acikv_key_order_init(&described->order, index);
	for (int i = 0; i < described->order.count; i++)
	{
		FmgrInfo *compare = palloc(sizeof(FmgrInfo));

		fmgr_info_copy(compare, described->order.columns[i].compare, context);
		described->order.columns[i].compare = compare;
		described->attributes[i] = index->rd_index->indkey.values[i];
	}
	if (predicate != NIL && !is_risky((Node *) predicate, NULL))
	{
		described->predicate = ExecInitQual(predicate, NULL);
		described->evaluation = CreateStandaloneExprContext();
	}
	MemoryContextSwitchTo(caller);
	MemoryContextSetParent(context, TopMemoryContext);
	return described;
}

/* NULL if the table no longer has that index in that file. */
static Watched *
describe_if_current(Relation table, Oid index_oid, Oid file)
{
	List *indexes = RelationGetIndexList(table);
	bool listed = list_member_oid(indexes, index_oid);

	list_free(indexes);
	if (!listed)
		return NULL;

	Relation index = index_open(index_oid, RowExclusiveLock);
	Watched *described = index->rd_locator.relNumber == file ? describe(index) : NULL;

	index_close(index, RowExclusiveLock);
	return described;
}

/* NULL if the watch is gone. */
static pg_noinline Watched *
learn(Relation table, AkvKeyspace keyspace, AcikvWatch watch)
{
	Oid index;
	Oid file;

	if (!acikv_watch_index(watch, keyspace, &index, &file))
		return NULL;

	Watched *described = describe_if_current(table, index, file);

	if (described == NULL)
	{
		acikv_watch_forget(watch);
		return NULL;
	}
	described->watch = watch;
	described->keyspace = keyspace;
	if (watched[watch.number] != NULL)
		MemoryContextDelete(watched[watch.number]->context);
	return watched[watch.number] = described;
}

static void
on_invalidation(Datum argument, Oid relation)
{
	for (int i = 0; i < ACIKV_WATCHES; i++)
		if (watched[i] != NULL && (watched[i]->oid == relation || !OidIsValid(relation)))
			watched[i]->may_be_gone = true;
}

/* An index that is gone may have taken its columns and their types with it. */
static Watched *
still_known(int number)
{
	Watched *index = watched[number];

	if (index == NULL || likely(!index->may_be_gone))
		return index;
	index->may_be_gone = false;
	if (SearchSysCacheExists1(INDEXRELID, ObjectIdGetDatum(index->oid)))
		return index;
	acikv_watch_forget(index->watch);
	watched[number] = NULL;
	MemoryContextDelete(index->context);
	return NULL;
}

static Watched *
recall(AcikvWatch watch)
{
	Watched *index = still_known(watch.number);

	return index != NULL && index->watch.birth == watch.birth ? index : NULL;
}

/* ---- Noting rows ---- */

static bool
passes_predicate(const Watched *index, TupleTableSlot *slot)
{
	if (index->predicate == NULL)
		return true;
	index->evaluation->ecxt_scantuple = slot;
	return ExecQualAndReset(index->predicate, index->evaluation);
}

/* Rows of different queues or priorities get ranges of their own, to spare the gaps in between. */
static void
cover(Watched *index, const AcikvRange *entry)
{
	const AcikvKeyOrder *order = &index->order;
	AcikvRange *nearest = NULL;
	int most_shared = -1;

	for (int i = 0; i < index->range_count && most_shared < order->count - 1; i++)
	{
		int shared = acikv_place_shared_columns(order, &index->ranges[i].to, &entry->to);

		if (shared > most_shared)
		{
			most_shared = shared;
			nearest = &index->ranges[i];
		}
	}
	if (nearest == NULL || (most_shared < order->count - 1 && index->range_count < MAX_RANGES))
	{
		index->ranges[index->range_count++] = *entry;
		return;
	}
	if (acikv_place_precedes(order, &entry->from, &nearest->from))
		nearest->from = entry->from;
	if (acikv_place_precedes(order, &nearest->to, &entry->to))
		nearest->to = entry->to;
}

static void
note_entry(Watched *index, AcikvRowId row_id, TupleTableSlot *slot)
{
	Datum values[ACIKV_PLACE_COLUMNS];
	bool nulls[ACIKV_PLACE_COLUMNS];
	AcikvRange entry;

	for (int i = 0; i < index->order.count; i++)
		values[i] = slot_getattr(slot, index->attributes[i], &nulls[i]);
	(void) acikv_range_init(&entry, &index->order, values, nulls, row_id);
	cover(index, &entry);
}

void
acikv_new_rows_note(Relation table, AcikvRowId row_id, TupleTableSlot *slot)
{
	AkvKeyspace keyspace = acikv_table_keyspace(table);
	int group = acikv_watch_group(keyspace);
	AcikvWatch watches[ACIKV_GROUP_WATCHES];

	if (!(written_groups & (1 << group)))
	{
		births_known[group] = acikv_watch_last_birth(group);
		written_groups |= 1 << group;
	}
	for (int i = acikv_watch_list_table(keyspace, watches) - 1; i >= 0; i--)
	{
		Watched *index = recall(watches[i]);

		if (index == NULL)
			index = learn(table, keyspace, watches[i]);
		if (index != NULL && index->keyspace == keyspace && passes_predicate(index, slot))
			note_entry(index, row_id, slot);
	}
}

/* ---- Cutting ---- */

static void
cut(const Watched *index)
{
	if (index != NULL && index->range_count > 0)
		acikv_gaps_cut(index->watch, &index->order, index->ranges, index->range_count);
}

/* The ranges stay for the commit, as a row's entry may still be on its way now. */
bool
acikv_new_rows_cut(AcikvWatch watch)
{
	int group = watch.number / ACIKV_GROUP_WATCHES;

	if (!(written_groups & (1 << group)))
		return true;
	cut(recall(watch));
	return watch.birth <= births_known[group];
}

static void
end_group(int group, bool commits)
{
	if (commits)
		acikv_gaps_cut_younger(group, births_known[group]);
	for (int i = group * ACIKV_GROUP_WATCHES; i < (group + 1) * ACIKV_GROUP_WATCHES; i++)
	{
		if (commits)
			cut(still_known(i));
		if (watched[i] != NULL)
			watched[i]->range_count = 0;
	}
}

static void
on_transaction_event(XactEvent event, void *argument)
{
	bool commits = event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE;

	for (; written_groups != 0; written_groups &= written_groups - 1)
		end_group(pg_rightmost_one_pos32(written_groups), commits);
}

void
acikv_new_rows_init(void)
{
	RegisterXactCallback(on_transaction_event, NULL);
	CacheRegisterRelcacheCallback(on_invalidation, 0);
}
