/* See history.h. */
#include "postgres.h"

#include <unistd.h>

#include "access/htup_details.h"

#include "base/outcome.h"
#include "history.h"
#include "replay/rebuild.h"
#include "test/support/rig.h"
#include "wal/change_record.h"
#include "wal/entries.h"

#define INSIST(condition) ((condition) ? (void) 0 : (tap_note("%s", #condition), abort()))

#define TRANSACTIONS 4
#define FIRST_STAMP 100
#define KEYSPACES 2
#define KEYS 8
#define MAX_VALUE_BYTES 9000
#define MAX_EVENT_BYTES (4 * (ACIKV_ENTRY_OVERHEAD + 8 + MAX_VALUE_BYTES))

typedef enum EventKind
{
	EVENT_SET,
	EVENT_LOAD,
	EVENT_CREATE,
	EVENT_DROP,
	EVENT_CHANGE,
	EVENT_COMMIT,
	EVENT_ABORT,
	EVENT_CHECKPOINT,
	EVENT_KINDS
} EventKind;

/* The record follows. */
typedef struct Event
{
	uint8 kind;
	uint8 transaction;
	uint16 bytes;
} Event;

static Rig rig;

/* ---- In the server's place ---- */

AcikvOutcome
acikv_past_outcome(AkvStamp stamp)
{
	return stamp % 2 == 0 ? ACIKV_COMMITTED : ACIKV_ABORTED;
}

void *
palloc_extended(Size size, int flags)
{
	INSIST(size <= HISTORY_MAX_BYTES);
	return malloc(size);
}

void
pfree(void *pointer)
{
	free(pointer);
}

/* Nobody else is there to wait for. */
void
pg_usleep(long microsec)
{
	abort();
}

/* ---- Replaying ---- */

/* Reads what an output plugin would before it comes to the columns. */
static void
read_tuple(const char *data, uint32 bytes)
{
	HeapTupleHeader tuple = malloc(bytes);
	volatile char sink;

	memcpy(tuple, data, bytes);
	for (int i = 0; (tuple->t_infomask & HEAP_HASNULL) && i < HeapTupleHeaderGetNatts(tuple); i++)
		sink = att_isnull(i, tuple->t_bits);
	sink = ((const char *) tuple)[tuple->t_hoff - 1];
	(void) sink;
	free(tuple);
}

static AkvStatus
decode(AkvSlice bytes)
{
	AcikvChangeRecord record;

	if (!acikv_change_record_read(bytes, &record))
		return AKV_INVALID;

	const char *tuples = (const char *) bytes.data + sizeof(record);

	INSIST(record.action <= ACIKV_CHANGE_DELETE);
	if (record.old_bytes > 0)
		read_tuple(tuples, record.old_bytes);
	if (record.action != ACIKV_CHANGE_DELETE)
		read_tuple(tuples + record.old_bytes, record.new_bytes);
	return AKV_OK;
}

static AkvStatus
create_or_drop(AkvSlice bytes, bool create)
{
	AcikvCreateRecord record;

	if (bytes.size != (create ? sizeof(record) : sizeof(record.keyspace)))
		return AKV_INVALID;
	memcpy(&record, bytes.data, bytes.size);

	AkvStatus status = create ? akv_keyspace_recreate(rig.client, record.keyspace, record.label)
							  : akv_keyspace_drop(rig.client, record.keyspace);

	return status == AKV_NO_KEYSPACE ? AKV_OK : status;
}

static AkvStatus
checkpoint(void)
{
	AkvStatus status = acikv_rebuild_seal_all(rig.client, rig.store);

	return status != AKV_OK ? status
							: akv_persist_hosted(rig.client, &(AkvPersist){.horizon = FIRST_STAMP});
}

static AkvStatus
replay_event(Event event, AkvSlice bytes)
{
	AkvStamp stamp = FIRST_STAMP + event.transaction % TRANSACTIONS;
	EventKind kind = event.kind % EVENT_KINDS;

	switch (kind)
	{
		case EVENT_SET:
			return acikv_rebuild_set(rig.client, stamp, bytes);
		case EVENT_LOAD:
			return acikv_rebuild_load(rig.client, bytes);
		case EVENT_CREATE:
		case EVENT_DROP:
			return create_or_drop(bytes, kind == EVENT_CREATE);
		case EVENT_CHANGE:
			return decode(bytes);
		case EVENT_COMMIT:
		case EVENT_ABORT:
			return acikv_rebuild_finish(rig.client, stamp, kind == EVENT_COMMIT);
		default:
			return checkpoint();
	}
}

