/*
 * Plots a reply's rows over time, with characters. Each column covers the whole range of its values, so even
 * the shortest peak shows.
 */
#pragma once

#include <jansson.h>

#include "terminal.h"

#define PLOT_MARGIN 10
#define PLOT_COLUMNS (SCREEN_COLUMNS - PLOT_MARGIN)

struct timeline {
	const json_t *rows;
	const char *time_key; /* the key of a row's start time; the row lasts for its measured_s */
	double from_s, to_s;
	double mark_s; /* a time to mark with a vertical line; NAN for none */
};

struct plot_kind {
	const char *title;
	const char *low_key, *high_key;
	bool filled;	 /* fill the area between the two keys, instead of drawing two lines */
	int places;	 /* decimal places of the axis labels */
	double min_span; /* the smallest range of the axis, so that noise is not magnified */
};

extern const struct plot_kind plot_of_cells, plot_of_current, plot_of_temperature, plot_of_soc;

/* `limit` is drawn as a line, unless it is NAN. Prints nothing if no value is known. */
void plot_draw(struct terminal *term, const struct timeline *timeline, const struct plot_kind *plot,
	       int height, double limit);

/* Draws the time axis below the last plot, with a label at each end and at the mark. */
void plot_end(struct terminal *term, const struct timeline *timeline, const char *from, const char *mark,
	      const char *to);
