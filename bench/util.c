/* Small services for the benchmark: errors, memory, time and folders. */
#include "util.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define CACHE_LINE_PAIR 128

void
fail(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	fputs("bench: ", stderr);
	vfprintf(stderr, format, arguments);
	fputc('\n', stderr);
	va_end(arguments);

	/* Other threads may be inside a store, so its destructors must not run. */
	_exit(1);
}

void *
allocate(size_t bytes)
{
	size_t rounded = (bytes / CACHE_LINE_PAIR + 1) * CACHE_LINE_PAIR;
	void *memory = aligned_alloc(CACHE_LINE_PAIR, rounded);

	if (memory == NULL)
		fail("out of memory");
	return memset(memory, 0, rounded);
}

char *
format_text(const char *format, ...)
{
	va_list arguments;
	char *text;

	va_start(arguments, format);
	if (vasprintf(&text, format, arguments) < 0)
		fail("out of memory");
	va_end(arguments);
	return text;
}

static double
read_clock(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return (double) time.tv_sec + (double) time.tv_nsec / 1e9;
}

double
now_seconds(void)
{
	return read_clock(CLOCK_MONOTONIC);
}

void
sleep_seconds(double seconds)
{
	if (seconds > 0)
		usleep((useconds_t) (seconds * 1e6));
}

void
make_folder(const char *path)
{
	if (mkdir(path, 0700) != 0)
		fail("cannot create %s: %s", path, strerror(errno));
}

static int
remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
	return remove(path);
}

void
remove_folder(const char *path)
{
	if (nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS) != 0)
		fail("cannot remove %s: %s", path, strerror(errno));
}

void
flush_file_system(const char *path)
{
	int descriptor = open(path, O_RDONLY);

	if (descriptor < 0 || syncfs(descriptor) != 0)
		fail("cannot flush %s: %s", path, strerror(errno));
	close(descriptor);
}

void
wait_until_idle(void)
{
	const double step = 0.02;

	for (int i = 0; i < 500; i++)
	{
		double before = read_clock(CLOCK_PROCESS_CPUTIME_ID);

		sleep_seconds(step);
		if (read_clock(CLOCK_PROCESS_CPUTIME_ID) - before < step / 20)
			return;
	}
}