static AkvStatus
replay_events(const uint8_t *input, size_t size)
{
	AkvStatus status = AKV_OK;

	for (size_t at = 0; status == AKV_OK && at + sizeof(Event) <= size;)
	{
		Event event;

		memcpy(&event, input + at, sizeof(event));
		at += sizeof(event);

		/* A copy, so that the sanitizer sees a read past its end. */
		size_t bytes = Min(event.bytes, size - at);
		char *record = malloc(Max(bytes, 1));

		memcpy(record, input + at, bytes);
		status = replay_event(event, (AkvSlice){record, bytes});
		free(record);
		at += bytes;
	}
	return status;
}

static bool
abort_at_fault(void *argument, AkvKeyspace keyspace, uint32_t page, const char *fault)
{
	if (fault == NULL)
		return true;
	tap_note("%s", fault);
	abort();
}

bool
history_replay(const uint8_t *input, size_t size)
{
	rig_start(&rig, rig_tiny_config());

	AkvStatus status = replay_events(input, size);

	if (status == AKV_OK)
		status = acikv_rebuild_finish_ended(rig.client, rig.store, PG_UINT64_MAX, NULL, 0);
	if (status == AKV_OK)
		status = checkpoint();
	if (status != AKV_OK && status != AKV_INVALID)
	{
		tap_note("%s: %s", tap_status_name(status), akv_error(rig.client)->message);
		abort();
	}
	if (status == AKV_OK)
		INSIST(akv_verify(rig.client, abort_at_fault, NULL) == AKV_OK);

	/* Has the replay forget its set.  What it has persisted must be sound in any case. */
	(void) acikv_rebuild_finish_ended(rig.client, rig.store, 0, NULL, 0);
	rig_crash(&rig);
	INSIST(akv_verify(rig.client, abort_at_fault, NULL) == AKV_OK);
	rig_stop(&rig);
	return status == AKV_OK;
}

/* ---- Inventing ---- */

/* A transaction has keys of its own, so that none waits for another. */
typedef struct Author
{
	Rng *rng;
	uint8_t *at;
	AkvKeyspace keyspaces[KEYSPACES + 1]; /* the last is for loads */
	uint64 next_key;
	uint32 committed[TRANSACTIONS][KEYSPACES][KEYS]; /* the bytes that an edit can count on */
	uint32 pending[TRANSACTIONS][KEYSPACES][KEYS];
} Author;

static void
add_event(Author *author, EventKind kind, unsigned transaction, const void *record, size_t bytes)
{
	Event event = {kind, transaction, bytes};

	author->at = mempcpy(author->at, &event, sizeof(event));
	author->at = mempcpy(author->at, record, bytes);
}

static AkvSlice
some_value(Author *author)
{
	uint64 most = rng_percent(author->rng, 5) ? MAX_VALUE_BYTES : 16;

	return rig_pattern(1, rng_between(author->rng, 8, most));
}

static size_t
write_set_entry(Author *author, unsigned transaction, AcikvEntryRun *run, char *to)
{
	unsigned keyspace = rng_below(author->rng, KEYSPACES);
	unsigned key = rng_below(author->rng, KEYS);
	uint32 old_bytes = author->committed[transaction][keyspace][key];
	uint32 *new_bytes = &author->pending[transaction][keyspace][key];
	AcikvEntry entry = {.kind = rng_between(author->rng, ACIKV_ENTRY_PUT, ACIKV_ENTRY_INTERVAL),
						.mode = AKV_EXCLUSIVE,
						.keyspace = author->keyspaces[keyspace],
						.key = NUMBER(transaction * KEYS + key),
						.value = some_value(author)};
	AkvSlice next = NUMBER(transaction * KEYS + key + 1);
	AkvSlice unused = NUMBER(author->next_key++);

	if (entry.kind == ACIKV_ENTRY_INTERVAL)
		entry.value = next;
	else if (entry.kind == ACIKV_ENTRY_DELETE)
		entry.value.size = *new_bytes = 0;
	else if (entry.kind == ACIKV_ENTRY_PUT && (entry.fresh = rng_percent(author->rng, 30)))
		entry.key = unused;
	else if (entry.kind != ACIKV_ENTRY_LOCK)
	{
		*new_bytes = entry.value.size;
		entry.kind = ACIKV_ENTRY_PUT;
		if (old_bytes > 0)
			acikv_entry_shorten(&entry, (AkvSlice){entry.value.data, Min(old_bytes, 6)});
	}
	return acikv_entry_write(run, &entry, to);
}

