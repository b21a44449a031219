/*
 * A Bloom filter for each leaf, which spares most inserts a look at the leaf itself.
 *
 * Filters are only in memory, and change only in a merge.  A set bit says that the leaf has *no*
 * key with that bit, so the zeros of a leaf that no merge has built yet claim nothing.  They are
 * found by page number, and the higher pages of a store that outgrows its cache have none.
 */
#ifndef AKV_FILTER_H
#define AKV_FILTER_H

#include "pager/tags.h"

#define FILTER_WORDS 4

typedef struct Filter
{
	uint64_t absent[FILTER_WORDS];
} Filter;

typedef struct Filters
{
	Filter *by_page;
	uint32_t count;
} Filters;

/* NULL if the leaf has none, which the functions below allow. */
static inline Filter *
akv_filter_of(const Filters *filters, PageNo leaf)
{
	return filters != NULL && leaf < filters->count ? &filters->by_page[leaf] : NULL;
}

/* A key has two bits of one word. */
static inline uint64_t *
akv_filter_word(Filter *filter, AkvSlice key, uint64_t *bits)
{
	uint64_t hash = akv_hash(0, key);

	*bits = BIT_OF(hash >> 58) | BIT_OF(hash >> 52);
	return &filter->absent[(hash >> 48) % FILTER_WORDS];
}

static inline void
akv_filter_empty(Filter *filter)
{
	if (filter != NULL)
		memset(filter, 0xFF, sizeof(*filter));
}

static inline void
akv_filter_add(Filter *filter, AkvSlice key)
{
	uint64_t bits;

	if (filter == NULL)
		return;

	uint64_t *word = akv_filter_word(filter, key, &bits);

	*word &= ~bits;
}

static inline bool
akv_filter_lacks(Filter *filter, AkvSlice key)
{
	uint64_t bits;

	if (filter == NULL)
		return false;

	const uint64_t *word = akv_filter_word(filter, key, &bits);

	return (*word & bits) != 0;
}

#endif
