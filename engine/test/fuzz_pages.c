/* Fuzzes tree nodes, patches, large values, the directory and sealed logs: see support/mangle.h. */
#include "support/mangle.h"

int
LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
	mangle_pages(input, size, MANGLE_USE_SOME);
	return 0;
}
