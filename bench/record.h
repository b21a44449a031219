/*
 * The benchmark's records.  Keys are YCSB's: "user" and the decimal digits of a hash of the
 * record's number, so records in the order of their numbers are in random order to a store.
 *
 * A value, and its size, follow from its record's number and the version that it carries.  So any
 * value that a store returns can be checked in full, whichever thread wrote it last.
 */
#ifndef BENCH_RECORD_H
#define BENCH_RECORD_H

#include <stdint.h>
#include <string.h>

#include "util.h"

#define KEY_PREFIX "user"
#define MAX_KEY_BYTES 23
#define VALUE_BYTES 100
#define VALUE_SPREAD 50 /* how far a resized value may be from VALUE_BYTES */
#define MAX_VALUE_BYTES (VALUE_BYTES + VALUE_SPREAD)

typedef struct Key
{
	char text[MAX_KEY_BYTES + 1]; /* padded with zeros */
	uint8_t size;
} Key;

/* The version, then whole words, then the version's low byte up to the size. */
typedef struct Value
{
	char bytes[MAX_VALUE_BYTES];
	uint8_t size;
} Value;

/* 64-bit FNV-1a of the number's bytes, without its sign. */
static inline uint64_t
hash_record(uint64_t record)
{
	uint64_t hash = 0xCBF29CE484222325;

	for (int i = 0; i < 8; i++, record >>= 8)
		hash = (hash ^ (record & 0xFF)) * 0x100000001B3;
	return hash >> 63 ? -hash : hash;
}

static inline Key
make_key(uint64_t record)
{
	Key key = {KEY_PREFIX, MAX_KEY_BYTES};
	uint64_t hash = hash_record(record);

	for (uint64_t least = 1000000000000000000; hash < least && least > 1; least /= 10)
		key.size--;
	for (size_t i = key.size; i > strlen(KEY_PREFIX); i--, hash /= 10)
		key.text[i - 1] = (char) ('0' + hash % 10);
	return key;
}

/* A version's top byte is its value's difference from the usual size. */
static inline uint32_t
make_version(uint64_t serial, int size)
{
	return (uint32_t) (size - VALUE_BYTES) << 24 | (serial & 0x7FFFFF);
}

static inline size_t
value_size(uint32_t version)
{
	return VALUE_BYTES + (int8_t) (version >> 24);
}

static inline uint64_t
value_word(uint64_t record, uint32_t version, size_t offset)
{
	return (record << 32 ^ version) * 0x9E3779B97F4A7C15 + offset * 0xD1B54A32D192ED03;
}

static inline Value
make_value(uint64_t record, uint32_t version)
{
	Value value;
	size_t size = value_size(version);
	size_t at = sizeof version;

	memcpy(value.bytes, &version, sizeof version);
	for (uint64_t word; at + sizeof word <= size; at += sizeof word)
	{
		word = value_word(record, version, at);
		memcpy(value.bytes + at, &word, sizeof word);
	}
	if (at < size)
		memset(value.bytes + at, (char) version, size - at);
	value.size = (uint8_t) size;
	return value;
}

/* Ends the program unless `data` is a value of `record`.  Returns its version. */
static inline uint32_t
check_value(uint64_t record, const void *data, size_t size)
{
	const char *bytes = data;
	uint32_t version;
	size_t at = sizeof version;

	if (data == NULL || size < sizeof version)
		fail("record %llu is missing", (unsigned long long) record);
	memcpy(&version, bytes, sizeof version);

	uint64_t wrong = size != value_size(version);

#pragma GCC unroll 4
	for (uint64_t word; at + sizeof word <= size; at += sizeof word)
	{
		memcpy(&word, bytes + at, sizeof word);
		wrong |= word ^ value_word(record, version, at);
	}
	for (; at < size; at++)
		wrong |= bytes[at] != (char) version;
	if (wrong != 0)
		fail("record %llu has a wrong value", (unsigned long long) record);
	return version;
}

#endif
