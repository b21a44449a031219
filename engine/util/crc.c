/*
 * CRC32C, by instruction where the CPU has one.
 *
 * The instruction takes three cycles, and some processors start three in a cycle, so long inputs
 * run as several lanes.
 *
 * A CRC is linear: a lane's state moves past the next lane by feeding it that many zeros, which a
 * table does in four lookups.
 */
#include "util/crc.h"

#include <pthread.h>
#include <stdbool.h>
#include <string.h>

#if defined(__x86_64__)
#include <nmmintrin.h>
#define HARDWARE __attribute__((target("sse4.2")))
#define HARDWARE_PRESENT __builtin_cpu_supports("sse4.2")
#define STEP_WORD(state, word) _mm_crc32_u64(state, word)
typedef uint64_t LaneState;
#elif defined(__aarch64__) && !defined(__clang__)
#include <arm_acle.h>
#include <sys/auxv.h>
#define HARDWARE __attribute__((target("+crc")))
#define HARDWARE_PRESENT ((getauxval(AT_HWCAP) & HWCAP_CRC32) != 0)
#define STEP_WORD(state, word) __crc32cd(state, word)
typedef uint32_t LaneState;
#endif

#define POLYNOMIAL 0x82F63B78U
#define LANES 8
#define LANE_BYTES ((size_t) 1024) /* so that they fill a page */

static pthread_once_t prepared = PTHREAD_ONCE_INIT;
static uint32_t byte_table[256];
static uint32_t (*advance)(uint32_t state, const uint8_t *data, size_t bytes);

static uint32_t
advance_by_table(uint32_t state, const uint8_t *data, size_t bytes)
{
	for (size_t i = 0; i < bytes; i++)
		state = byte_table[(state ^ data[i]) & 0xFF] ^ (state >> 8);
	return state;
}

#ifdef HARDWARE
static uint32_t lane_table[4][256];

static uint32_t
skip_lane(uint32_t state)
{
	return lane_table[0][state & 0xFF] ^ lane_table[1][(state >> 8) & 0xFF] ^
		   lane_table[2][(state >> 16) & 0xFF] ^ lane_table[3][state >> 24];
}

static inline uint64_t
word_at(const uint8_t *data)
{
	uint64_t word;

	memcpy(&word, data, sizeof(word));
	return word;
}

static HARDWARE uint32_t
advance_by_instruction(uint32_t state, const uint8_t *data, size_t bytes)
{
	for (; bytes >= LANES * LANE_BYTES; data += LANES * LANE_BYTES, bytes -= LANES * LANE_BYTES)
	{
		LaneState lanes[LANES] = {state};

		for (size_t at = 0; at < LANE_BYTES; at += 8)
#pragma GCC unroll 8
			for (size_t lane = 0; lane < LANES; lane++)
				lanes[lane] = STEP_WORD(lanes[lane], word_at(data + lane * LANE_BYTES + at));
		state = 0;
#pragma GCC unroll 8
		for (size_t lane = 0; lane < LANES; lane++)
			state = skip_lane(state) ^ (uint32_t) lanes[lane];
	}
	for (; bytes >= 8; data += 8, bytes -= 8)
		state = (uint32_t) STEP_WORD(state, word_at(data));
	return advance_by_table(state, data, bytes);
}

static void
prepare_lanes(void)
{
	static const uint8_t zeros[LANE_BYTES];

	for (unsigned bit = 0; bit < 32; bit++)
	{
		uint32_t skipped = advance_by_instruction(1U << bit, zeros, LANE_BYTES);

		for (unsigned byte = 0; byte < 256; byte++)
			if (byte & (1U << (bit % 8)))
				lane_table[bit / 8][byte] ^= skipped;
	}
}
#endif

static void
prepare(void)
{
	for (uint32_t byte = 0; byte < 256; byte++)
	{
		uint32_t state = byte;

		for (int bit = 0; bit < 8; bit++)
			state = (state >> 1) ^ ((state & 1) ? POLYNOMIAL : 0);
		byte_table[byte] = state;
	}
	advance = advance_by_table;
#ifdef HARDWARE
	if (HARDWARE_PRESENT)
	{
		prepare_lanes();
		advance = advance_by_instruction;
	}
#endif
}

uint32_t
akv_crc(const void *data, size_t bytes)
{
	pthread_once(&prepared, prepare);
	return ~advance(~0U, data, bytes);
}

uint32_t
akv_crc_portable(const void *data, size_t bytes)
{
	pthread_once(&prepared, prepare);
	return ~advance_by_table(~0U, data, bytes);
}
