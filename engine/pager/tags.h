/* Page numbers, and the tags that say what the layers above keep in a page. */
#ifndef AKV_TAGS_H
#define AKV_TAGS_H

#include "util/base.h"

/* 0 is no page. */
typedef uint32_t PageNo;

/* A page's tag is its owner and these flags; 0 if it is free. */
#define PAGE_OWNER_MASK 0x00FFFFFFU
#define PAGE_NODE 0x01000000U		/* laid out as node.h says */
#define PAGE_TOMBSTONES 0x02000000U /* a leaf that may hold some */
#define PAGE_DURABLE 0x04000000U
#define PAGE_TRUSTED 0x08000000U /* written since the store was opened; never stored */
#define PAGE_VETTED 0x10000000U	 /* found sound, with its patch, since then; never stored */

enum
{
	OWNER_DIRECTORY = 1,
	OWNER_SET,	  /* a write set's log, index and large values */
	OWNER_SEALED, /* the first log page of a sealed set */
	OWNER_PATCHES,
	OWNER_VERSIONS,		/* old versions, and large values that only they use */
	OWNER_KEYSPACES = 8 /* plus the keyspace's place in the directory */
};

static inline bool
akv_is_durable_node(uint32_t tag)
{
	return (tag & PAGE_NODE) && (tag & PAGE_DURABLE);
}

#endif
