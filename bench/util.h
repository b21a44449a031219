/* Small services for the benchmark.  Each ends the program if it fails. */
#ifndef BENCH_UTIL_H
#define BENCH_UTIL_H

#include <stddef.h>

#define LENGTH(array) (sizeof(array) / sizeof((array)[0]))

_Noreturn void fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Zeroed, and on cache lines of its own. */
void *allocate(size_t bytes);

/* The caller frees the result. */
char *format_text(const char *format, ...) __attribute__((format(printf, 1, 2)));

double now_seconds(void);
void sleep_seconds(double seconds);

void make_folder(const char *path);
void remove_folder(const char *path);

/* Flushes the file system that holds `path`. */
void flush_file_system(const char *path);

/* Waits until the process's background threads have gone quiet, or ten seconds. */
void wait_until_idle(void);

#endif
