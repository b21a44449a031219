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
#include "miscadmin.h"

#include "compat/scans.h"
#include "rows/leaf_walk.h"
#include "rows/scan_keys.h"

void
acikv_walk_init(AcikvWalk *walk, IndexScanDesc scan, AcikvReader *reader)
{
	walk->scan = scan;
	walk->reader = reader;
	acikv_key_order_init(&walk->order, scan->indexRelation);
}

bool
acikv_walk_meets_gap(const AcikvWalk *walk, const AcikvPlace *start)
{
	if (acikv_place_precedes(&walk->order, start, &walk->landing))
		return true;
	if (!walk->has_gap)
		return false;

	int shared = acikv_place_shared_columns(&walk->order, start, &walk->gap.range.from);

	return !acikv_keys_fix_column(walk->scan, shared + 1);
}

/* ---- Pages ---- */

static void
make_search_key(const AcikvWalk *walk, const AcikvPlace *place, BTScanInsert key, ItemPointer tid)
{
	memset(key, 0, offsetof(BTScanInsertData, scankeys));
	_bt_metaversion(walk->scan->indexRelation, &key->heapkeyspace, &key->allequalimage);
	key->nextkey = place->after;
	key->keysz = place->count;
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

	make_search_key(walk, &walk->landing, &key, &tid);

	Buffer buffer = acikv_btree_find_leaf(walk->scan->indexRelation, &key);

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

void
acikv_walk_skip(AcikvWalk *walk)
{
	AcikvRange entry;
	AcikvPlace next;

	(void) acikv_walk_entry(walk, &entry);
	if (!acikv_keys_skip(walk->scan, &walk->order, &entry.from, &next))
		return;
	acikv_walk_seek(walk, &next);
	acikv_count_index_search(walk->scan);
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
	while (step(walk))
	{
		AcikvMatch match = acikv_keys_match(walk->scan, walk->tuple);

		if (match == ACIKV_PAST_MATCHES)
			return false;
		walk->matches = match == ACIKV_MATCHES;
		if (!is_in_gap(walk))
		{
			walk->steps++;
			return true;
		}
		leap(walk);
	}
	return false;
}
