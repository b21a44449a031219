/* What every layer uses: failing, ordering and hashing keys, prefetching, and bitmaps. */
#ifndef AKV_BASE_H
#define AKV_BASE_H

#include <assert.h>
#include <endian.h>
#include <string.h>

#include "util/atomics.h"
#include "util/types.h"

#define AKV_MIN(a, b) ((a) < (b) ? (a) : (b))
#define AKV_MAX(a, b) ((a) > (b) ? (a) : (b))
#define AKV_CEIL_DIV(a, b) (((a) + (b) -1) / (b))
#define AKV_ROUND_UP(a, b) (AKV_CEIL_DIV(a, b) * (b))

/* Returns early on failure.  Pins need no undoing, as leaving the gate drops them; latches do. */
#define AKV_TRY(call)                                                                              \
	do                                                                                             \
	{                                                                                              \
		AkvStatus tried = (call);                                                                  \
		if (caa_unlikely(tried != AKV_OK))                                                         \
			return tried;                                                                          \
	} while (0)

/* Fills `error`, unless it is NULL. */
void akv_describe(AkvError *error, AkvStatus status, int os_error, const char *format, ...)
	__attribute__((format(printf, 4, 5), cold));

/* Macros, so that the compiler and the linter see which status comes back. */
#define akv_fail(error, status, ...) (akv_describe(error, status, 0, __VA_ARGS__), status)
#define akv_fail_memory(error) akv_fail(error, AKV_NO_MEMORY, "out of memory")

/* Makes room for `count` items in a malloc'd array.  NULL, with the array intact, on failure. */
void *akv_grow(void *items, uint32_t *capacity, size_t count, size_t item_bytes);

static inline uint64_t
akv_load_be64(const void *bytes)
{
	uint64_t word;

	memcpy(&word, bytes, sizeof(word));
	return be64toh(word);
}

/* Fewer than eight bytes as the top of a big-endian word. */
static inline uint64_t
akv_load_short(const uint8_t *bytes, size_t size)
{
	uint64_t word = 0;

	if (size >= 4)
	{
		uint32_t first;
		uint32_t last;

		memcpy(&first, bytes, sizeof(first));
		memcpy(&last, bytes + size - 4, sizeof(last));
		return (uint64_t) be32toh(first) << 32 | (uint64_t) be32toh(last) << (64 - 8 * size);
	}
	for (size_t i = 0; i < size; i++)
		word |= (uint64_t) bytes[i] << (56 - 8 * i);
	return word;
}

/* As memcmp, shorter first.  Keys are short, so this beats the call. */
static inline int
akv_compare(AkvSlice a, AkvSlice b)
{
	const uint8_t *left = a.data;
	const uint8_t *right = b.data;
	size_t common = AKV_MIN(a.size, b.size);
	uint64_t x;
	uint64_t y;

	if (common < 8)
	{
		x = akv_load_short(left, common);
		y = akv_load_short(right, common);
	}
	else
	{
		size_t at = 0;

		while (at + 8 < common && akv_load_be64(left + at) == akv_load_be64(right + at))
			at += 8;
		at = AKV_MIN(at, common - 8); /* the last word overlaps the one before */
		x = akv_load_be64(left + at);
		y = akv_load_be64(right + at);
	}
	if (x != y)
		return x < y ? -1 : 1;
	return (a.size > b.size) - (a.size < b.size);
}

/* The high bits are the best. */
static inline uint64_t
akv_hash(uint64_t seed, AkvSlice key)
{
	const uint64_t mixer = 0x9E3779B97F4A7C15U;
	const uint8_t *bytes = key.data;
	uint64_t hash = seed * mixer;
	uint64_t tail = 0;
	size_t at = 0;

	for (; at + 8 <= key.size; at += 8)
		hash = (hash ^ (hash >> 32) ^ akv_load_be64(bytes + at)) * mixer;
	if (at < key.size)
		tail = akv_load_short(bytes + at, key.size - at);
	hash = (hash ^ tail) * mixer;
	return (hash ^ (hash >> 32)) * mixer;
}

/* Copies the first and the last `piece` bytes, which may overlap. */
static inline void
akv_copy_ends(char *to, AkvSlice from, size_t piece)
{
	memcpy(to, from.data, piece);
	memcpy(to + from.size - piece, (const char *) from.data + from.size - piece, piece);
}

/* memcpy that allows the NULL of an empty slice, and spares most keys a call. */
static inline void
akv_copy(void *to, AkvSlice from)
{
	/* A compiler that knows a bound on the size uses a string instruction, which starts slowly. */
	__asm__("" : "+r"(from.size), "+r"(from.data), "+r"(to));
	if (from.size >= 8 && from.size <= 16)
		akv_copy_ends(to, from, 8);
	else if (from.size >= 4 && from.size < 8)
		akv_copy_ends(to, from, 4);
	else if (from.size > 0)
		memcpy(to, from.data, from.size);
}

static inline AkvSlice
akv_key_slice(const AkvKey *key)
{
	return (AkvSlice){key->bytes, key->size};
}

static inline void
akv_key_set(AkvKey *key, AkvSlice from)
{
	key->size = (uint32_t) from.size;
	akv_copy(key->bytes, from);
}

static inline void
akv_prefetch(const char *data, size_t bytes)
{
	if (data == NULL)
		return;
#pragma GCC unroll 8
	for (size_t at = 0; at < bytes; at += CACHE_LINE_BYTES)
		__builtin_prefetch(data + at);

	/* GCC drops calls to a function that does nothing but prefetch. */
	__asm__ volatile("");
}

/* Also takes the line from other cores.  GCC does not do that for a generic x86-64. */
static inline void
akv_prefetch_to_write(const void *place)
{
#ifdef __x86_64__
	__asm__ volatile("prefetchw (%0)" : : "r"(place));
#else
	__builtin_prefetch(place, 1);
#endif
}

#define BITMAP_WORDS(bits) AKV_CEIL_DIV((size_t) (bits), 64)
#define BIT_OF(number) ((uint64_t) 1 << ((number) % 64))

static inline bool
akv_bit(const uint64_t *bitmap, uint32_t number)
{
	return (bitmap[number / 64] & BIT_OF(number)) != 0;
}

/* The first set bit in [from, end), or `end`.  Others may be changing the bitmap. */
static inline uint32_t
akv_next_bit(const uint64_t *bitmap, uint32_t from, uint32_t end)
{
	while (from < end)
	{
		uint64_t word = akv_get_shared(&bitmap[from / 64]) >> (from % 64);

		if (word != 0)
			return AKV_MIN(from + (uint32_t) __builtin_ctzll(word), end);
		from = (from / 64 + 1) * 64;
	}
	return end;
}

#define akv_each_bit(number, bitmap, end)                                                          \
	for (uint32_t number = akv_next_bit(bitmap, 0, end); (number) < (end);                         \
		 (number) = akv_next_bit(bitmap, (number) + 1, end))

#endif
