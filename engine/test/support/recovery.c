/* Recovers a workload's store, and checks it against the pasts: see workload.h. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "core/state.h"
#include "past.h"
#include "tap.h"

#define KB ((size_t) 1024)

static _Thread_local char complaint[400];

#define COMPLAIN(...) (snprintf(complaint, sizeof complaint, __VA_ARGS__), complaint)

/*
 * Gives the one store that all brief checks use, as it was when created: zeros but for its header.
 * Page faults in a new mapping would take most of a check's time.
 */
static AkvStore *
recycled_store(const AkvConfig *config)
{
	static const char zeros[4 * KB];
	static AkvStore *store;
	static AkvStore header;

	if (store == NULL)
	{
		CHECK_OK(akv_create_hosted(config, WORKLOAD_MAX_SEALED, &store, NULL));
		header = *store;
	}
	for (char *at = (char *) store; at < (char *) store + header.region.used; at += sizeof zeros)
		if (memcmp(at, zeros, sizeof zeros) != 0)
			memset(at, 0, sizeof zeros);
	*store = header;
	return store;
}

void
workload_close(Workload *workload)
{
	for (size_t i = 0; i < LENGTH(workload->clients); i++)
	{
		if (workload->clients[i])
			akv_detach(workload->clients[i]);
		workload->clients[i] = NULL;
	}
	if (!workload->brief)
		akv_destroy(workload->store);
	workload->store = NULL;
}

/* The configuration is no part of the file, so each opening draws its own. */
static AkvStatus
open_store(Workload *workload, AkvError *error)
{
	static const size_t cache_sizes[] = {64 * KB, 256 * KB, 512 * KB, 4096 * KB};
	AkvConfig config = {.cache_bytes = cache_sizes[rng_below(&workload->rng, LENGTH(cache_sizes))],
						.skip_list_bytes = rng_percent(&workload->rng, 70) ? 32 * KB : 256 * KB,
						.max_store_bytes = 128 * KB * KB,
						.max_clients = LENGTH(workload->clients),
						.max_keyspaces = 64};

	workload_close(workload);
	if (workload->brief)
	{
		config.cache_bytes = 256 * KB;
		config.skip_list_bytes = 32 * KB;
		workload->store = recycled_store(&config);
	}
	else
		CHECK_OK(akv_create_hosted(&config, WORKLOAD_MAX_SEALED, &workload->store, error));
	return akv_open(workload->store, &workload->drive->io, error);
}

static const char *
sealed_sets_differ(Workload *workload)
{
	uint32_t left = akv_left_count(workload->store);
	AkvStamp stamp;

	if (left != workload->now.sealed_count)
		return COMPLAIN("%u sealed sets came back, not %zu", left, workload->now.sealed_count);
	for (uint32_t position = 0; akv_next_left(workload->store, &position, &stamp);)
		if (!past_sealed_set(&workload->now, stamp))
			return COMPLAIN("set %" PRIu64 " came back but was not sealed", stamp);
	return NULL;
}

const char *
workload_recover(Workload *workload)
{
	AkvError error;
	AkvIdentity identity;
	uint64_t serial;

	for (uint64_t faults = workload->drive->faults; open_store(workload, &error) != AKV_OK;)
	{
		if (faults == workload->drive->faults || error.status == AKV_CORRUPT)
			return COMPLAIN("akv_open gave %s: %s", tap_status_name(error.status), error.message);
		faults = workload->drive->faults;
		workload->failures++;
	}
	for (size_t i = 0; i < LENGTH(workload->clients); i++)
		CHECK_OK(akv_attach(workload->store, &workload->drive->io, &workload->clients[i], &error));
	workload->client = workload->clients[0];

	akv_identity(workload->store, &identity);
	memcpy(&serial, identity.host, sizeof serial);
	for (workload->recovered = 0; workload->pasts[workload->recovered].serial != serial;)
		if (++workload->recovered == workload->past_count)
			return COMPLAIN("persist %" PRIu64 " came back, but %" PRIu64 " was durable", serial,
							workload->pasts[0].serial);
	past_keep_only(workload, workload->recovered);
	past_copy(&workload->now, &workload->pasts[0]);
	return sealed_sets_differ(workload);
}

static bool
keep_first_fault(void *argument, AkvKeyspace keyspace, uint32_t page, const char *message)
{
	if (message)
		*(const char **) argument =
			COMPLAIN("keyspace %" PRIu64 ", page %u: %s", keyspace, page, message);
	return message == NULL;
}

const char *
workload_first_fault(AkvClient *client)
{
	const char *fault = NULL;
	AkvStatus status = akv_verify(client, keep_first_fault, (void *) &fault);

	if (fault || status == AKV_OK)
		return fault;
	return COMPLAIN("akv_verify gave %s: %s", tap_status_name(status), akv_error(client)->message);
}

const char *
workload_check(Workload *workload)
{
	const char *fault = workload_first_fault(workload->client);

	while (!fault && workload->now.sealed_count > 0)
	{
		AkvStamp stamp = workload->now.sealed[0].stamp;
		bool committed = rng_percent(&workload->rng, 75);

		if (akv_settle(workload->client, stamp, committed) != AKV_OK)
			return COMPLAIN("akv_settle failed: %s", akv_error(workload->client)->message);
		past_end_sealed(workload, stamp, committed);
	}
	return fault ? fault : model_differs(&workload->now.model, workload->store, workload->client);
}

const char *
workload_check_power_cut(const Workload *workload, uint64_t seed, size_t *recovered)
{
	Rng rng = {seed};
	Drive *drive = drive_after_power_cut(workload->drive, &rng);
	Workload *after = workload_after(workload, drive, rng_next(&rng));

	after->brief = true;

	const char *problem = workload_recover(after);

	if (!problem)
		problem = workload_check(after);
	if (recovered)
		*recovered = after->recovered;
	workload_free(after);
	return problem;
}
