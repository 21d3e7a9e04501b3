/* The verbs on a virtual clock, with their output in strings. */
#pragma once

#include <jansson.h>

#include "cli/bringup_private.h"
#include "test_files.h"
#include "test_settings.h"

extern const char *out, *err;
extern json_t *json; /* NULL unless the output is JSON */

/* The invocation for KEY=VALUE arguments with blanks between them. It lasts until the next call. */
struct invocation invocation_of(const char *config_path, const char *operand, const char *sets);

int run_verb(int (*verb)(const struct invocation *, struct clock *), struct invocation invocation);
void forget_output(void);

/* Whether `check` takes this text as a config. */
bool accepts(const char *text, struct settings *settings, struct error *error);
