/* Single GPIO lines, as the config names them. */
#pragma once

#include "error.h"
#include "model/board.h"

struct line_address {
	char chip_path[64]; /* with no symbolic link in it */
	unsigned offset;
};

/* Finds the line without claiming it. A label or a name that fits two GPIO chips is an error. */
bool gpio_find(const struct line_spec *spec, struct line_address *address, struct error *error);

/* True if both are wired and name one line, however they spell it. */
bool gpio_same_line(const struct line_spec *a, const struct line_spec *b);

/* Makes an output inactive and releases it. If a running daemon holds it, this does nothing and succeeds. */
bool gpio_turn_off(const struct line_spec *spec, enum line_role role, struct error *error);
