/*
 * Finds gaps.  hints/gaps.h has the protocol.
 *
 * A scan's own pass does not do: it cannot tell a row that was rolled back from one that is not yet
 * committed, and it has no ticket.  A survey goes in short legs with a ticket each, so that few
 * cuts are made during one.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "rows/dead.h"
#include "rows/survey.h"

#define LEG_ENTRIES 512

typedef struct Survey
{
	AcikvWalk *walk;
	AcikvRowId until;
	uint64 max_live;
	uint64 ticket;
	AcikvGap run; /* the dead entries since the last one that was not */
	bool first;	  /* there has been none that was not */
} Survey;

static bool
is_dead(Survey *survey)
{
	const AcikvWalk *walk = survey->walk;

	if (walk->killed)
		return true;

	AkvStamp deleted_by = acikv_row_deleted_by(walk->reader->relation, walk->row_id);

	if (!acikv_reader_sees(walk->reader, deleted_by))
		return false;
	survey->run.newest_delete = Max(survey->run.newest_delete, deleted_by);
	return true;
}

/* The run may span gaps that the walk has leapt, so it answers for their deletes too. */
static void
end_run(Survey *survey)
{
	AcikvWalk *walk = survey->walk;
	AcikvGap *run = &survey->run;

	run->seen_at = walk->reader->xmax;
	run->newest_delete = Max(run->newest_delete, walk->newest_delete);
	if (run->entries >= (survey->first ? 1 : ACIKV_MIN_GAP_ENTRIES))
		acikv_gaps_add(walk->watch, &walk->order, survey->ticket, *run);
	run->entries = 0;
	run->newest_delete = 0;
}

/* Returns whether there is more to survey, from the end of the run on. */
static bool
survey_leg(Survey *survey)
{
	AcikvWalk *walk = survey->walk;
	AcikvRange *range = &survey->run.range;

	survey->ticket = acikv_gaps_ticket(walk->watch);
	acikv_walk_seek(walk, &range->from);
	for (int i = 0; i < LEG_ENTRIES; i++)
	{
		AcikvRange entry;
		bool found = acikv_walk_next(walk);

		if (walk->steps == (found ? 1 : 0))
			range->to = walk->landing;
		if (!found || walk->row_id == survey->until)
			return false;
		if (acikv_walk_entry(walk, &entry) && is_dead(survey))
			survey->run.entries++;
		else
		{
			end_run(survey);
			survey->first = false;
			range->from = entry.to;
			if (survey->max_live-- == 0)
				return false;
		}
		range->to = entry.to;
	}
	return true;
}

void
acikv_survey(AcikvWalk *walk, const AcikvPlace *from, AcikvRowId until, uint64 max_live)
{
	Survey survey = {.walk = walk, .until = until, .max_live = max_live, .first = true};
	bool more = true;

	survey.run.range.to = *from;
	while (more)
	{
		CHECK_FOR_INTERRUPTS();
		survey.run.range.from = survey.run.range.to;
		more = survey_leg(&survey);
		end_run(&survey);
	}
}
