/*
 * Reads a B-tree's leaves itself, because a scan of PostgreSQL's can start only where its keys do.
 *
 * Like that scan, it reads each leaf at one instant and then follows the link that the leaf had, so
 * a split makes it neither miss nor repeat an entry, and its snapshot keeps deleted pages from
 * being reused.  It keeps no pin: that guards against the reuse of TIDs, and row ids are not
 * reused.
 */
#include "postgres.h"

#include "access/nbtree.h"
#include "catalog/pg_opfamily_d.h"
#include "catalog/pg_type_d.h"
#include "miscadmin.h"

#include "rows/leaf_walk.h"

void
acikv_walk_init(AcikvWalk *walk, IndexScanDesc scan, AcikvReader *reader)
{
	walk->scan = scan;
	walk->reader = reader;
	acikv_key_order_init(&walk->order, scan->indexRelation);
}

/* ---- Where a scan starts ---- */

/* Integers of different widths are compared often, as a literal has the least that it fits. */
static bool
convert_integer(Datum argument, Oid from, Oid to, Datum *value)
{
	int64 number = from == INT2OID	 ? DatumGetInt16(argument)
				   : from == INT4OID ? DatumGetInt32(argument)
									 : DatumGetInt64(argument);

	*value = to == INT8OID ? Int64GetDatum(number) : Int32GetDatum((int32) number);
	return to == INT8OID || number == (to == INT4OID ? (int32) number : (int16) number);
}

/* A key's argument as a value of its column's type.  False if it cannot be had. */
static bool
key_value(Relation index, const ScanKeyData *key, Datum *value, bool *is_null)
{
	Oid type = index->rd_opcintype[key->sk_attno - 1];

	*value = key->sk_argument;
	*is_null = key->sk_flags & SK_ISNULL;
	if (*is_null || !OidIsValid(key->sk_subtype) || key->sk_subtype == type)
		return true;
	return index->rd_opfamily[key->sk_attno - 1] == INTEGER_BTREE_FAM_OID &&
		   convert_integer(key->sk_argument, key->sk_subtype, type, value);
}

/* The key that says most about where a column starts: an equality, a lower bound, or any. */
static const ScanKeyData *
leading_key(BTScanOpaque keys, AttrNumber column)
{
	const ScanKeyData *chosen = NULL;

	for (const ScanKeyData *key = keys->keyData; key < keys->keyData + keys->numberOfKeys; key++)
	{
		if (key->sk_attno != column)
			continue;
		if (key->sk_strategy == BTEqualStrategyNumber)
			return key;
		if (chosen == NULL || key->sk_strategy > BTEqualStrategyNumber)
			chosen = key;
	}
	return chosen;
}

/* Also turns the strategies of descending columns round, so that "greater" means "later". */
static bool
prepare_keys(IndexScanDesc scan)
{
	for (int i = 0; i < scan->numberOfKeys; i++)
		if (scan->keyData[i].sk_flags & (SK_ROW_HEADER | SK_SEARCHARRAY))
			return false;
	_bt_preprocess_keys(scan);
	return ((BTScanOpaque) scan->opaque)->qual_ok;
}

bool
acikv_walk_start(const AcikvWalk *walk, AcikvPlace *start)
{
	Datum values[ACIKV_PLACE_COLUMNS];
	bool nulls[ACIKV_PLACE_COLUMNS];
	StrategyNumber strategy = BTEqualStrategyNumber;
	const ScanKeyData *key;
	int count = 0;

	if (!prepare_keys(walk->scan))
		return false;
	while (strategy == BTEqualStrategyNumber &&
		   (key = leading_key(walk->scan->opaque, count + 1)) != NULL)
	{
		if (key->sk_strategy >= BTEqualStrategyNumber)
		{
			if (!key_value(walk->scan->indexRelation, key, &values[count], &nulls[count]))
				return false;
			strategy = key->sk_strategy;
		}
		else if (key->sk_flags & SK_BT_NULLS_FIRST)
		{
			nulls[count] = true;
			strategy = BTGreaterStrategyNumber;
		}
		else
			break;
		count++;
	}
	acikv_place_init(start, &walk->order, values, nulls, count);
	start->after = strategy == BTGreaterStrategyNumber;
	return start->count == count;
}

