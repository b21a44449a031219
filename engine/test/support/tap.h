/*
 * Checks and TAP output.  Each test runs in a process of its own, so a failed check may end it from
 * any thread, and a crash or a hang fails only that test.
 *
 * AKV_TEST=text runs only the tests whose names contain the text.  AKV_SEED=n shifts every seed.
 */
#ifndef AKV_TEST_TAP_H
#define AKV_TEST_TAP_H

#include <stdint.h>

#include "akv.h"

#define LENGTH(array) (sizeof(array) / sizeof((array)[0]))

#define FAIL(...) tap_fail(__FILE__, __LINE__, __VA_ARGS__)
#define CHECK(condition) ((condition) ? (void) 0 : FAIL("%s", #condition))
#define CHECK_EQ(got, want)                                                                        \
	tap_check_equal(__FILE__, __LINE__, #got, (int64_t) (got), (int64_t) (want))
#define CHECK_STATUS(call, want) tap_check_status(__FILE__, __LINE__, #call, (call), (want))
#define CHECK_OK(call) CHECK_STATUS(call, AKV_OK)

/* Runs a function as a test, named after it. */
#define RUN(test) tap_run(#test, test)
#define RUN_AFTER(set_up, test) tap_run_after(#test, set_up, test)

void tap_run(const char *name, void (*test)(void));
void tap_run_after(const char *name, void (*set_up)(void), void (*test)(void));
void tap_run_with(const char *name, void (*test)(const void *argument), const void *argument);

/* Changes how long each later test may take before it counts as hung; 0 for no limit. */
void tap_time_limit(unsigned seconds);

/* Prints the plan, and returns main()'s exit status. */
int tap_done(void);

/* `base` plus AKV_SEED.  A failure prints it. */
uint64_t tap_seed(uint64_t base);

/* Says where the calling thread is; a failure prints it. */
void tap_context(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Prints a TAP comment. */
void tap_note(const char *format, ...) __attribute__((format(printf, 1, 2)));

_Noreturn void tap_fail(const char *file, int line, const char *format, ...)
	__attribute__((format(printf, 3, 4)));
void tap_check_equal(const char *file, int line, const char *text, int64_t got, int64_t want);
void tap_check_status(const char *file, int line, const char *text, AkvStatus got, AkvStatus want);
const char *tap_status_name(AkvStatus status);

#endif
