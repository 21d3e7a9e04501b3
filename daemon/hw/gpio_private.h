/* Single GPIO lines, as the config names them. */
#pragma once

#include "error.h"
#include "model/board.h"

struct line_address {
	char chip_path[64]; /* with no symbolic link in it */
	unsigned offset;
};

/* Claims nothing. A label or a name that fits two chips is refused. */
bool gpio_find(const struct line_spec *spec, struct line_address *address, struct error *error);

/* True if both are wired and name one line, however they spell it. */
bool gpio_same_line(const struct line_spec *a, const struct line_spec *b);

/* Makes an output inactive and lets it go. One that a live daemon holds is spared, which is no error. */
bool gpio_turn_off(const struct line_spec *spec, enum line_role role, struct error *error);
