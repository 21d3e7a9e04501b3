/* Runs `bmsd replay` in the test's own process and directory, and keeps what it printed. */
#pragma once

#include <criterion/criterion.h>
#include <string.h>

#include "cli/verbs.h"

#define LOG "log.csv"
#define SAMPLES "samples.csv"

struct outcome {
	int status;
	const char *out, *err; /* until the next run */
};

/* A suite's .init and .fini. */
void enter_scratch(void);
void leave_scratch(void);

void write_bytes(const char *path, const char *bytes, size_t size);
void write_text(const char *path, const char *text);

/* The text lasts until the next call. */
const char *read_text(const char *path);

struct outcome outcome_of(int (*verb)(const struct invocation *invocation),
			  const struct invocation *invocation);

/* The log is LOG and the profile CM1361-DAT on 1 mΩ, unless the invocation gives others. */
struct outcome replay(struct invocation invocation);

#define SET(...)                                                                                             \
	.config.overrides = (const char *const[]){ __VA_ARGS__ },                                            \
	.config.override_count = sizeof((const char *const[]){ __VA_ARGS__ }) / sizeof(const char *)

#define assert_has(text, part) cr_assert_not_null(strstr(text, part), "no \"%s\" in:\n%s", part, text)
#define assert_same(text, expected)                                                                          \
	cr_assert_str_eq(text, expected, "expected:\n%s\ngot:\n%s", expected, text)
