/*
 * The accounting of every page and slot, and the list of faults that akv_verify() keeps.
 *
 * Faults are queued, since they are found inside the gate and the reporter may only run outside it.
 * A page is reported once, for the first thing found wrong with it.
 */
#ifndef AKV_PAGE_AUDIT_H
#define AKV_PAGE_AUDIT_H

#include "core/state.h"

/* One stay in the gate lists this many faults, and counts the rest. */
#define MAX_QUEUED_FAULTS 1000

typedef struct Fault
{
	AkvKeyspace keyspace;
	PageNo page;
	char message[sizeof(((AkvError *) NULL)->message)];
} Fault;

typedef struct Findings
{
	AkvClient *client;
	AkvFaultReporter report;
	void *argument;
	Fault *queue;
	uint64_t count;		/* since the queue was emptied */
	uint64_t *reported; /* bitmap of pages */
} Findings;

/* Outside the gate: gives the reporter and the host their chance to cancel. */
AkvStatus akv_ask_to_go_on(const Findings *findings);

void akv_note_fault(Findings *findings, AkvKeyspace keyspace, PageNo page, const char *format, ...)
	__attribute__((format(printf, 4, 5)));

/*
 * Takes a failure to pin a page.  Damage is noted and gives AKV_OK, and so does a page known to be
 * bad.  Anything else, such as a failed eviction, says nothing about the page and is handed back.
 */
AkvStatus akv_note_unpinnable(Findings *findings, AkvKeyspace keyspace, PageNo page,
							  AkvStatus status);

/*
 * Outside the gate.  Reads inner nodes, and the logs of sealed sets that have large values.  It
 * runs beside others, and passes over the trees and counts that they change meanwhile.  Only if it
 * finds a fault does it start again with the gate closed, to be sure.
 */
AkvStatus akv_audit(Findings *findings);

#endif
