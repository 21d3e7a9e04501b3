/* `bmsd-bridge --setup`, which asks for the inverter and its port, and writes the config and a udev rule. */
#pragma once

#include "options.h"

#define DEFAULT_CONFIG "/etc/bmsd/bmsd-bridge.conf"

struct setup_request {
	struct config_source source; /* the file to write, and the values of --set */
	const char *inverter;	     /* NULL: ask */
	bool overwrite;
	const char *root; /* the directory whose sys and dev are searched for ports; "" for the system's */
};

/* Returns the exit status. It changes the system only if the path is DEFAULT_CONFIG. */
int setup_run(const struct setup_request *request, struct error *error);
