/* A line on the terminal that says how far a long replay or simulation has come. */
#pragma once

#include "replay/log_reader.h"

struct progress {
	FILE *terminal; /* NULL shows nothing */
	int64_t due_us;
	int width; /* of what stands on the line now */
};

/* Shows nothing unless the stream is a terminal, and nothing in the first half second. */
struct progress progress_start(FILE *stream, int64_t now_us);
void progress_show(struct progress *progress, const struct log_info *info, int64_t now_us);
void progress_show_bar(struct progress *progress, const char *doing, int64_t done, int64_t total,
		       int64_t now_us);

/* Before anything else is printed. */
void progress_erase(struct progress *progress);
