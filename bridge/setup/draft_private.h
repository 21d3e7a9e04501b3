/* The text of a new config. */
#pragma once

#include "options.h"
#include "setup/makes_private.h"

/* Returns a config with the options that were given, or NULL if there is no memory. The caller frees it. */
char *draft_config(const struct options *options, const struct inverter_make *make);
