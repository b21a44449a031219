/* Short forms of the host's calls: see hosted.h. */
#include "hosted.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

AkvWrite
hosted_lock(const Rig *rig, const char *key, AkvLockMode mode)
{
	return (AkvWrite){
		.keyspace = rig->keyspace, .key = TEXT(key), .action = AKV_LOCK, .mode = mode};
}

AkvWrite
hosted_change(const Rig *rig, const char *key, const char *text)
{
	AkvWrite write = hosted_lock(rig, key, AKV_EXCLUSIVE);

	write.action = text ? AKV_PUT : AKV_DELETE;
	if (text)
		write.value = TEXT(text);
	return write;
}

AkvStatus
hosted_try(AkvClient *client, AkvWrite write)
{
	AkvLockReport report;

	return akv_write(client, &write, &report);
}

void
hosted_start(const Rig *rig, AkvClient *client, AkvStamp stamp, const char *key, const char *text)
{
	CHECK_OK(akv_begin_stamped(client, stamp));
	CHECK_OK(hosted_try(client, hosted_change(rig, key, text)));
}

void
hosted_commit(const Rig *rig, AkvStamp stamp, const char *key, const char *text)
{
	hosted_start(rig, rig->client, stamp, key, text);
	CHECK_OK(akv_publish(rig->client));
	CHECK_OK(akv_finish(rig->client, true));
}

void
hosted_persist(AkvClient *client, AkvStamp horizon)
{
	AkvPersist persist = {.horizon = horizon};

	CHECK_OK(akv_persist_hosted(client, &persist));
}

unsigned
hosted_take_all(void *argument, AkvSlice key, const AkvVersion *version)
{
	return AKV_TAKE | AKV_OLDER;
}

AkvSlice
hosted_key(const AkvBatch *batch, uint32_t row)
{
	return (AkvSlice){batch->bytes + batch->rows[row].key_offset, batch->rows[row].key_size};
}

AkvSlice
hosted_value(const AkvBatch *batch, uint32_t row)
{
	return (AkvSlice){batch->bytes + batch->rows[row].value_offset, batch->rows[row].value_size};
}

const char *
hosted_describe(const AkvBatch *batch)
{
	static const char letters[] = "dpoucl"; /* in the order of the flags' bits */
	static _Thread_local char text[400];
	FILE *out = fmemopen(text, sizeof text, "w");

	CHECK(out != NULL);
	text[0] = '\0';
	for (uint32_t row = 0; row < batch->count; row++)
	{
		AkvVersion version = batch->rows[row].version;
		AkvSlice value = hosted_value(batch, row);

		fprintf(out, "%s%" PRIu64, row ? " " : "", version.stamp);
		for (unsigned bit = 0; letters[bit]; bit++)
			if (version.flags & (1U << bit))
				fputc(letters[bit], out);
		fprintf(out, "=%.*s", (int) value.size, (const char *) value.data);
	}
	fclose(out);
	return text;
}

void
hosted_check_versions(const char *file, int line, const Rig *rig, const char *key, const char *want)
{
	AkvView view = {.judge = hosted_take_all, .all_pending = true};
	AkvBatch batch = {0};

	CHECK_OK(akv_read(rig->client, rig->keyspace, &view, TEXT(key), &batch));

	const char *got = hosted_describe(&batch);

	if (strcmp(got, want) != 0)
		tap_fail(file, line, "%s has '%s', not '%s'", key, got, want);
	akv_batch_free(&batch);
}
