/*
 * The fuzz targets.  Each reads its input as tweaks to one part of the sample store, puts the
 * checksums right, and runs that part through its parser (skim.h).  Then, unless the parser refused
 * it or the depth says not to, it opens the store and uses it in every way.
 *
 * A target aborts if the engine asks for a huge allocation, gives an error that names no page, or
 * fails on a store in which akv_verify() found nothing.  Sanitizers and time limits catch the rest.
 */
#ifndef AKV_TEST_MANGLE_H
#define AKV_TEST_MANGLE_H

#include <stddef.h>
#include <stdint.h>

#define MANGLE_TWEAK_BYTES 8

/* abort(), because libFuzzer keeps the input only then. */
#define MANGLE_INSIST(condition, ...) ((condition) ? (void) 0 : (tap_note(__VA_ARGS__), abort()))

typedef enum MangleDepth
{
	MANGLE_USE_ALL,
	MANGLE_USE_SOME /* of the inputs, chosen by their hash */
} MangleDepth;

typedef enum MangleOutcome
{
	MANGLE_REFUSED, /* by akv_open() */
	MANGLE_FAULTY,	/* says akv_verify() */
	MANGLE_SOUND,
	MANGLE_UNUSED,
	MANGLE_OUTCOMES
} MangleOutcome;

MangleOutcome mangle_superblock(const uint8_t *input, size_t size, MangleDepth depth);
MangleOutcome mangle_page_table(const uint8_t *input, size_t size, MangleDepth depth);
MangleOutcome mangle_pages(const uint8_t *input, size_t size, MangleDepth depth);

/* libFuzzer calls these.  Each fuzz_*.c has the first. */
int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size);
size_t LLVMFuzzerCustomMutator(uint8_t *input, size_t size, size_t max_size, unsigned seed);

#endif
