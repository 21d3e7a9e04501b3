/* The protector's lines. Writes only changes, retries a failed write, and keeps the failure for status. */
#pragma once

#include "model/lines.h"
#include "model/reading.h"

struct line_cache {
	const struct board *board;
	struct lines *lines;
	bool active[LINE_FIRST_INPUT]; /* as last written; for a line that is not wired, as last wished */
	int error[LINE_COUNT];	       /* the errno of each line's last call, or 0 */
};

/* As gpio_open() leaves them. */
struct line_cache line_cache_make(const struct board *board, struct lines *lines);

bool line_cache_write(struct line_cache *cache, enum line_role role, bool active);

/* Unknown if the line is not wired or cannot be read. */
enum presence line_cache_read(struct line_cache *cache, enum line_role role);

/* LINE_COUNT while all work. */
enum line_role line_cache_first_failed(const struct line_cache *cache);
