/* A config file's text, made safe for libconfig. */
#pragma once

#include "error.h"

#define CONFIG_BYTES_MAX (1024 * 1024)
#define CONFIG_DEPTH_MAX 8
#define CONFIG_VALUES_MAX 2000

/*
 * Reads the file, and refuses by name what libconfig would misread, exit on, or only call a syntax error. In
 * the result, which the caller frees, lines keep their numbers. NULL on failure.
 */
char *precheck_config(const char *path, struct error *error);
