/* What a config means, in plain words and on one screen, for `bmsd check` and `bmsd setup`. */
#pragma once

#include "config/settings.h"

/* Prints the board, when each FET turns off, what the inverter is told, and every warning. */
void print_config_summary(const struct settings *settings);
