/* Error messages for people. A good one names the place, the cause and the fix. */
#pragma once

#include <stdbool.h>

/* The exit status for wrong usage, a bad config or a bad input file. */
#define EXIT_USAGE 2

struct error {
	char text[704];
};

/*
 * Sets the text and returns false, so that a caller can write `return error_set(error, ...)`. The old text
 * may be one of the arguments.
 */
__attribute__((format(printf, 2, 3))) bool error_set(struct error *error, const char *format, ...);

/* Prints "PROGRAM: text" on standard error and returns exit_status. */
int error_print(const struct error *error, int exit_status);
