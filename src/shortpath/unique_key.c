/*
 * See unique_key.h.  Values are hashed by their bytes: equal ones that differ in those just miss.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "pgstat.h"
#include "utils/lsyscache.h"

#include "hints/bookmarks.h"
#include "rows/fetch.h"
#include "shortpath/unique_key.h"
#include "table/table.h"

typedef struct Part
{
	AttrNumber column;
	int16 length; /* of the value looked for */
	bool by_value;
} Part;

struct AcikvUniqueKey
{
	ScanKey keys;
	int count;
	bool has_hash;
	uint64 hash;
	Part parts[];
};

AcikvUniqueKey *
acikv_unique_key_compile(Relation index, ScanKey keys, const Oid *types)
{
	int count = IndexRelationGetNumberOfKeyAttributes(index);
	AcikvUniqueKey *key = palloc0(sizeof(AcikvUniqueKey) + count * sizeof(Part));

	key->keys = keys;
	key->count = count;
	for (int i = 0; i < count; i++)
	{
		key->parts[i].column = index->rd_index->indkey.values[i];
		get_typlenbyval(types[i], &key->parts[i].length, &key->parts[i].by_value);
	}
	return key;
}

static uint64
mix(uint64 hash, uint64 more)
{
	hash = (hash ^ more) * UINT64CONST(0x9E3779B97F4A7C15);
	hash = (hash ^ hash >> 32) * UINT64CONST(0x9E3779B97F4A7C15);
	return hash ^ hash >> 29;
}

/* False if the value has no bytes at hand. */
static bool
add_to_hash(uint64 *hash, const Part *part, const ScanKeyData *key)
{
	const unsigned char *bytes = (const unsigned char *) DatumGetPointer(key->sk_argument);

	if (key->sk_flags & SK_ISNULL)
		return false;
	if (part->by_value)
		*hash = mix(*hash, key->sk_argument);
	else if (part->length > 0)
		*hash = hash_bytes_extended(bytes, part->length, *hash);
	else if (part->length == -1 && !VARATT_IS_EXTERNAL(bytes) && !VARATT_IS_COMPRESSED(bytes))
		*hash = hash_bytes_extended((const unsigned char *) VARDATA_ANY(bytes),
									(int) VARSIZE_ANY_EXHDR(bytes), *hash);
	else
		return false;
	return true;
}

static bool
has_key(const AcikvUniqueKey *key, TupleTableSlot *row)
{
	for (int i = 0; i < key->count; i++)
	{
		ScanKey wanted = &key->keys[i];
		bool is_null;
		Datum value = slot_getattr(row, key->parts[i].column, &is_null);

		if (is_null || !DatumGetBool(FunctionCall2Coll(&wanted->sk_func, wanted->sk_collation,
													   value, wanted->sk_argument)))
			return false;
	}
	return true;
}

/* Whom to wait for is the index's to say. */
static bool
is_being_written(Snapshot snapshot)
{
	return snapshot->snapshot_type == SNAPSHOT_DIRTY &&
		   (TransactionIdIsValid(snapshot->xmin) || TransactionIdIsValid(snapshot->xmax));
}

bool
acikv_unique_key_find(AcikvUniqueKey *key, Relation table, Relation index, Snapshot snapshot,
					  TupleTableSlot *row)
{
	key->hash = mix(acikv_table_keyspace(table), (uint64) RelationGetRelid(index) << 32);
	key->has_hash = true;
	for (int i = 0; i < key->count && key->has_hash; i++)
		key->has_hash = add_to_hash(&key->hash, &key->parts[i], &key->keys[i]);

	AcikvRowId row_id = key->has_hash ? acikv_bookmark_find(key->hash) : ACIKV_NO_ROW_ID;
	ItemPointerData tid;

	if (row_id == ACIKV_NO_ROW_ID)
		return false;
	acikv_tid_set(&tid, row_id, ACIKV_TAG_BASE);
	if (!acikv_tuple_fetch_row_version(table, &tid, snapshot, row) || is_being_written(snapshot) ||
		!has_key(key, row))
		return false;
	pgstat_count_index_scan(index);
	pgstat_count_index_tuples(index, 1);
	pgstat_count_heap_fetch(index);
	return true;
}

void
acikv_unique_key_mark(const AcikvUniqueKey *key, const TupleTableSlot *row)
{
	if (key->has_hash)
		acikv_bookmark_set(key->hash, acikv_tid_row_id(&row->tts_tid));
}
