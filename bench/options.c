/* Parses and checks the benchmark's command line. */
#include "options.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util.h"

#define PARTS "ycsb,threads,small-cache,interval,group,recovery"
#define PEERS "lmdb,bdb,sqlite,leveldb,rocksdb,kyoto"
#define WORKLOADS "read,range,read95,read50,write,rmw,resize,insert"

static const char usage[] =
	"usage: bench [OPTION]...\n"
	"Measures acikv beside its peers.  Prints CSV, and its progress on standard error.\n"
	"  --parts=LIST        " PARTS "\n"
	"  --peers=LIST        " PEERS ", or none\n"
	"  --workloads=LIST    " WORKLOADS "\n"
	"  --threads=LIST      of 2,4,8,16,32,64, for the part `threads` (2,4)\n"
	"  --records=N         in each store (2000000; the paper has 20000000)\n"
	"  --rounds=N          for acikv and the best peer (3)\n"
	"  --seconds=S         of a peer's run, and of a run that only reads (1)\n"
	"  --write-seconds=S   of a run in which acikv writes (11)\n"
	"  --full              every side, workload and thread count in every round, for the whole "
	"time\n"
	"  --folder=PATH       an empty folder for the stores (.)\n";

bool
list_has(const char *list, const char *name)
{
	size_t length = strlen(name);

	for (const char *item = list;; item++)
	{
		size_t item_length = strcspn(item, ",");

		if (item_length == length && strncmp(item, name, length) == 0)
			return true;
		item += item_length;
		if (*item == '\0')
			return false;
	}
}

static const char *
list_of(const char *known)
{
	char *copy = format_text("%s", optarg);

	for (char *rest = copy; rest != NULL;)
	{
		const char *item = strsep(&rest, ",");

		if (!list_has(known, item))
			fail("\"%s\" is not one of %s", item, known);
	}
	free(copy);
	return optarg;
}

static double
number_from(double least, double most)
{
	char *end;
	double number = strtod(optarg, &end);

	if (*end != '\0' || !(number >= least && number <= most))
		fail("\"%s\" is not a number from %g to %g", optarg, least, most);
	return number;
}

static void
apply(Options *options, int letter)
{
	switch (letter)
	{
		case 'p':
			options->parts = list_of(PARTS);
			break;
		case 'e':
			options->peers = list_of(PEERS ",none");
			break;
		case 'w':
			options->workloads = list_of(WORKLOADS);
			break;
		case 't':
			options->threads = list_of("2,4,8,16,32,64");
			break;
		case 'n':
			options->records = (uint64_t) number_from(1000, 1e9);
			break;
		case 'r':
			options->rounds = (int) number_from(1, 1000);
			break;
		case 's':
			options->seconds = number_from(0.01, 86400);
			break;
		case 'S':
			options->write_seconds = number_from(0.01, 86400);
			break;
		case 'a':
			options->full = true;
			break;
		case 'f':
			options->folder = optarg;
			break;
		default:
			fputs(usage, stderr);
			exit(letter == 'h' ? 0 : 2);
	}
}

Options
parse_options(int argc, char **argv)
{
	static const struct option known[] = {
		{"parts", required_argument, NULL, 'p'},
		{"peers", required_argument, NULL, 'e'},
		{"workloads", required_argument, NULL, 'w'},
		{"threads", required_argument, NULL, 't'},
		{"records", required_argument, NULL, 'n'},
		{"rounds", required_argument, NULL, 'r'},
		{"seconds", required_argument, NULL, 's'},
		{"write-seconds", required_argument, NULL, 'S'},
		{"full", no_argument, NULL, 'a'},
		{"folder", required_argument, NULL, 'f'},
		{"help", no_argument, NULL, 'h'},
		{0},
	};
	Options options = {
		.parts = PARTS,
		.peers = PEERS,
		.workloads = WORKLOADS,
		.threads = "2,4",
		.folder = ".",
		.records = 2000000,
		.rounds = 3,
		.seconds = 1,
		.write_seconds = 11,
	};

	for (int letter; (letter = getopt_long(argc, argv, "", known, NULL)) != -1;)
		apply(&options, letter);
	if (optind < argc)
		fail("unexpected argument \"%s\"; see --help", argv[optind]);
	return options;
}
