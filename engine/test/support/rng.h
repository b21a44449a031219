/* A seeded generator (SplitMix64): the same seed gives the same test on every machine. */
#ifndef AKV_TEST_RNG_H
#define AKV_TEST_RNG_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Start one as `Rng rng = {seed}`. */
typedef struct Rng
{
	uint64_t state;
} Rng;

uint64_t rng_next(Rng *rng);

/* From 0 up to but not including `bound`, which is not 0. */
uint64_t rng_below(Rng *rng, uint64_t bound);

/* From `least` to `most`, both included. */
uint64_t rng_between(Rng *rng, uint64_t least, uint64_t most);

bool rng_percent(Rng *rng, unsigned percent);
void rng_fill(Rng *rng, void *buffer, size_t bytes);

#endif
