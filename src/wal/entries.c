/* See entries.h. */
#include <string.h>

#include "wal/entries.h"

/* An entry's first byte. */
#define KIND_MASK 0x07
#define MODE_SHIFT 3
#define MODE_MASK 0x03
#define IS_FRESH 0x20
#define HAS_KEYSPACE 0x40
#define HAS_STAMP 0x80

/* Numbers go seven bits to a byte, lowest first. */
#define NUMBER_BITS 7
#define NUMBER_GOES_ON 0x80

#define MIN_KEPT_BYTES 4

/* A keyspace id is two small numbers, and is shorter written as those. */
#define PLACE_BITS 24
#define PLACE_MASK ((UINT64_C(1) << PLACE_BITS) - 1)

void
acikv_entry_shorten(AcikvEntry *entry, AkvSlice old)
{
	const char *was = old.data;
	const char *is = entry->value.data;
	size_t size = entry->value.size;
	size_t common = size < old.size ? size : old.size;
	size_t head = 0;
	size_t tail = 0;

	while (head < common && was[head] == is[head])
		head++;
	while (head + tail < common && was[old.size - 1 - tail] == is[size - 1 - tail])
		tail++;
	if (head + tail < MIN_KEPT_BYTES)
		return;
	entry->kind = ACIKV_ENTRY_EDIT;
	entry->head_bytes = (uint32_t) head;
	entry->tail_bytes = (uint32_t) tail;
	entry->value = (AkvSlice){is + head, size - head - tail};
}

static char *
append(char *to, const void *from, size_t bytes)
{
	if (bytes > 0)
		memcpy(to, from, bytes);
	return to + bytes;
}

void
acikv_entry_expand(const AcikvEntry *entry, AkvSlice old, char *to)
{
	to = append(to, old.data, entry->head_bytes);
	to = append(to, entry->value.data, entry->value.size);
	append(to, (const char *) old.data + old.size - entry->tail_bytes, entry->tail_bytes);
}

/* ---- Writing ---- */

static char *
write_number(char *to, uint64_t number)
{
	for (; number >= NUMBER_GOES_ON; number >>= NUMBER_BITS)
		*to++ = (char) (number | NUMBER_GOES_ON);
	*to++ = (char) number;
	return to;
}

static char *
write_slice(char *to, AkvSlice slice)
{
	return append(write_number(to, slice.size), slice.data, slice.size);
}

size_t
acikv_entry_write(AcikvEntryRun *run, const AcikvEntry *entry, char *to)
{
	unsigned first = entry->kind | (entry->mode - AKV_KEY_SHARE) << MODE_SHIFT |
					 (entry->fresh ? IS_FRESH : 0) |
					 (entry->keyspace != run->keyspace ? HAS_KEYSPACE : 0) |
					 (entry->stamp != run->stamp ? HAS_STAMP : 0);
	char *at = to;

	*at++ = (char) first;
	if (first & HAS_KEYSPACE)
		at = write_number(write_number(at, entry->keyspace >> PLACE_BITS),
						  entry->keyspace & PLACE_MASK);
	if (first & HAS_STAMP)
		at = write_number(at, entry->stamp);
	at = write_slice(at, entry->key);
	if (entry->kind == ACIKV_ENTRY_EDIT)
		at = write_number(write_number(at, entry->head_bytes), entry->tail_bytes);
	if (entry->kind != ACIKV_ENTRY_LOCK)
		at = write_slice(at, entry->value);
	*run = (AcikvEntryRun){entry->keyspace, entry->stamp};
	return (size_t) (at - to);
}

/* ---- Reading ---- */

static AkvSlice
take(AkvSlice *bytes, size_t size)
{
	AkvSlice front = {bytes->data, size};

	*bytes = (AkvSlice){(const char *) bytes->data + size, bytes->size - size};
	return front;
}

static bool
read_number(AkvSlice *bytes, uint64_t most, uint64_t *number)
{
	*number = 0;
	for (unsigned shift = 0; shift < 64 && bytes->size > 0; shift += NUMBER_BITS)
	{
		uint8_t byte = *(const uint8_t *) take(bytes, 1).data;

		*number |= (uint64_t) (byte & ~NUMBER_GOES_ON) << shift;
		if (!(byte & NUMBER_GOES_ON))
			return *number <= most;
	}
	return false;
}

static bool
read_keyspace(AkvSlice *bytes, AkvKeyspace *keyspace)
{
	uint64_t serial;
	uint64_t place;

	if (!read_number(bytes, UINT64_MAX >> PLACE_BITS, &serial) ||
		!read_number(bytes, PLACE_MASK, &place))
		return false;
	*keyspace = serial << PLACE_BITS | place;
	return true;
}

static bool
read_slice(AkvSlice *bytes, size_t most, AkvSlice *slice)
{
	uint64_t size;

	if (!read_number(bytes, most, &size) || size > bytes->size)
		return false;
	*slice = take(bytes, size);
	return true;
}

static bool
read_kept_bytes(AkvSlice *bytes, AcikvEntry *entry)
{
	uint64_t head;
	uint64_t tail;

	if (!read_number(bytes, AKV_MAX_VALUE_BYTES, &head) ||
		!read_number(bytes, AKV_MAX_VALUE_BYTES - head, &tail))
		return false;
	entry->head_bytes = (uint32_t) head;
	entry->tail_bytes = (uint32_t) tail;
	return true;
}

bool
acikv_entry_read(AcikvEntryRun *run, AkvSlice *bytes, AcikvEntry *entry)
{
	unsigned first = bytes->size > 0 ? *(const uint8_t *) take(bytes, 1).data : 0;

	*entry = (AcikvEntry){.kind = first & KIND_MASK,
						  .mode = AKV_KEY_SHARE + (first >> MODE_SHIFT & MODE_MASK),
						  .fresh = (first & IS_FRESH) != 0};
	if (entry->kind < ACIKV_ENTRY_PUT || entry->kind > ACIKV_ENTRY_INTERVAL ||
		((first & HAS_KEYSPACE) && !read_keyspace(bytes, &run->keyspace)) ||
		((first & HAS_STAMP) && !read_number(bytes, UINT64_MAX, &run->stamp)) ||
		!read_slice(bytes, AKV_MAX_KEY_BYTES, &entry->key) ||
		(entry->kind == ACIKV_ENTRY_EDIT && !read_kept_bytes(bytes, entry)))
		return false;
	entry->keyspace = run->keyspace;
	entry->stamp = run->stamp;
	return entry->kind == ACIKV_ENTRY_LOCK ||
		   read_slice(bytes, AKV_MAX_VALUE_BYTES - entry->head_bytes - entry->tail_bytes,
					  &entry->value);
}
