/* The out-of-line parts of base.h. */
#include "util/base.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

void
akv_describe(AkvError *error, AkvStatus status, int os_error, const char *format, ...)
{
	va_list arguments;

	if (error == NULL)
		return;
	error->status = status;
	error->os_error = os_error;
	va_start(arguments, format);
	(void) vsnprintf(error->message, sizeof(error->message), format, arguments);
	va_end(arguments);
}

void *
akv_grow(void *items, uint32_t *capacity, size_t count, size_t item_bytes)
{
	if (count <= *capacity)
		return items;

	size_t wanted = AKV_MAX(count, (size_t) *capacity * 2);
	void *grown = wanted <= UINT32_MAX ? realloc(items, wanted * item_bytes) : NULL;

	if (grown != NULL)
		*capacity = (uint32_t) wanted;
	return grown;
}
