/*
 * Drawing helpers that all parts of the plot share: the time axis, text and trip markers. Units are pixels.
 */
#pragma once

#include "replay/plot_data.h"

enum { PLOT_LEFT = 76, PLOT_RIGHT = 748, PAGE_WIDTH = 1000, LINE_HEIGHT = 14 };

struct svg_canvas {
	FILE *file;
	const struct plot_data *plot;
	const struct run_report *report;
	int slot_count;
	int64_t duration_us;
	int64_t tick_us; /* the spacing of the grid */
};

/*
 * These return the x of a slot's start, or of a time since the first row. Slot number slot_count is always at
 * the right edge, even if the log has no duration.
 */
int canvas_x(const struct svg_canvas *canvas, int slot);
int canvas_time_x(const struct svg_canvas *canvas, int64_t elapsed_us);

/* Rounds up to the next number of the series … 0.2, 0.5, 1, 2, 5, 10, 20 … */
double round_step(double least);

/* These write text with XML's special characters escaped. */
void canvas_escape(FILE *file, const char *words);
__attribute__((format(printf, 5, 6))) void canvas_text(const struct svg_canvas *canvas, const char *class,
						       int x, double y, const char *format, ...);

/* Draws a dot at height y for each trip of the fault. */
void canvas_trips(const struct svg_canvas *canvas, int protector, enum fault fault, double y);
