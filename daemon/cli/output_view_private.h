/* What each output will do, for `bmsd check`. */
#pragma once

#include "config/settings.h"
#include "json_build.h"

/* Prints nothing if there are no outputs. */
void print_outputs(const struct settings *settings);

json_t *outputs_to_json(const struct settings *settings);
