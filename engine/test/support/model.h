/*
 * What a store should hold: keyspaces as sorted arrays.  It is for one thread.  Copies share their
 * records, so a copy is a cheap way to remember a commit, a savepoint or a persist.
 */
#ifndef AKV_TEST_MODEL_H
#define AKV_TEST_MODEL_H

#include "akv.h"

#define MODEL_MAX_SPACES 16

typedef struct ModelRecord
{
	AkvSlice key;
	AkvSlice value;
	unsigned references;
	char bytes[];
} ModelRecord;

typedef struct ModelSpace
{
	AkvKeyspace id;
	ModelRecord **records; /* in key order */
	size_t count;
	size_t capacity;
} ModelSpace;

/* Start it zeroed. */
typedef struct Model
{
	ModelSpace spaces[MODEL_MAX_SPACES];
	size_t count;
} Model;

/* The empty key, and the upper end of a range that has none. */
#define SLICE_EMPTY ((AkvSlice){"", 0})
#define SLICE_NO_END ((AkvSlice){NULL, 0})

AkvSlice slice_of_text(const char *text);
int slice_compare(AkvSlice left, AkvSlice right);
bool slice_equal(AkvSlice left, AkvSlice right);

/* Frees everything and leaves an empty model. */
void model_clear(Model *model);

/* Replaces what `target` held. */
void model_copy(Model *target, const Model *source);

void model_create(Model *model, AkvKeyspace id);
void model_drop(Model *model, AkvKeyspace id);

/* NULL if there is no such keyspace.  The pointer lasts until a drop or a copy. */
ModelSpace *model_space(Model *model, AkvKeyspace id);

/* The position of the first record whose key is not below `key`. */
size_t model_position(const ModelSpace *space, AkvSlice key);

/* NULL if there is no such key. */
const ModelRecord *model_get(const ModelSpace *space, AkvSlice key);
void model_put(ModelSpace *space, AkvSlice key, AkvSlice value);
void model_delete(ModelSpace *space, AkvSlice key);

/*
 * These return NULL if the store agrees with the model, else the first difference or failure, in a
 * buffer that the next call reuses.  The first reads in the client's open transaction.  The second
 * runs one of its own, and also compares the list of keyspaces and their counts of records.
 */
const char *model_range_differs(const ModelSpace *space, AkvClient *client, AkvSlice from,
								AkvSlice to);
const char *model_differs(const Model *model, AkvStore *store, AkvClient *client);

#endif
