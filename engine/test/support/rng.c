/* A seeded generator: see rng.h. */
#include "rng.h"

#include <string.h>

uint64_t
rng_next(Rng *rng)
{
	uint64_t bits = rng->state += UINT64_C(0x9e3779b97f4a7c15);

	bits = (bits ^ (bits >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
	bits = (bits ^ (bits >> 27)) * UINT64_C(0x94d049bb133111eb);
	return bits ^ (bits >> 31);
}

uint64_t
rng_below(Rng *rng, uint64_t bound)
{
	return rng_next(rng) % bound;
}

uint64_t
rng_between(Rng *rng, uint64_t least, uint64_t most)
{
	return least + rng_below(rng, most - least + 1);
}

bool
rng_percent(Rng *rng, unsigned percent)
{
	return rng_below(rng, 100) < percent;
}

void
rng_fill(Rng *rng, void *buffer, size_t bytes)
{
	for (size_t done = 0; done < bytes; done += sizeof(uint64_t))
	{
		uint64_t word = rng_next(rng);

		memcpy((char *) buffer + done, &word,
			   bytes - done < sizeof word ? bytes - done : sizeof word);
	}
}
