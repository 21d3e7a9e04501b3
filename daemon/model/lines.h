/* The board's GPIO lines, by role: the kernel's, or the simulator's. */
#pragma once

#include <stddef.h>

#include "clock.h"
#include "error.h"
#include "model/board.h"

/* Use these only for wired lines. They neither allocate nor block, and each line belongs to one thread. */
struct lines {
	/* Returns 0 or a negative errno. */
	int (*set)(struct lines *lines, enum line_role role, bool active);
	/*
	 * Returns an input's level as 1 or 0, or a negative errno. It also drains the edges from its
	 * descriptor.
	 */
	int (*get)(struct lines *lines, enum line_role role);
	/*
	 * Returns a descriptor that is readable after an edge of the input, or -1 if it can only be polled.
	 */
	int (*edge_fd)(struct lines *lines, enum line_role role);
	/* Returns the descriptor that holds an output, or -1. This member is NULL if the lines have none. */
	int (*output_fd)(struct lines *lines, enum line_role role);
	/* Releases the lines without changing their levels. */
	void (*close)(struct lines *lines);
};

/* Claims the wired lines. The secondary's start active, and the other outputs inactive. NULL on failure. */
struct lines *gpio_open(const struct line_spec specs[LINE_COUNT], struct error *error);

/*
 * Takes over the outputs by the descriptors that output_fd() gave an earlier program, without changing their
 * levels, and claims the inputs. An output that is not wired has -1. On failure it closes each descriptor
 * that holds a line, so that gpio_open() can follow, and returns NULL.
 */
struct lines *gpio_adopt(const struct line_spec specs[LINE_COUNT], const int output_fds[LINE_FIRST_INPUT],
			 struct error *error);

/* Lists the labels of the GPIO chips that this user may open, with a comma and a space between them. */
void gpio_list_labels(char *labels, size_t size);

/* Wakes the AFE. The caller then waits for the chip to start. */
bool pulse_boot_line(struct lines *lines, struct clock *clock, struct error *error);
