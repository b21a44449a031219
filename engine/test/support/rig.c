/* A store on a file in memory: see rig.h. */
#include "rig.h"

#include <inttypes.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static const AkvIo *
file_for(void *context, RigCall call)
{
	const Rig *rig = context;

	if (rig->before_io)
		rig->before_io(call);
	return &rig->file;
}

static int64_t
watched_read(void *context, void *buffer, size_t bytes, uint64_t offset)
{
	const AkvIo *file = file_for(context, RIG_READ);

	return file->read(file->context, buffer, bytes, offset);
}

static int64_t
watched_write(void *context, const void *buffer, size_t bytes, uint64_t offset)
{
	const AkvIo *file = file_for(context, RIG_WRITE);

	return file->write(file->context, buffer, bytes, offset);
}

static int
watched_sync(void *context)
{
	const AkvIo *file = file_for(context, RIG_SYNC);

	return file->sync(file->context);
}

static int
plain_resize(void *context, uint64_t bytes)
{
	const Rig *rig = context;

	return rig->file.resize(rig->file.context, bytes);
}

static int64_t
plain_size(void *context)
{
	const Rig *rig = context;

	return rig->file.size(rig->file.context);
}

AkvConfig
rig_tiny_config(void)
{
	return (AkvConfig){.cache_bytes = 1,
					   .skip_list_bytes = 32 * KB,
					   .max_store_bytes = 1024 * MB,
					   .max_clients = 8,
					   .max_keyspaces = 64};
}

void
rig_start_file(Rig *rig)
{
	*rig = (Rig){.descriptor = memfd_create("store", 0),
				 .io = {rig, watched_read, watched_write, watched_sync, plain_resize, plain_size}};
	CHECK(rig->descriptor >= 0);
	akv_file_wrap(rig->descriptor, &rig->file);
}

static void
open_store(Rig *rig)
{
	AkvError error;

	if (akv_create_hosted(&rig->config, RIG_LEFT_SETS, &rig->store, &error) != AKV_OK ||
		akv_open(rig->store, &rig->io, &error) != AKV_OK)
		FAIL("could not open the store: %s", error.message);
	rig->client = rig_attach(rig);
}

void
rig_start(Rig *rig, AkvConfig config)
{
	rig_start_file(rig);
	rig->config = config;
	open_store(rig);
	CHECK_OK(akv_keyspace_open(rig->client, "main", true, &rig->keyspace));
	CHECK_OK(akv_persist(rig->client, NULL));
}

void
rig_start_copy(Rig *rig, const Rig *source)
{
	char block[64 * KB];
	ssize_t bytes;

	rig_start_file(rig);
	rig->config = source->config;
	rig->keyspace = source->keyspace;
	for (off_t at = 0; (bytes = pread(source->descriptor, block, sizeof block, at)) > 0;
		 at += bytes)
		CHECK_EQ(write(rig->descriptor, block, (size_t) bytes), bytes);
	open_store(rig);
}

void
rig_crash(Rig *rig)
{
	akv_detach(rig->client);
	akv_destroy(rig->store);
	open_store(rig);
}

void
rig_stop(Rig *rig)
{
	rig_verify(rig->client);
	akv_detach(rig->client);
	akv_destroy(rig->store);
	close(rig->descriptor);
}

AkvClient *
rig_attach(Rig *rig)
{
	AkvClient *client;
	AkvError error;

	CHECK_OK(akv_attach(rig->store, &rig->io, &client, &error));
	return client;
}

AkvStats
rig_stats(const Rig *rig)
{
	AkvStats stats;

	akv_stats(rig->store, &stats);
	return stats;
}

AkvKeyspaceInfo
rig_info(const Rig *rig)
{
	AkvKeyspaceInfo info;

	CHECK(akv_keyspace_info(rig->store, rig->keyspace, &info));
	return info;
}

uint64_t
rig_file_bytes(const Rig *rig)
{
	return (uint64_t) rig->file.size(rig->file.context);
}

