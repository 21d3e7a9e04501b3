/* Runs `bmsd replay` in the test's own process and directory, and keeps what it printed. */
#pragma once

#include "cli/verbs.h"
#include "test_files.h"
#include "test_text.h"

#define LOG "log.csv"
#define SAMPLES "samples.csv"

/* The log is LOG and the profile CM1361-DAT on 1 mΩ, unless the invocation gives others. */
struct outcome replay(struct invocation invocation);

#define SET(...)                                                                                             \
	.config.overrides = (const char *const[]){ __VA_ARGS__ },                                            \
	.config.override_count = sizeof((const char *const[]){ __VA_ARGS__ }) / sizeof(const char *)
