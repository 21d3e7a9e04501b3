/* Text as people save it and type it. */
#pragma once

#include <stdio.h>

#include "failure.h"

/*
 * Opens a file, or standard input for "-", as a stream with no byte-order mark and with UTF-16 turned into
 * UTF-8. It streams, in constant memory. NULL on failure, as for a directory.
 */
FILE *text_open(const char *path, struct error *error);

/* Copies users' text so that it is safe to show: valid UTF-8 with no control characters, cut to fit. */
void text_printable(char *out, size_t size, const char *text, size_t length);
