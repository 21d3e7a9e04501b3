/* Splits and searches text. A function that cannot do its job fails the test. */
#pragma once

#include <stdarg.h>
#include <stdint.h>

#include "assertions.h"

/* Command-line arguments or KEY=VALUE settings. The list points into `text`, so do not copy the struct. */
struct words {
	size_t count;
	const char *list[64]; /* ends with NULL, like argv */
	char text[1024];
};

/* Formats a line, and splits it at its spaces. */
__attribute__((format(printf, 2, 3))) void split_words(struct words *words, const char *format, ...);
__attribute__((format(printf, 2, 0))) void vsplit_words(struct words *words, const char *format,
							va_list arguments);

int count_of(const char *text, const char *part);

/* These return what follows the first occurrence of the key. */
const char *text_after(const char *text, const char *key);
double number_after(const char *text, const char *key);

/* Reads bytes that are written like "3E 01 00", and returns their count. */
size_t parse_hex(const char *text, uint8_t *bytes);

/* Returns a copy with " in place of each ', so that tests can write JSON without escapes. Free it. */
char *requote(const char *text);
