/* Text as people save it and type it. */
#pragma once

#include <stdint.h>
#include <stdio.h>

#include "error.h"

/*
 * Opens a file, or standard input for "-", as a stream with no byte-order mark and with UTF-16 turned into
 * UTF-8. It streams, in constant memory. NULL on failure, as for a directory.
 */
FILE *text_open(const char *path, struct error *error);

/* In bytes of the file as it was saved. */
struct text_position {
	int64_t read_bytes;
	int64_t size_bytes; /* 0 if it is not known, as for a pipe */
};

/* Like text_open(). The stream keeps the position up to date until it is closed. */
FILE *text_open_tracked(const char *path, struct text_position *position, struct error *error);

/* Copies users' text so that it is safe to show: valid UTF-8 with no control characters, cut to fit. */
void text_printable(char *out, size_t size, const char *text, size_t length);

/* Breaks at blanks into lines of up to `room` bytes, after `lead` on the first and `margin` on the rest. */
void text_wrap(FILE *out, const char *text, size_t room, const char *lead, const char *margin);
