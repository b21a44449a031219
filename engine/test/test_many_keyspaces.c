/* On a full disk, commits that were accepted have their room, however many keyspaces they touch. */
#include "support/drive.h"
#include "support/hosted.h"

#define OLD_BYTES 3950 /* two fill a leaf */

typedef struct Shape
{
	const char *name;
	uint32_t keyspaces;
	uint32_t stride;  /* between those that are written */
	uint32_t records; /* that each of those has, from key 0 on */
	uint64_t key;
	size_t bytes; /* 0 to delete the key */
	uint32_t per_commit;
	size_t cache_bytes;
	size_t free_bytes;
	bool reconnects; /* for each commit */
} Shape;

static Drive *drive;
static AkvStore *store;
static AkvClient *client;

static void
open_store(const Shape *shape)
{
	AkvConfig config = {.cache_bytes = shape->cache_bytes, .max_keyspaces = shape->keyspaces};

	CHECK_OK(akv_create(&config, &store, NULL));
	CHECK_OK(akv_open(store, &drive->io, NULL));
	CHECK_OK(akv_attach(store, &drive->io, &client, NULL));
}

static void
close_store(void)
{
	akv_detach(client);
	akv_destroy(store);
}

static AkvStatus
write_one(AkvKeyspace keyspace, uint64_t key, size_t bytes)
{
	return bytes > 0 ? akv_put(client, keyspace, NUMBER(key), rig_pattern(key, bytes))
					 : akv_delete(client, keyspace, NUMBER(key));
}

/* Returns how many keyspaces are written, which is fewer than all if the disk is full. */
static uint32_t
write_each(const Shape *shape, const AkvKeyspace *ids, uint64_t key, size_t bytes)
{
	uint32_t done = 0;

	for (; done < shape->keyspaces / shape->stride; done += shape->per_commit)
	{
		if (shape->reconnects)
		{
			akv_detach(client);
			CHECK_OK(akv_attach(store, &drive->io, &client, NULL));
		}

		AkvStatus status = akv_begin(client);

		for (uint32_t i = done; status == AKV_OK && i < done + shape->per_commit; i++)
			status = write_one(ids[(size_t) i * shape->stride], key, bytes);
		if (status == AKV_OK)
			status = akv_commit(client, AKV_COMMIT_WEAK);
		if (status == AKV_OK)
			continue;
		CHECK_STATUS(status, AKV_NO_SPACE);
		akv_abort(client);
		break;
	}
	return done;
}

/* Leaves no more free slots than the store insists on. */
static void
fill_the_file(AkvKeyspace keyspace)
{
	AkvStatus status = AKV_OK;

	CHECK_OK(akv_persist(client, NULL));
	drive->capacity = drive_size(drive);
	for (uint64_t key = 100; status == AKV_OK; key++)
	{
		CHECK_OK(akv_begin(client));
		status = akv_put(client, keyspace, NUMBER(key), rig_pattern(key, 32 * KB));
		if (status == AKV_OK)
			status = akv_commit(client, AKV_COMMIT_GROUP);
	}
	CHECK_STATUS(status, AKV_NO_SPACE);
	akv_abort(client);
}

static void
write_on_a_full_disk(const void *argument)
{
	static AkvKeyspace ids[64000];
	const Shape *shape = argument;

	drive = drive_create(1);
	open_store(shape);
	for (uint32_t i = 0; i < shape->keyspaces; i++)
		CHECK_OK(akv_keyspace_create(client, (uint8_t[AKV_MAX_NAME_BYTES]){0}, &ids[i]));
	for (uint64_t key = 0; key < shape->records; key++)
		(void) write_each(shape, ids, key, OLD_BYTES);
	fill_the_file(ids[1]);
	drive->capacity += shape->free_bytes;

	uint32_t written = write_each(shape, ids, shape->key, shape->bytes);

	CHECK(written < shape->keyspaces / shape->stride);
	CHECK_OK(akv_persist(client, NULL));
	close_store();
	open_store(shape);
	CHECK_OK(akv_begin(client));
	for (uint32_t i = 0; i < written; i++)
	{
		AkvSlice value = {0};

		CHECK_EQ(akv_get(client, ids[(size_t) i * shape->stride], NUMBER(shape->key), &value),
				 shape->bytes > 0 ? AKV_OK : AKV_NOT_FOUND);
		CHECK_EQ(value.size, shape->bytes);
	}
	close_store();
	drive_free(drive);
}

int
main(void)
{
	static const Shape shapes[] = {
		{"first records, in one commit", 1000, 1, 0, 0, 300, 1000, 64 * MB, 3 * MB, false},
		{"first records, one to a commit", 1000, 1, 0, 0, 300, 1, 64 * MB, 3 * MB, false},
		{"first records, in a small cache", 1000, 1, 0, 0, 300, 1, 1 * MB, 3 * MB, false},
		{"first records, one to a client", 1000, 1, 0, 0, 300, 1, 64 * MB, 1 * MB, true},
		{"roots that split", 1000, 1, 2, 2, 300, 1, 64 * MB, 14 * MB, false},
		{"deletes all over the directory", 64000, 128, 1, 0, 0, 1, 64 * MB, 1 * MB, false}};

	for (size_t i = 0; i < LENGTH(shapes); i++)
		tap_run_with(shapes[i].name, write_on_a_full_disk, &shapes[i]);
	return tap_done();
}
