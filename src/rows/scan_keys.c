/*
 * Reads a scan's keys as the executor gave them, which is in the order of their columns.
 *
 * The B-tree's own prepared keys would not do: their form changes with each version of PostgreSQL,
 * and from 18 on they can only be checked by the scan that skips with them.
 */
#include "postgres.h"

#include "access/nbtree.h"
#include "catalog/pg_opfamily_d.h"
#include "catalog/pg_type_d.h"

#include "rows/scan_keys.h"

static bool
has_nulls_first(Relation index, const ScanKeyData *key)
{
	return index->rd_indoption[key->sk_attno - 1] & INDOPTION_NULLS_FIRST;
}

/* Such that "greater" means "later".  The B-tree marks the keys that it has turned round itself. */
static StrategyNumber
strategy_of(Relation index, const ScanKeyData *key)
{
	if (key->sk_flags & SK_SEARCHNULL)
		return BTEqualStrategyNumber;
	if (key->sk_flags & SK_SEARCHNOTNULL)
		return has_nulls_first(index, key) ? BTGreaterStrategyNumber : BTLessStrategyNumber;
	if ((index->rd_indoption[key->sk_attno - 1] & INDOPTION_DESC) && !(key->sk_flags & SK_BT_DESC))
		return BTCommuteStrategyNumber(key->sk_strategy);
	return key->sk_strategy;
}

static bool
satisfies(ScanKey key, Datum value, bool is_null)
{
	if (key->sk_flags & SK_ISNULL)
		return is_null == ((key->sk_flags & SK_SEARCHNULL) != 0);
	return !is_null && DatumGetBool(FunctionCall2Coll(&key->sk_func, key->sk_collation, value,
													  key->sk_argument));
}

/* For a value that fails the key and is not before the keys' start: whether later ones fail too. */
static bool
is_past(Relation index, const ScanKeyData *key, bool is_null)
{
	return is_null ? !has_nulls_first(index, key)
				   : strategy_of(index, key) <= BTEqualStrategyNumber;
}

/* ---- The start ---- */

static bool
is_plain(const ScanKeyData *key)
{
	if (key->sk_flags & SK_ISNULL)
		return key->sk_flags & (SK_SEARCHNULL | SK_SEARCHNOTNULL);
	return !(key->sk_flags & (SK_ROW_HEADER | SK_SEARCHARRAY));
}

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

/* Whether a lower bound starts no earlier than another key of its column. */
static bool
starts_later(Relation index, ScanKey bound, const ScanKeyData *other)
{
	Datum value;
	bool is_null;

	return strategy_of(index, other) < BTEqualStrategyNumber ||
		   !key_value(index, other, &value, &is_null) || !satisfies(bound, value, is_null);
}

/* The key that says most about where a column starts: an equality, a lower bound, or any. */
static const ScanKeyData *
leading_key(IndexScanDesc scan, AttrNumber column)
{
	Relation index = scan->indexRelation;
	const ScanKeyData *chosen = NULL;

	for (ScanKey key = scan->keyData; key < scan->keyData + scan->numberOfKeys; key++)
	{
		if (key->sk_attno != column)
			continue;

		StrategyNumber strategy = strategy_of(index, key);

		if (strategy == BTEqualStrategyNumber)
			return key;
		if (chosen == NULL ||
			(strategy > BTEqualStrategyNumber && starts_later(index, key, chosen)))
			chosen = key;
	}
	return chosen;
}

/* Where the keys begin among the entries whose first `count` columns have these values. */
static bool
start_under(IndexScanDesc scan, const AcikvKeyOrder *order, Datum *values, bool *nulls, int count,
			AcikvPlace *start)
{
	Relation index = scan->indexRelation;
	StrategyNumber strategy = BTEqualStrategyNumber;
	const ScanKeyData *key;

	while (strategy == BTEqualStrategyNumber && (key = leading_key(scan, count + 1)) != NULL)
	{
		if (strategy_of(index, key) >= BTEqualStrategyNumber)
		{
			if (!key_value(index, key, &values[count], &nulls[count]))
				return false;
			strategy = strategy_of(index, key);
		}
		else if (has_nulls_first(index, key))
		{
			nulls[count] = true;
			strategy = BTGreaterStrategyNumber;
		}
		else
			break;
		count++;
	}
	acikv_place_init(start, order, values, nulls, count);
	start->after = strategy == BTGreaterStrategyNumber;
	return start->count == count;
}

bool
acikv_keys_start(IndexScanDesc scan, const AcikvKeyOrder *order, AcikvPlace *start)
{
	Datum values[ACIKV_PLACE_COLUMNS];
	bool nulls[ACIKV_PLACE_COLUMNS];

	for (int i = 0; i < scan->numberOfKeys; i++)
		if (!is_plain(&scan->keyData[i]))
			return false;
	return start_under(scan, order, values, nulls, 0, start);
}

bool
acikv_keys_fix_column(IndexScanDesc scan, AttrNumber column)
{
	const ScanKeyData *key = leading_key(scan, column);

	return key != NULL && strategy_of(scan->indexRelation, key) == BTEqualStrategyNumber;
}

/* ---- Entries ---- */

/* Entries are in the order of a column only while equalities fix all columns before it. */
AcikvMatch
acikv_keys_match(IndexScanDesc scan, IndexTuple entry)
{
	Relation index = scan->indexRelation;
	AcikvMatch match = ACIKV_MATCHES;
	AttrNumber fixed = 0;

	for (ScanKey key = scan->keyData; key < scan->keyData + scan->numberOfKeys; key++)
	{
		bool in_order = key->sk_attno <= fixed + 1;
		bool is_null;

		if (!in_order && match == ACIKV_DIFFERS)
			break;
		if (in_order && strategy_of(index, key) == BTEqualStrategyNumber)
			fixed = key->sk_attno;

		Datum value = index_getattr(entry, key->sk_attno, RelationGetDescr(index), &is_null);

		if (satisfies(key, value, is_null))
			continue;
		if (in_order && is_past(index, key, is_null))
			return ACIKV_PAST_MATCHES;
		match = ACIKV_DIFFERS;
	}
	return match;
}

bool
acikv_keys_skip(IndexScanDesc scan, const AcikvKeyOrder *order, const AcikvPlace *entry,
				AcikvPlace *next)
{
	Datum values[ACIKV_PLACE_COLUMNS];
	bool nulls[ACIKV_PLACE_COLUMNS];

	for (int i = 0; i < entry->count; i++)
	{
		values[i] = acikv_place_value(entry, order, i);
		nulls[i] = acikv_place_is_null(entry, i);
	}
	for (ScanKey key = scan->keyData;
		 key < scan->keyData + scan->numberOfKeys && key->sk_attno <= entry->count; key++)
	{
		int column = key->sk_attno - 1;

		if (satisfies(key, values[column], nulls[column]))
			continue;
		if (!start_under(scan, order, values, nulls, column, next))
			return false;
		if (acikv_place_precedes(order, entry, next))
			return true;
		acikv_place_init(next, order, values, nulls, column);
		next->after = true;
		return column > 0 && is_past(scan->indexRelation, key, acikv_place_is_null(entry, column));
	}
	return false;
}
