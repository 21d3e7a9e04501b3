/* Loads the daemon's settings from strings. `sets` holds KEY=VALUE overrides with spaces between them. */
#pragma once

#include "config/settings.h"
#include "test_text.h"

/* Loads these bytes as the config file. `sets` may be NULL. */
bool load_bytes(struct settings *settings, const void *bytes, size_t size, const char *sets,
		enum config_purpose purpose, struct error *error);

/* Loads a live config without a file, and fails the test if it is refused. */
void load_sets(struct settings *settings, const char *sets);

bool has_warning(const struct warning_list *warnings, const char *part);
