/* Converts between decimal text and whole millionths, with no floating point and no locale. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/*
 * Parses the whole text, such as "-4.25" or "1e-3", to the nearest millionth. Returns false if it is not a
 * number, or is too large.
 */
bool decimal_parse(const char *text, size_t length, int64_t *millionths);

struct decimal {
	char text[24];
};

/* Formats the number with as many decimal places as it needs, but no more than max_places. */
struct decimal decimal_format(int64_t millionths, int max_places);

/*
 * The same, into a buffer with room for a struct decimal. It writes no terminating NUL, and returns the end.
 */
char *decimal_put(char *at, int64_t millionths, int max_places);
