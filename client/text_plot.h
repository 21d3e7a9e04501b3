/* Rows of a reply over time, drawn with characters. A peak shows however short it is. */
#pragma once

#include <jansson.h>

#include "terminal.h"

#define PLOT_MARGIN 10
#define PLOT_COLUMNS (SCREEN_COLUMNS - PLOT_MARGIN)

struct timeline {
	const json_t *rows;
	const char *time_key; /* each row lasts from then for its measured_s */
	double from_s, to_s;
	double mark_s; /* NAN for none */
};

struct plot_kind {
	const char *title;
	const char *low_key, *high_key;
	bool filled;	 /* between the two; otherwise they are two lines */
	int places;	 /* of the labels */
	double min_span; /* so that noise looks like noise */
};

extern const struct plot_kind plot_of_cells, plot_of_current, plot_of_temperature, plot_of_soc;

/* `limit` is drawn as a line, unless it is NAN. Prints nothing if no value is known. */
void plot_draw(struct terminal *term, const struct timeline *timeline, const struct plot_kind *plot,
	       int height, double limit);

/* The axis below the last plot, with a label at each end and at the mark. */
void plot_end(struct terminal *term, const struct timeline *timeline, const char *from, const char *mark,
	      const char *to);