bool
acikv_walk_meets_gap(const AcikvWalk *walk, const AcikvPlace *start)
{
	if (acikv_place_precedes(&walk->order, start, &walk->landing))
		return true;
	if (!walk->has_gap)
		return false;

	int shared = acikv_place_shared_columns(&walk->order, start, &walk->gap.range.from);
	const ScanKeyData *key = leading_key(walk->scan->opaque, shared + 1);

	return key == NULL || key->sk_strategy != BTEqualStrategyNumber;
}

/* ---- Pages ---- */

static void
make_search_key(const AcikvWalk *walk, const AcikvPlace *place, BTScanInsert key, ItemPointer tid)
{
	_bt_metaversion(walk->scan->indexRelation, &key->heapkeyspace, &key->allequalimage);
	key->anynullkeys = false;
	key->nextkey = place->after;
	key->pivotsearch = false;
	key->keysz = place->count;
	key->scantid = NULL;
	if (place->row_id != ACIKV_NO_ROW_ID)
	{
		acikv_tid_set(tid, place->row_id, ACIKV_TAG_BASE);
		key->scantid = tid;
	}
	for (int i = 0; i < place->count; i++)
	{
		const AcikvKeyColumn *column = &walk->order.columns[i];
		int flags = (acikv_place_is_null(place, i) ? SK_ISNULL : 0) | column->options
																		  << SK_BT_INDOPTION_SHIFT;

		ScanKeyEntryInitializeWithInfo(&key->scankeys[i], flags, i + 1, InvalidStrategy, InvalidOid,
									   column->collation, column->compare,
									   acikv_place_value(place, &walk->order, i));
	}
}

static void
copy_and_release(AcikvWalk *walk, Buffer buffer)
{
	memcpy(walk->page.data, BufferGetPage(buffer), BLCKSZ);
	_bt_relbuf(walk->scan->indexRelation, buffer);
	walk->offset = P_FIRSTDATAKEY(BTPageGetOpaque(walk->page.data));
	walk->posting = 0;
}

static OffsetNumber
end_offset(AcikvWalk *walk)
{
	Page page = walk->page.data;

	return P_IGNORE(BTPageGetOpaque(page)) ? 0 : PageGetMaxOffsetNumber(page) + 1;
}

static IndexTuple
tuple_at(AcikvWalk *walk, OffsetNumber offset)
{
	return (IndexTuple) PageGetItem(walk->page.data, PageGetItemId(walk->page.data, offset));
}

static void
search_page(AcikvWalk *walk, BTScanInsert key)
{
	Relation index = walk->scan->indexRelation;
	OffsetNumber end = end_offset(walk);

	for (OffsetNumber high = end; walk->offset < high;)
	{
		OffsetNumber middle = (walk->offset + high) / 2;
		int order = _bt_compare(index, key, walk->page.data, middle);

		if (order > 0 || (order == 0 && key->nextkey))
			walk->offset = middle + 1;
		else
			high = middle;
	}
	if (key->scantid == NULL || walk->offset >= end ||
		_bt_compare(index, key, walk->page.data, walk->offset) != 0)
		return;

	/* The place may lie inside a list of equal keys, whose last TID is then not below it. */
	IndexTuple tuple = tuple_at(walk, walk->offset);

	while (BTreeTupleIsPosting(tuple) &&
		   ItemPointerCompare(BTreeTupleGetPostingN(tuple, walk->posting), key->scantid) < 0)
		walk->posting++;
}

