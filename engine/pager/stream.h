/*
 * Reading a tree that is too large for the cache.
 *
 * A long scan reads the leaves that lie side by side in the file with one call, into the client's
 * own buffer.  Each still passes through a frame when its turn comes, but once the cache is full
 * that is the same frame every time.  So the scan evicts nothing, and works in warm memory.
 *
 * A page is taken from the buffer only if its entry has the slot and the checksum that it had
 * before the read, and the bytes have that checksum too.  If not, it is read again by itself.
 */
#ifndef AKV_STREAM_H
#define AKV_STREAM_H

#include "pager/shadow.h"

#define STREAM_PAGES 16

/* Start it zeroed, and free `bytes`. */
typedef struct Stream
{
	bool on;		/* the node that is being pinned is a long scan's leaf */
	uint32_t frame; /* that the last such leaf went to */
	PageNo last;	/* that leaf */

	char *bytes;
	PageNo first_page;
	SlotNo first_slot;
	uint32_t count;
	uint32_t crcs[STREAM_PAGES];
} Stream;

/* As akv_shadow_read().  `frame_of` tells which pages are cached, and need no reading ahead. */
AkvStatus akv_stream_read(Stream *stream, Shadow *shadow, Disk *disk, const uint32_t *frame_of,
						  PageNo page, char *data);

#endif
