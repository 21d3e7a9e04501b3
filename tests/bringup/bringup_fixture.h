/* Runs the bring-up verbs on a virtual clock, and keeps what they print in `out`, `err` and `json`. */
#pragma once

#include <jansson.h>

#include "cli/bringup_private.h"
#include "test_files.h"
#include "test_settings.h"

extern const char *out, *err;
extern json_t *json; /* NULL unless the output is JSON */

/* Returns an invocation with these KEY=VALUE overrides. It lasts until the next call. */
struct invocation invocation_of(const char *config_path, const char *operand, const char *sets);

int run_verb(int (*verb)(const struct invocation *, struct clock *), struct invocation invocation);
void forget_output(void);

/* Returns whether `bmsd check` would accept this text as a config. */
bool accepts(const char *text, struct settings *settings, struct error *error);
