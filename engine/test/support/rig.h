/*
 * A store on a file in memory, with one client and one keyspace.  It uses the real file layer, and
 * forked children share the file.  Every call checks its own result.
 */
#ifndef AKV_TEST_RIG_H
#define AKV_TEST_RIG_H

#include <endian.h>

#include "akv_host.h"
#include "model.h"
#include "rng.h"
#include "tap.h"

#define KB ((size_t) 1024)
#define MB (1024 * KB)
#define RIG_LEFT_SETS 8

/* Keys that sort as numbers.  The slice lasts to the end of the block. */
#define NUMBER(n) ((AkvSlice){&(uint64_t){htobe64(n)}, sizeof(uint64_t)})
#define TEXT(text) slice_of_text(text)

typedef enum RigCall
{
	RIG_READ,
	RIG_WRITE,
	RIG_SYNC
} RigCall;

typedef struct Rig
{
	AkvConfig config;
	AkvStore *store;
	AkvClient *client;
	AkvKeyspace keyspace;
	AkvIo io;
	AkvIo file;
	int descriptor;
	void (*before_io)(RigCall call); /* optional; called in the thread that does the I/O */
} Rig;

/* The least cache and skip list, so that little data is enough for evictions and merges. */
AkvConfig rig_tiny_config(void);

/* An empty file, with no store yet. */
void rig_start_file(Rig *rig);
void rig_start(Rig *rig, AkvConfig config);

/* Opens what a crash would leave of `source` now.  No persist may run in `source` meanwhile. */
void rig_start_copy(Rig *rig, const Rig *source);

/* Opens the store again without a persist.  Other clients must have detached. */
void rig_crash(Rig *rig);

/* Verifies the store and frees everything. */
void rig_stop(Rig *rig);

AkvClient *rig_attach(Rig *rig);
AkvStats rig_stats(const Rig *rig);
AkvKeyspaceInfo rig_info(const Rig *rig);
uint64_t rig_file_bytes(const Rig *rig);
void rig_verify(AkvClient *client);

/* Reads the leading eight bytes of a NUMBER(). */
uint64_t rig_number(AkvSlice slice);

/* A value that starts with NUMBER(number) and goes on with bytes that follow from it. */
#define RIG_MAX_PATTERN_BYTES (40 * KB)
AkvSlice rig_pattern(uint64_t number, size_t bytes);

/* Checks a whole pattern and returns its number. */
uint64_t rig_pattern_number(AkvSlice value);

/* Each of these runs one transaction.  A NULL `text` means that there is no such key. */
void rig_set(const Rig *rig, AkvClient *client, const char *key, const char *text);
void rig_expect(const Rig *rig, AkvClient *client, const char *key, const char *text);

/* Gives the keys from `first` to before `end` the pattern of `round`; 0 bytes deletes them. */
void rig_fill(const Rig *rig, uint64_t first, uint64_t end, uint64_t round, size_t bytes);

/* The keyspace holds exactly these keys, each with the pattern of `round`. */
void rig_expect_filled(const Rig *rig, uint64_t first, uint64_t end, uint64_t round);

#endif
