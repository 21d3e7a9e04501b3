/* The makes of inverter that --setup knows. A test compares them with docs/inverters.md. */
#pragma once

#include <stddef.h>

#include "error.h"

#define MAKE_SETTINGS_MAX 3

enum inverter_bus { BUS_NONE, BUS_CAN, BUS_RS485 };

struct inverter_make {
	const char *name, *title;
	enum inverter_bus bus;
	const char *settings[MAKE_SETTINGS_MAX]; /* as --set takes them, with the protocol first */
	const char *menu, *pins;		 /* NULL if no source was found */
	const char *note;			 /* may be NULL */
};

extern const struct inverter_make inverter_makes[];
extern const size_t inverter_make_count;

/* Finds the make of that name, or asks for one if the name is NULL. Returns NULL on failure. */
const struct inverter_make *make_choose(const char *name, struct error *error);
