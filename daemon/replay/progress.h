/* A progress line on the terminal for a long replay or simulation. */
#pragma once

#include "replay/log_reader.h"

struct progress {
	FILE *terminal; /* NULL shows nothing */
	int64_t due_us;
	int width; /* of the text now on the line */
};

/* Progress is shown only if the stream is a terminal, and only after the first half second. */
struct progress progress_start(FILE *stream, int64_t now_us);
void progress_show(struct progress *progress, const struct log_info *info, int64_t now_us);
void progress_show_bar(struct progress *progress, const char *doing, int64_t done, int64_t total,
		       int64_t now_us);

/* Call this before printing anything else. */
void progress_erase(struct progress *progress);
