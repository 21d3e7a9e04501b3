/* Finds the inverter's port. */
#pragma once

#include "options.h"
#include "setup/makes_private.h"

/* Sets the bus's port in the options. It takes the only port that there is under `root`, or else asks. */
bool port_choose(enum inverter_bus bus, const char *root, struct options *options, struct error *error);
