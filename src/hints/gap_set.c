/*
 * Adds, joins and cuts the gaps of one index.
 *
 * Two gaps that are joined hold only for the snapshots that both held for.  If a queue's gap grew
 * by joining at once, any scan whose snapshot is a moment older would walk its whole history.  So
 * the larger a gap is, the older its neighbour must be to join it, and a queue has a few in a row.
 *
 * A comparison may raise an error, so the set is sound whenever one is made.
 */
#include "postgres.h"

#include "base/outcome.h"
#include "hints/gap_set.h"

/* What a join may cost a snapshot, for each transaction that has begun since it was taken. */
#define ENTRIES_PER_STAMP 64

/* The share of its worth that a gap loses when another is forgotten, so that idle ones go too. */
#define DECAY 16

static int
first_ending_after(const AcikvGapSet *set, const AcikvKeyOrder *order, const AcikvPlace *place)
{
	int low = 0;
	int high = set->count;

	while (low < high)
	{
		int middle = (low + high) / 2;

		if (acikv_place_precedes(order, place, &set->gaps[middle].range.to))
			high = middle;
		else
			low = middle + 1;
	}
	return low;
}

static bool
touches_next(const AcikvGap *gap, const AcikvKeyOrder *order)
{
	return !acikv_place_precedes(order, &gap[0].range.to, &gap[1].range.from);
}

static void
extend(AcikvGap *gap, const AcikvGap *next)
{
	gap->range.to = next->range.to;
	gap->newest_delete = Max(gap->newest_delete, next->newest_delete);
	gap->seen_at = Max(gap->seen_at, next->seen_at);
	gap->entries += next->entries;
}

bool
acikv_gap_set_next(const AcikvGapSet *set, const AcikvKeyOrder *order, const AcikvPlace *place,
				   AkvStamp xmin, AkvStamp xmax, AcikvGap *found)
{
	const AcikvGap *gap = set->gaps + first_ending_after(set, order, place);
	const AcikvGap *end = set->gaps + set->count;

	while (gap < end && !acikv_gap_holds_for(gap, xmin, xmax))
		gap++;
	if (gap == end)
		return false;
	*found = *gap;
	for (; gap + 1 < end && acikv_gap_holds_for(gap + 1, xmin, xmax) && touches_next(gap, order);
		 gap++)
		extend(found, gap + 1);
	return true;
}

static void
remove_at(AcikvGapSet *set, int i)
{
	set->count--;
	memmove(&set->gaps[i], &set->gaps[i + 1], (set->count - i) * sizeof(AcikvGap));
}

static void
join_at(AcikvGapSet *set, int i)
{
	extend(&set->gaps[i], &set->gaps[i + 1]);
	remove_at(set, i + 1);
}

static AkvStamp
seen_at_if_joined(const AcikvGap *gap)
{
	return Max(gap[0].seen_at, gap[1].seen_at);
}

static bool
join_oldest(AcikvGapSet *set, const AcikvKeyOrder *order)
{
	int best = -1;

	for (int i = 0; i + 1 < set->count; i++)
		if ((best < 0 || seen_at_if_joined(&set->gaps[i]) < seen_at_if_joined(&set->gaps[best])) &&
			touches_next(&set->gaps[i], order))
			best = i;
	if (best >= 0)
		join_at(set, best);
	return best >= 0;
}

static void
forget_least(AcikvGapSet *set)
{
	int least = 0;

	for (int i = 0; i < set->count; i++)
	{
		set->gaps[i].entries -= set->gaps[i].entries / DECAY;
		if (set->gaps[i].entries < set->gaps[least].entries)
			least = i;
	}
	remove_at(set, least);
}

static void
make_room(AcikvGapSet *set, const AcikvKeyOrder *order)
{
	if (set->count > ACIKV_MAX_GAPS && !join_oldest(set, order))
		forget_least(set);
}

static void
insert_at(AcikvGapSet *set, int i, const AcikvGap *gap)
{
	Assert(set->count <= ACIKV_MAX_GAPS);
	memmove(&set->gaps[i + 1], &set->gaps[i], (set->count - i) * sizeof(AcikvGap));
	set->gaps[i] = *gap;
	set->count++;
}

static void
join_ripe(AcikvGapSet *set, const AcikvKeyOrder *order)
{
	AkvStamp now = acikv_next_stamp();

	for (int i = set->count - 2; i >= 0; i--)
	{
		const AcikvGap *gap = &set->gaps[i];
		const AcikvGap *older = gap[0].seen_at < gap[1].seen_at ? &gap[0] : &gap[1];

		if ((gap[0].seen_at == gap[1].seen_at ||
			 older->entries <= ENTRIES_PER_STAMP * (now - seen_at_if_joined(gap))) &&
			touches_next(gap, order))
			join_at(set, i);
	}
}

void
acikv_gap_set_add(AcikvGapSet *set, const AcikvKeyOrder *order, const AcikvGap *gap)
{
	AcikvGap piece = *gap;

	while (acikv_place_precedes(order, &piece.range.from, &gap->range.to))
	{
		make_room(set, order);

		int i = first_ending_after(set, order, &piece.range.from);
		const AcikvRange *next = i < set->count ? &set->gaps[i].range : NULL;

		if (next != NULL && !acikv_place_precedes(order, &piece.range.from, &next->from))
		{
			piece.range.from = next->to;
			continue;
		}
		piece.range.to = next != NULL && acikv_place_precedes(order, &next->from, &gap->range.to)
							 ? next->from
							 : gap->range.to;
		insert_at(set, i, &piece);
		piece.range.from = piece.range.to;
	}
	join_ripe(set, order);
}

/*
 * Rows of one priority that are added in the middle of a gap would each leave an empty piece
 * behind. Those are told by being narrower than the rest.
 */
static bool
is_worth_keeping_before(const AcikvGap *gap, const AcikvKeyOrder *order, const AcikvRange *cut)
{
	return acikv_place_precedes(order, &gap->range.from, &cut->from) &&
		   (!gap->follows_cut || acikv_place_shared_columns(order, &gap->range.from, &cut->from) <=
									 acikv_place_shared_columns(order, &cut->to, &gap->range.to));
}

void
acikv_gap_set_cut(AcikvGapSet *set, const AcikvKeyOrder *order, const AcikvRange *range)
{
	make_room(set, order);

	int i = first_ending_after(set, order, &range->from);

	while (i < set->count && acikv_place_precedes(order, &set->gaps[i].range.from, &range->to))
	{
		AcikvGap before = set->gaps[i];
		AcikvGap after = before;
		bool keep_before = is_worth_keeping_before(&before, order, range);
		bool keep_after = acikv_place_precedes(order, &range->to, &after.range.to);

		before.range.to = range->from;
		after.range.from = range->to;
		after.follows_cut = true;
		remove_at(set, i);
		if (keep_before)
			insert_at(set, i++, &before);
		if (keep_after)
			insert_at(set, i++, &after);
	}
}
