/*
 * The fuzz target for WAL records.  Its input is a history: events, each with a record's bytes.  It
 * puts them through the code that recovery and logical decoding use, onto a real store.
 *
 * It aborts if a record fails in a way that recovery would try again for ever, or if the records
 * that it accepts leave a store in which akv_verify() finds a fault.  Sanitizers and time limits
 * catch the rest.
 */
#ifndef ACIKV_TEST_HISTORY_H
#define ACIKV_TEST_HISTORY_H

#include "test/support/rng.h"

#define HISTORY_MAX_BYTES 65536

/* Returns whether every record was accepted. */
bool history_replay(const uint8_t *input, size_t size);

/* Makes up what a primary could have written, and returns its size. */
size_t history_invent(Rng *rng, uint8_t *input);

/* libFuzzer calls these. */
int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size);
size_t LLVMFuzzerCustomMutator(uint8_t *input, size_t size, size_t max_size, unsigned seed);

#endif
