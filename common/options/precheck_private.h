/* Checks a config file's text before libconfig parses it. */
#pragma once

#include "error.h"

#define CONFIG_BYTES_MAX (1024 * 1024)
#define CONFIG_DEPTH_MAX 8
#define CONFIG_VALUES_MAX 2000

/*
 * Reads the file, unless its contents are given, and reports with a specific message whatever libconfig would
 * misread, exit on, or only call a syntax error. Returns the text for libconfig, with its line numbers
 * unchanged, or NULL on failure. The caller frees it.
 */
char *precheck_config(const char *path, const char *contents, struct error *error);

/* The same for a text in memory, which it rewrites in place. Whatever is not blanked out keeps its offset. */
bool precheck_text(char *text, const char *path, struct error *error);
