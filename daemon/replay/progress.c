/* Redraws the progress line, at most five times a second. */
#include "replay/progress.h"

#include <inttypes.h>
#include <unistd.h>

#include "units.h"

#define BAR "####################"
#define QUIET_US (500 * MILLI)
#define PERIOD_US (200 * MILLI)

struct progress progress_start(FILE *stream, int64_t now_us)
{
	return (struct progress){ isatty(fileno(stream)) ? stream : NULL, now_us + QUIET_US };
}

static bool is_due(struct progress *progress, int64_t now_us)
{
	if (!progress->terminal || now_us < progress->due_us)
		return false;
	progress->due_us = now_us + PERIOD_US;
	return true;
}

void progress_show(struct progress *progress, const struct log_info *info, int64_t now_us)
{
	const struct text_position *position = info->position;
	char share[16] = "";

	if (!is_due(progress, now_us))
		return;
	if (position->size_bytes > 0)
		snprintf(share, sizeof share, "%d %%, ",
			 (int)min64(100 * position->read_bytes / position->size_bytes, 100));
	/* The line never gets shorter, so it overwrites the previous one completely. */
	progress->width = fprintf(progress->terminal, "replaying: %s%" PRId64 " rows\r", share, info->rows);
	fflush(progress->terminal);
}

void progress_show_bar(struct progress *progress, const char *doing, int64_t done, int64_t total,
		       int64_t now_us)
{
	const int width = sizeof BAR - 1, percent = done < total ? (int)(100 * done / total) : 100;

	if (!is_due(progress, now_us))
		return;
	progress->width = fprintf(progress->terminal, "%s: [%-*.*s] %d %%\r", doing, width,
				  width * percent / 100, BAR, percent);
	fflush(progress->terminal);
}

void progress_erase(struct progress *progress)
{
	if (progress->width <= 0)
		return;
	fprintf(progress->terminal, "%*s\r", progress->width, "");
	fflush(progress->terminal);
	progress->width = 0;
}
