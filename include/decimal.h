/* Decimal numbers as whole millionths, with no floating point and no locale. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Reads all the text, such as "-4.25" or "1e-3", to the nearest millionth. False if no number or too big. */
bool decimal_parse(const char *text, size_t length, int64_t *millionths);

struct decimal {
	char text[24];
};

/* With as many places as it needs, but no more than max_places. */
struct decimal decimal_format(int64_t millionths, int max_places);

/* The same with no terminator, where there is room for a struct decimal. Returns the end. */
char *decimal_put(char *at, int64_t millionths, int max_places);
