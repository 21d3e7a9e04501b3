/*
 * The protector's access to the GPIO lines. It writes only changes, repeats a write that failed, and keeps
 * the error for the status.
 */
#pragma once

#include "model/lines.h"
#include "model/reading.h"

struct line_cache {
	const struct board *board;
	struct lines *lines;
	bool active[LINE_FIRST_INPUT]; /* as last written, or as last requested if not wired */
	int error[LINE_COUNT];	       /* the errno of each line's last call, or 0 */
};

/* Returns a cache with the levels that gpio_open() sets. */
struct line_cache line_cache_make(const struct board *board, struct lines *lines);

bool line_cache_write(struct line_cache *cache, enum line_role role, bool active);

/* Returns UNKNOWN if the line is not wired or cannot be read. */
enum presence line_cache_read(struct line_cache *cache, enum line_role role);

/* Returns LINE_COUNT while all lines work. */
enum line_role line_cache_first_failed(const struct line_cache *cache);
