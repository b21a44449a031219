/* The benchmark's command line. */
#ifndef BENCH_OPTIONS_H
#define BENCH_OPTIONS_H

#include <stdbool.h>
#include <stdint.h>

/* The lists are names separated by commas. */
typedef struct Options
{
	const char *parts;
	const char *peers;
	const char *workloads;
	const char *threads;
	const char *folder;
	uint64_t records;
	int rounds;
	double seconds;
	double write_seconds;
	bool full;
} Options;

Options parse_options(int argc, char **argv);

bool list_has(const char *list, const char *name);

#endif
