/* Fuzzes the replay and the decoding of WAL records: see history.h. */
#include "history.h"

size_t LLVMFuzzerMutate(uint8_t *input, size_t size, size_t max_size);

int
LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
	history_replay(input, size);
	return 0;
}

/* Changes to bytes alone would take long to come upon a keyspace's id twice. */
size_t
LLVMFuzzerCustomMutator(uint8_t *input, size_t size, size_t max_size, unsigned seed)
{
	Rng rng = {seed};

	if (max_size >= HISTORY_MAX_BYTES && rng_percent(&rng, 5))
		size = history_invent(&rng, input);
	return LLVMFuzzerMutate(input, size, max_size);
}