static size_t
write_load_entry(Author *author, AcikvEntryRun *run, char *to)
{
	AcikvEntry entry = {.kind = ACIKV_ENTRY_PUT,
						.mode = AKV_EXCLUSIVE,
						.keyspace = author->keyspaces[KEYSPACES],
						.stamp = rng_below(author->rng, 2 * FIRST_STAMP),
						.key = NUMBER(author->next_key++),
						.value = some_value(author)};

	return acikv_entry_write(run, &entry, to);
}

static void
add_entries(Author *author, EventKind kind, unsigned transaction)
{
	static char record[MAX_EVENT_BYTES];
	AcikvEntryRun run = {0};
	size_t bytes = 0;

	for (uint64 left = rng_between(author->rng, 1, 4); left > 0; left--)
		bytes += kind == EVENT_SET ? write_set_entry(author, transaction, &run, record + bytes)
								   : write_load_entry(author, &run, record + bytes);
	add_event(author, kind, transaction, record, bytes);
}

static void
add_change(Author *author)
{
	HeapTupleHeaderData header = {.t_infomask2 = 3, .t_infomask = HEAP_HASNULL, .t_hoff = 24};
	AcikvChangeRecord change = {.action = rng_below(author->rng, ACIKV_CHANGE_DELETE + 1)};
	char record[sizeof(change) + 2 * sizeof(header)];

	change.old_bytes = change.action != ACIKV_CHANGE_INSERT ? sizeof(header) : 0;
	change.new_bytes = change.action != ACIKV_CHANGE_DELETE ? sizeof(header) : 0;
	memcpy(mempcpy(mempcpy(record, &change, sizeof(change)), &header, sizeof(header)), &header,
		   sizeof(header));
	add_event(author, EVENT_CHANGE, 0, record,
			  sizeof(change) + change.old_bytes + change.new_bytes);
}

static void
add_create(Author *author, unsigned number)
{
	AcikvCreateRecord record = {.keyspace = author->keyspaces[number]};

	add_event(author, EVENT_CREATE, 0, &record, sizeof(record));
}

static void
add_end(Author *author, unsigned transaction, bool committed)
{
	void *before = author->committed[transaction];
	void *after = author->pending[transaction];

	memcpy(committed ? before : after, committed ? after : before, sizeof(author->pending[0]));
	add_event(author, committed ? EVENT_COMMIT : EVENT_ABORT, transaction, "", 0);
}

static void
add_any(Author *author)
{
	unsigned transaction = rng_below(author->rng, TRANSACTIONS);
	unsigned dice = rng_below(author->rng, 100);

	if (dice < 60)
		add_entries(author, dice < 52 ? EVENT_SET : EVENT_LOAD, transaction);
	else if (dice < 88)
		add_end(author, transaction, dice < 84);
	else if (dice < 93)
		add_change(author);
	else if (dice < 99)
		add_event(author, EVENT_CHECKPOINT, 0, "", 0);
	else
		add_event(author, EVENT_DROP, 0, &author->keyspaces[transaction % KEYSPACES],
				  sizeof(AkvKeyspace));
}

size_t
history_invent(Rng *rng, uint8_t *input)
{
	Author author = {.rng = rng, .at = input, .next_key = TRANSACTIONS * KEYS + 1};

	for (unsigned i = 0; i <= KEYSPACES; i++)
	{
		author.keyspaces[i] = (AkvKeyspace) (i + 2) << 24 | (i + 1);
		add_create(&author, i);
	}
	for (uint64 left = rng_between(rng, 5, 40);
		 left > 0 && author.at + sizeof(Event) + MAX_EVENT_BYTES <= input + HISTORY_MAX_BYTES;
		 left--)
		add_any(&author);
	return author.at - input;
}