/* False if the index has no leaf yet. */
static bool
descend(AcikvWalk *walk)
{
	BTScanInsertData key;
	ItemPointerData tid;
	Buffer buffer;

	make_search_key(walk, &walk->landing, &key, &tid);
	_bt_freestack(_bt_search(walk->scan->indexRelation, &key, &buffer, BT_READ, NULL));
	if (!BufferIsValid(buffer))
		return false;
	copy_and_release(walk, buffer);
	search_page(walk, &key);
	return true;
}

static bool
step(AcikvWalk *walk)
{
	if (!walk->has_page && !(walk->has_page = descend(walk)))
		return false;
	while (walk->offset >= end_offset(walk))
	{
		BlockNumber next = BTPageGetOpaque(walk->page.data)->btpo_next;

		if (next == P_NONE)
			return false;
		CHECK_FOR_INTERRUPTS();
		copy_and_release(walk, _bt_getbuf(walk->scan->indexRelation, next, BT_READ));
	}

	IndexTuple tuple = tuple_at(walk, walk->offset);
	bool is_list = BTreeTupleIsPosting(tuple);

	walk->tuple = tuple;
	walk->killed = ItemIdIsDead(PageGetItemId(walk->page.data, walk->offset));
	walk->row_id =
		acikv_tid_row_id(is_list ? BTreeTupleGetPostingN(tuple, walk->posting) : &tuple->t_tid);
	if (!is_list || ++walk->posting == BTreeTupleGetNPosting(tuple))
	{
		walk->offset++;
		walk->posting = 0;
	}
	return true;
}

/* ---- Gaps ---- */

static void
find_gap(AcikvWalk *walk, const AcikvPlace *place)
{
	walk->has_gap = acikv_gaps_next(walk->watch, &walk->order, place, walk->reader->xmin,
									walk->reader->xmax, &walk->gap);
}

static void
land(AcikvWalk *walk, const AcikvPlace *place)
{
	walk->landing = *place;
	walk->steps = 0;
	walk->has_page = false;
	find_gap(walk, &walk->landing);
}

static void
leap(AcikvWalk *walk)
{
	walk->newest_delete = Max(walk->newest_delete, walk->gap.newest_delete);
	land(walk, &walk->gap.range.to);
}

void
acikv_walk_seek(AcikvWalk *walk, const AcikvPlace *place)
{
	walk->newest_delete = 0;
	land(walk, place);
	if (walk->has_gap && !acikv_place_precedes(&walk->order, place, &walk->gap.range.from))
		leap(walk);
}

bool
acikv_walk_entry(const AcikvWalk *walk, AcikvRange *entry)
{
	Datum values[ACIKV_PLACE_COLUMNS];
	bool nulls[ACIKV_PLACE_COLUMNS];

	for (int i = 0; i < walk->order.count; i++)
		values[i] = index_getattr(walk->tuple, i + 1, walk->scan->xs_itupdesc, &nulls[i]);
	return acikv_range_init(entry, &walk->order, values, nulls, walk->row_id);
}

static bool
is_in_gap(AcikvWalk *walk)
{
	AcikvRange entry;

	if (!walk->has_gap)
		return false;
	(void) acikv_walk_entry(walk, &entry);
	while (walk->has_gap && !acikv_place_precedes(&walk->order, &entry.from, &walk->gap.range.from))
	{
		if (!acikv_place_precedes(&walk->order, &walk->gap.range.to, &entry.to))
			return true;
		find_gap(walk, &entry.to);
	}
	return false;
}

bool
acikv_walk_next(AcikvWalk *walk)
{
	int columns = IndexRelationGetNumberOfAttributes(walk->scan->indexRelation);
	bool goes_on = true;

	while (step(walk))
	{
		walk->matches =
			_bt_checkkeys(walk->scan, walk->tuple, columns, ForwardScanDirection, &goes_on);
		if (!goes_on)
			return false;
		if (!is_in_gap(walk))
		{
			walk->steps++;
			return true;
		}
		leap(walk);
	}
	return false;
}
