/* Temporary directories, whole files and captured output. Any error here fails the test. */
#pragma once

#include <stdio.h>

#include "assertions.h"

/* Criterion runs each test in a process of its own, so each test gets its own directory. */
extern char scratch_directory[sizeof "/tmp/bmsd-test-XXXXXX"];

/* These serve as a suite's .init and .fini: the first creates the directory and changes to it. */
void enter_scratch(void);
void remove_scratch(void);

void write_bytes(const char *path, const void *bytes, size_t size);
void write_text(const char *path, const char *text);

/* The text lasts until the next call. */
char *read_text(const char *path);

/*
 * Checks the generated part of a file, which lies between `opening` and `closing`, or runs to the end if
 * `closing` is NULL. If BMSD_WRITE_DOCS is set, this rewrites that part instead.
 */
void expect_generated(const char *path, const char *opening, const char *generated, const char *closing);

/* A verb's exit status and what it printed. The texts last until the next capture ends. */
struct outcome {
	int status;
	const char *out, *err;
};

/* Captures standard output and standard error between the two calls. The status is only passed through. */
void capture_begin(void);
struct outcome capture_end(int status);
