/* The protector's lines. Writes only changes, retries a failed write, and keeps the failure for status. */
#pragma once

#include "model/lines.h"
#include "model/reading.h"

struct pins {
	const struct board *board;
	struct lines *lines;
	bool active[LINE_FIRST_INPUT]; /* as last written; for a line that is not wired, as last wished */
	int error[LINE_COUNT];	       /* the errno of each line's last call, or 0 */
};

/* As gpio_open() leaves them. */
struct pins pins_make(const struct board *board, struct lines *lines);

bool pins_write(struct pins *pins, enum line_role role, bool active);

/* Unknown if the line is not wired or cannot be read. */
enum presence pins_read(struct pins *pins, enum line_role role);

/* LINE_COUNT while all work. */
enum line_role pins_first_failed(const struct pins *pins);