static bool
refuse_fault(void *argument, AkvKeyspace keyspace, uint32_t page, const char *message)
{
	if (message)
		FAIL("keyspace %" PRIu64 ", page %u: %s", keyspace, page, message);
	return true;
}

void
rig_verify(AkvClient *client)
{
	CHECK_OK(akv_verify(client, refuse_fault, NULL));
}

uint64_t
rig_number(AkvSlice slice)
{
	uint64_t number;

	CHECK(slice.size >= sizeof number);
	memcpy(&number, slice.data, sizeof number);
	return be64toh(number);
}

static AkvSlice
make_pattern(char *buffer, uint64_t number, size_t bytes)
{
	Rng rng = {number + bytes};

	CHECK(bytes >= sizeof number && bytes <= RIG_MAX_PATTERN_BYTES);
	memcpy(buffer, NUMBER(number).data, sizeof number);
	rng_fill(&rng, buffer + sizeof number, bytes - sizeof number);
	return (AkvSlice){buffer, bytes};
}

AkvSlice
rig_pattern(uint64_t number, size_t bytes)
{
	static _Thread_local char buffer[RIG_MAX_PATTERN_BYTES];

	return make_pattern(buffer, number, bytes);
}

uint64_t
rig_pattern_number(AkvSlice value)
{
	static _Thread_local char buffer[RIG_MAX_PATTERN_BYTES];
	uint64_t number = rig_number(value);

	if (!slice_equal(value, make_pattern(buffer, number, value.size)))
		FAIL("a value of %zu bytes is torn", value.size);
	return number;
}

void
rig_set(const Rig *rig, AkvClient *client, const char *key, const char *text)
{
	CHECK_OK(akv_begin(client));
	if (text)
		CHECK_OK(akv_put(client, rig->keyspace, TEXT(key), TEXT(text)));
	else
		CHECK_OK(akv_delete(client, rig->keyspace, TEXT(key)));
	CHECK_OK(akv_commit(client, AKV_COMMIT_WEAK));
}

void
rig_expect(const Rig *rig, AkvClient *client, const char *key, const char *text)
{
	AkvSlice value;

	CHECK_OK(akv_begin(client));
	CHECK_STATUS(akv_get(client, rig->keyspace, TEXT(key), &value), text ? AKV_OK : AKV_NOT_FOUND);
	if (text && !slice_equal(value, TEXT(text)))
		FAIL("%s is '%.*s', not '%s'", key, (int) value.size, (const char *) value.data, text);
	akv_abort(client);
}

void
rig_fill(const Rig *rig, uint64_t first, uint64_t end, uint64_t round, size_t bytes)
{
	for (uint64_t n = first; n < end;)
	{
		CHECK_OK(akv_begin(rig->client));
		for (unsigned batch = 0; batch < 50 && n < end; batch++, n++)
		{
			if (bytes == 0)
				CHECK_OK(akv_delete(rig->client, rig->keyspace, NUMBER(n)));
			else
				CHECK_OK(akv_put(rig->client, rig->keyspace, NUMBER(n),
								 rig_pattern(round << 32 | n, bytes)));
		}
		CHECK_OK(akv_commit(rig->client, AKV_COMMIT_WEAK));
	}
}

static bool
expect_next(void *argument, AkvSlice key, AkvSlice value)
{
	uint64_t *want = argument;

	CHECK_EQ(rig_number(key), (uint32_t) *want);
	CHECK_EQ(rig_pattern_number(value), (*want)++);
	return true;
}

void
rig_expect_filled(const Rig *rig, uint64_t first, uint64_t end, uint64_t round)
{
	uint64_t want = round << 32 | first;

	CHECK_OK(akv_begin(rig->client));
	CHECK_OK(
		akv_getrange(rig->client, rig->keyspace, SLICE_EMPTY, SLICE_NO_END, expect_next, &want));
	akv_abort(rig->client);
	CHECK_EQ((uint32_t) want, end);
}
