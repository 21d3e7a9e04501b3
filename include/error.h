/* A message for a person: the place, the cause and the fix. */
#pragma once

#include <stdbool.h>

/* Beside EXIT_SUCCESS and EXIT_FAILURE: wrong usage, config or input file. */
#define EXIT_USAGE 2

struct error {
	char text[704];
};

/* Sets the text and returns false, for `return fail(error, ...)`. The old text may be among the arguments. */
__attribute__((format(printf, 2, 3))) bool error_set(struct error *error, const char *format, ...);

/* Prints "PROGRAM: text" on standard error and returns exit_status. */
int error_print(const struct error *error, int exit_status);
