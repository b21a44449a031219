/* Runs jobs side by side on one store, as threads or as forked processes. */
#ifndef AKV_TEST_CREW_H
#define AKV_TEST_CREW_H

#include "rig.h"

typedef struct CrewMember
{
	Rig *rig;
	AkvClient *client;
	AkvKeyspace keyspace;
	Rng rng;
	unsigned index; /* among the members of its job */
	unsigned step;	/* steps done so far */
} CrewMember;

typedef struct CrewJob
{
	bool (*step)(CrewMember *member); /* false if it met a conflict and must be repeated */
	unsigned members;
	unsigned steps; /* for each member; 0 to go on, with pauses, until the other jobs end */
} CrewJob;

/* Zeroed memory that forked children share.  It lasts until the test ends. */
void *crew_shared(size_t bytes);

/* Uses processes if the rig's configuration allows them.  The list ends with a NULL step. */
void crew_run(Rig *rig, const CrewJob *jobs);

/* Now and then lets others run, so that two cores see more orders of events. */
void crew_dawdle(CrewMember *member);

/* Runs a test twice.  It gets a tiny configuration, for threads and then for processes. */
#define RUN_BOTH_WAYS(test) crew_run_both_ways(#test, test)
void crew_run_both_ways(const char *name, void (*test)(AkvConfig config));

#endif
