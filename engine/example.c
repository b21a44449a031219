/* Counts its own runs in a store, then lists the store.  Usage: example [FILE] */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "akv.h"

static void
check(AkvStatus status, const AkvError *error)
{
	if (status == AKV_OK)
		return;
	fprintf(stderr, "example: status %d: %s\n", (int) status, error->message);
	exit(1);
}

/* One transaction.  With several clients, abort and try again after AKV_CONFLICT. */
static void
count_run(AkvClient *client, AkvKeyspace counters)
{
	AkvSlice key = {"runs", 4};
	AkvSlice value;
	unsigned runs = 0;

	check(akv_begin(client), akv_error(client));

	AkvStatus status = akv_get(client, counters, key, &value);

	if (status == AKV_OK && value.size == sizeof runs)
		memcpy(&runs, value.data, sizeof runs);
	else if (status != AKV_NOT_FOUND)
		check(status, akv_error(client));
	runs++;
	check(akv_put(client, counters, key, (AkvSlice){&runs, sizeof runs}), akv_error(client));
	check(akv_commit(client, AKV_COMMIT_WEAK), akv_error(client));
}

static bool
print_counter(void *argument, AkvSlice key, AkvSlice value)
{
	unsigned count = 0;

	if (value.size == sizeof count)
		memcpy(&count, value.data, sizeof count);
	return fprintf(argument, "%.*s = %u\n", (int) key.size, (const char *) key.data, count) > 0;
}

static void
list(AkvClient *client, AkvKeyspace counters)
{
	AkvSlice first = {"", 0};
	AkvSlice no_end = {NULL, 0};

	check(akv_begin(client), akv_error(client));
	check(akv_getrange(client, counters, first, no_end, print_counter, stdout), akv_error(client));
	akv_abort(client);
}

int
main(int argc, char **argv)
{
	AkvConfig config = {.cache_bytes = 4 << 20};
	AkvError error = {0};
	AkvIo io;
	AkvStore *store;
	AkvClient *client;
	AkvKeyspace counters;

	check(akv_file_open(argc > 1 ? argv[1] : "example.akv", &io, &error), &error);
	check(akv_create(&config, &store, &error), &error);
	check(akv_open(store, &io, &error), &error);
	check(akv_attach(store, &io, &client, &error), &error);
	check(akv_keyspace_open(client, "counters", true, &counters), akv_error(client));

	count_run(client, counters);
	list(client, counters);

	/* The commit is visible already.  This makes it survive a crash. */
	check(akv_persist(client, NULL), akv_error(client));

	akv_detach(client);
	akv_destroy(store);
	akv_file_close(&io);
	return 0;
}
