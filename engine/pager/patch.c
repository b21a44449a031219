/* See patch.h. */
#include "pager/patch.h"

void
akv_patch_write(char *to, PageNo leaf, Lines lines, const char *data)
{
	*(Patch *) to = (Patch){.leaf = leaf, .lines = lines};
	for (to += sizeof(Patch); lines != 0; lines &= lines - 1, to += LINE_BYTES)
		memcpy(to, data + __builtin_ctzll(lines) * LINE_BYTES, LINE_BYTES);
}

/* Reads nothing past the patch that it finds, since the rest may still be being written. */
static const Patch *
find(const char *patch_page, PageNo leaf)
{
	for (size_t at = 0; at + sizeof(Patch) <= AKV_PAGE_BYTES;)
	{
		const Patch *patch = (const Patch *) (patch_page + at);

		at += akv_patch_bytes(patch->lines);
		if (patch->leaf == leaf && at <= AKV_PAGE_BYTES)
			return patch;
	}
	return NULL;
}

bool
akv_patch_apply(const char *patch_page, PageNo leaf, char *data, Lines *lines)
{
	const Patch *patch = find(patch_page, leaf);

	if (patch == NULL)
		return false;

	const char *from = (const char *) (patch + 1);

	for (Lines left = patch->lines; left != 0; left &= left - 1, from += LINE_BYTES)
		memcpy(data + __builtin_ctzll(left) * LINE_BYTES, from, LINE_BYTES);
	*lines = patch->lines;
	return true;
}
