/* Checks and TAP output: see tap.h. */
#include "tap.h"

#include <inttypes.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static unsigned tests_run;
static unsigned tests_failed;
static unsigned time_limit_seconds = 300;
static _Thread_local char context[200];

static uint64_t
seed_shift(void)
{
	const char *text = getenv("AKV_SEED");

	return text ? strtoull(text, NULL, 0) : 0;
}

static bool
passes_in_child(void (*test)(const void *), const void *argument)
{
	fflush(stdout);
	pid_t child = fork();

	if (child == 0)
	{
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		alarm(time_limit_seconds);
		test(argument);
		exit(0);
	}

	int status;

	if (child < 0 || waitpid(child, &status, 0) != child)
		FAIL("could not run a child process");
	if (WIFSIGNALED(status))
		tap_note("%s", WTERMSIG(status) == SIGALRM ? "hung" : strsignal(WTERMSIG(status)));
	return status == 0;
}

void
tap_run_with(const char *name, void (*test)(const void *argument), const void *argument)
{
	const char *wanted = getenv("AKV_TEST");

	if (wanted && !strstr(name, wanted))
		return;

	bool passed = passes_in_child(test, argument);

	tests_failed += !passed;
	printf("%sok %u - %s\n", passed ? "" : "not ", ++tests_run, name);
	fflush(stdout);
}

static void
call_each(const void *argument)
{
	for (void (*const *step)(void) = argument; *step; step++)
		(*step)();
}

void
tap_run(const char *name, void (*test)(void))
{
	tap_run_after(name, test, NULL);
}

void
tap_run_after(const char *name, void (*set_up)(void), void (*test)(void))
{
	void (*const steps[])(void) = {set_up, test, NULL};

	tap_run_with(name, call_each, steps);
}

void
tap_time_limit(unsigned seconds)
{
	time_limit_seconds = seconds;
}

int
tap_done(void)
{
	printf("1..%u\n", tests_run);
	return tests_failed > 0;
}

uint64_t
tap_seed(uint64_t base)
{
	return base + seed_shift();
}

void
tap_context(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(context, sizeof context, format, arguments);
	va_end(arguments);
}

void
tap_note(const char *format, ...)
{
	va_list arguments;

	fputs("# ", stdout);
	va_start(arguments, format);
	vprintf(format, arguments);
	va_end(arguments);
	putchar('\n');
	fflush(stdout);
}

void
tap_fail(const char *file, int line, const char *format, ...)
{
	char message[500];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message, sizeof message, format, arguments);
	va_end(arguments);
	tap_note("%s:%d: failed: %s", file, line, message);
	tap_note("AKV_SEED=%" PRIu64 " %s", seed_shift(), context);
	_exit(1);
}

void
tap_check_equal(const char *file, int line, const char *text, int64_t got, int64_t want)
{
	if (got != want)
		tap_fail(file, line, "%s is %" PRId64 ", not %" PRId64, text, got, want);
}

void
tap_check_status(const char *file, int line, const char *text, AkvStatus got, AkvStatus want)
{
	if (got != want)
		tap_fail(file, line, "%s gave %s, not %s", text, tap_status_name(got),
				 tap_status_name(want));
}

const char *
tap_status_name(AkvStatus status)
{
	static const char *const names[] = {
		"OK",		 "NOT_FOUND", "CONFLICT", "AGAIN",	 "INVALID", "LIMIT",	"NO_KEYSPACE",
		"NO_MEMORY", "NO_SPACE",  "IO",		  "CORRUPT", "VERSION", "POISONED", "CANCELLED"};

	return (size_t) status < LENGTH(names) ? names[status] : "an unknown status";
}
