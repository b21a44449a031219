/* Fuzzes the superblock: see support/mangle.h. */
#include "support/mangle.h"

int
LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
	mangle_superblock(input, size, MANGLE_USE_SOME);
	return 0;
}
