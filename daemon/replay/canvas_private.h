/* What the parts of the picture share: the page, its time axis and its marks. Lengths are in pixels. */
#pragma once

#include "replay/plot_data.h"

enum { PLOT_LEFT = 76, PLOT_RIGHT = 748, PAGE_WIDTH = 1000, LINE_HEIGHT = 14 };

struct svg_canvas {
	FILE *file;
	const struct plot_data *plot;
	const struct profile *const *profiles;
	int slot_count;
	int64_t duration_us;
	int64_t tick_us; /* between two lines of the grid */
};

/* The one slot of a log that takes no time fills the width. So slot_count is at the right edge. */
int canvas_x(const struct svg_canvas *canvas, int slot);
int canvas_time_x(const struct svg_canvas *canvas, int64_t elapsed_us);

/* The least of 1, 2, 5, 10, 20… or 0.5, 0.2, 0.1… that is no less than this. */
double round_step(double least);

/* Whatever the words are, they stay text. */
void canvas_escape(FILE *file, const char *words);
__attribute__((format(printf, 5, 6))) void canvas_text(const struct svg_canvas *canvas, const char *class,
						       int x, double y, const char *format, ...);

/* A dot at this height for each trip of the fault. */
void canvas_trips(const struct svg_canvas *canvas, int protector, enum fault fault, double y);
