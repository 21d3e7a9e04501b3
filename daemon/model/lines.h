/* The board's GPIO lines, by role: the kernel's, or the simulator's. */
#pragma once

#include "clock.h"
#include "error.h"
#include "model/board.h"

/* Only for wired lines. Calls neither allocate nor block, and each line belongs to one thread. */
struct lines {
	/* 0 or a negative errno */
	int (*set)(struct lines *lines, enum line_role role, bool active);
	/* An input's 1 or 0, or a negative errno. Takes the edges that wait on its descriptor. */
	int (*get)(struct lines *lines, enum line_role role);
	/* Readable after an edge of the input; -1 if it can only be polled. */
	int (*edge_fd)(struct lines *lines, enum line_role role);
	/* Lets the lines go, as they are. */
	void (*close)(struct lines *lines);
};

/* Claims the wired lines: the secondary's active, and the other outputs inactive. NULL on failure. */
struct lines *gpio_open(const struct line_spec specs[LINE_COUNT], struct error *error);

/* Wakes the AFE. The caller then waits for the chip to start. */
bool pulse_boot_line(struct lines *lines, struct clock *clock, struct error *error);
