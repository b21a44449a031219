/*
 * The benchmark's records: 16-byte keys and 100-byte values.
 *
 * A value follows from its record's number and a version, both of which it carries.  So any value
 * that a store returns can be checked in full, whichever thread wrote it last.
 */
#ifndef BENCH_RECORD_H
#define BENCH_RECORD_H

#include <stdint.h>
#include <string.h>

#include "util.h"

#define KEY_BYTES 16
#define VALUE_BYTES 100
#define VALUE_WORDS 12

typedef struct Key
{
	char digits[KEY_BYTES];
} Key;

/* Only the first VALUE_BYTES are stored. */
typedef struct Value
{
	uint64_t words[VALUE_WORDS];
	uint32_t version;
} Value;

static inline Key
make_key(uint64_t record)
{
	Key key;

	memset(key.digits, '0', KEY_BYTES);
	for (int i = KEY_BYTES - 1; record > 0; i--, record /= 10)
		key.digits[i] = (char) ('0' + record % 10);
	return key;
}

static inline uint64_t
value_word(uint64_t record, uint32_t version, int index)
{
	uint64_t seed = (record << 32 ^ record >> 32 ^ version) * 0x9E3779B97F4A7C15;

	return seed + (uint64_t) index * 0xD1B54A32D192ED03;
}

static inline Value
make_value(uint64_t record, uint32_t version)
{
	Value value;

	value.version = version;
	for (int i = 0; i < VALUE_WORDS; i++)
		value.words[i] = value_word(record, version, i);
	return value;
}

/* Ends the program unless `data` is a value of `record`.  Returns its version. */
static inline uint32_t
check_value(uint64_t record, const void *data, size_t size)
{
	uint32_t version;
	uint64_t wrong = 0;

	if (data == NULL || size != VALUE_BYTES)
		fail("record %llu is missing or has the wrong size", (unsigned long long) record);
	memcpy(&version, (const char *) data + VALUE_BYTES - sizeof version, sizeof version);
#pragma GCC unroll 12
	for (int i = 0; i < VALUE_WORDS; i++)
	{
		uint64_t word;

		memcpy(&word, (const char *) data + i * sizeof word, sizeof word);
		wrong |= word ^ value_word(record, version, i);
	}
	if (wrong != 0)
		fail("record %llu has a wrong value", (unsigned long long) record);
	return version;
}

#endif
