/* Writes whole files, so that a crash or a power cut leaves either the old contents or the new. */
#pragma once

#include <sys/types.h>

#include "error.h"

/* Creates or replaces the file. Returns 0 or an errno. */
int file_replace(const char *path, const char *text, mode_t mode);

/*
 * Call this before asking the user for a new config's values. It checks that the file can be written. If
 * there is one already, and *replace is false, it asks whether to replace it, and sets *replace after a yes.
 */
bool config_file_prepare(const char *path, bool *replace, struct error *error);

/*
 * Writes a config that everyone may read. It fails if there is one already, unless `replace` is true. The old
 * one is then kept as PATH.old-N, and a line on standard output says so.
 */
bool config_file_create(const char *path, const char *text, bool replace, struct error *error);
