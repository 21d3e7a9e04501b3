/* The boards that can be bought. Each is described by its sample config in conf/, which is built in. */
#pragma once

#include "config/config.h"

struct known_board {
	const char *name, *title, *config_text;
	bool shunt_is_assumed;
};

#define KNOWN_BOARD_COUNT 6
extern const struct known_board known_boards[KNOWN_BOARD_COUNT];

/* Ignores letter case. Returns NULL if there is no such board. */
const struct known_board *known_board_named(const char *name);

/* Reads the board's sample into a config, whatever that held before. */
bool known_board_read(const struct known_board *board, struct config *config, struct error *error);

/* Whether that value of the sample is a fact of the board, and not an example of a pack or a host. */
bool known_board_fixes(const struct known_board *board, const struct option_value *value);
