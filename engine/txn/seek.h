/* Finding the next key in a keyspace without reading it. */
#ifndef AKV_SEEK_H
#define AKV_SEEK_H

#include "txn/read.h"

static inline bool
akv_is_before(AkvSlice key, const TreeBound *bound)
{
	return !bound->bounded || akv_compare(key, akv_key_slice(&bound->key)) < 0;
}

/* Lowers `bound` to `key`, and says whether that changed it. */
static inline bool
akv_tighten(TreeBound *bound, AkvSlice key)
{
	if (!akv_is_before(key, bound))
		return false;
	bound->bounded = true;
	akv_key_set(&bound->key, key);
	return true;
}

/* Where the sets in a view interrupt a read of the index. */
typedef struct Pending
{
	bool found;
	TreeBound first;  /* the first key that any of them holds, or else the cursor's end */
	TreeBound others; /* the same without `own` */
	WriteSet *own;	  /* the view's, if it has keys in pages */
} Pending;

/* Looks from the cursor on. */
AkvStatus akv_find_pending(Reader *reader, const AkvCursor *cursor, Pending *pending);

#endif
