#include "text_plot.h"

#include <string.h>

#include "reply.h"

const struct plot plot_of_cells = {
	"Lowest and highest cell, V", "cell_min_v", "cell_max_v", false, 3, 0.05
};
const struct plot plot_of_current = { "Current, A", "current_min_a", "current_max_a", true, 1, 1 };
const struct plot plot_of_temperature = { "Temperatures, °C", "temp_min_c", "temp_max_c", false, 1, 2 };
const struct plot plot_of_charge = { "State of charge, %", "soc_pct", "soc_pct", true, 1, 2 };

#define LINES 2

struct canvas {
	struct range lines[LINES][PLOT_COLUMNS], scale;
	int levels; /* two to a row */
};

static struct range widened(struct range range, double value)
{
	return (struct range){ fmin(range.lowest, value), fmax(range.highest, value) };
}

static int column_of(const struct timeline *timeline, double time_s)
{
	double share = (time_s - timeline->from_s) / (timeline->to_s - timeline->from_s);

	return (int)fmin(fmax(share * PLOT_COLUMNS, 0), PLOT_COLUMNS - 1);
}

static void trace(struct canvas *canvas, const struct timeline *timeline, const struct plot *plot, int line)
{
	struct range *columns = canvas->lines[line];
	double before = NAN;
	int last = -1;
	const json_t *row;
	size_t i;

	for (int column = 0; column < PLOT_COLUMNS; column++)
		columns[column] = (struct range){ NAN, NAN };
	json_array_foreach(timeline->rows, i, row) {
		double time_s = number_of(row, timeline->time_key),
		       value = number_of(row, line ? plot->high_key : plot->low_key);
		int first = column_of(timeline, time_s);

		/* A step is joined up, and a gap is not. */
		if (first <= last + 1 && !isnan(value))
			columns[first] = widened(columns[first], before);
		last = column_of(timeline, time_s + number_of(row, "measured_s"));
		for (int column = first; column <= last; column++)
			columns[column] = widened(columns[column], value);
		canvas->scale = widened(canvas->scale, before = value);
	}
}

static double level_of(const struct canvas *canvas, double value)
{
	return round((value - canvas->scale.lowest) / (canvas->scale.highest - canvas->scale.lowest) *
		     (canvas->levels - 1));
}

static bool is_inked(const struct canvas *canvas, const struct plot *plot, int column, int level)
{
	bool inked = false;

	for (int line = 0; line < LINES; line++)
		inked |= level >= level_of(canvas, canvas->lines[plot->filled ? 0 : line][column].lowest) &&
			 level <= level_of(canvas, canvas->lines[line][column].highest);
	return inked;
}

static void draw_row(struct page *page, const struct canvas *canvas, const struct plot *plot, int row,
		     int mark, bool has_limit)
{
	static const char *const halves[][4] = { { "", "_", "\"", "#" }, { "", "▄", "▀", "█" } };

	for (int column = 0; column < PLOT_COLUMNS; column++) {
		int shape = is_inked(canvas, plot, column, 2 * row) +
			    2 * is_inked(canvas, plot, column, 2 * row + 1);

		if (shape || has_limit || column == mark)
			page_move_to(page, PLOT_MARGIN + column);
		if (shape)
			page_put(page, GREEN, "%s", halves[page->utf8][shape]);
		else if (has_limit)
			page_put(page, RED, "-");
		else if (column == mark)
			page_put(page, FAINT, ":");
	}
	page_end_line(page);
}

void plot_draw(struct page *page, const struct timeline *timeline, const struct plot *plot, int height,
	       double limit)
{
	struct canvas canvas = { .scale = { NAN, NAN }, .levels = 2 * height };
	struct range *scale = &canvas.scale;
	int mark = isnan(timeline->mark_s) ? -1 : column_of(timeline, timeline->mark_s);

	for (int line = 0; line < LINES; line++)
		trace(&canvas, timeline, plot, line);
	if (isnan(scale->lowest))
		return;
	*scale = widened(*scale, limit);
	double padding = fmax(plot->least_span - (scale->highest - scale->lowest), 0) / 2;
	*scale = (struct range){ scale->lowest - padding, scale->highest + padding };

	page_move_to(page, PLOT_MARGIN);
	page_put(page, BOLD, "%s", plot->title);
	if (!isnan(limit))
		page_put(page, RED, "   -- limit %g", limit);
	page_end_line(page);
	for (int row = height - 1; row >= 0; row--) {
		if (row == 0 || row == height - 1)
			page_put(page, PLAIN, "%*.*f", PLOT_MARGIN - 2, plot->places,
				 row ? scale->highest : scale->lowest);
		page_move_to(page, PLOT_MARGIN - 1);
		page_put(page, FAINT, page->utf8 ? "│" : "|");
		draw_row(page, &canvas, plot, row, mark, floor(level_of(&canvas, limit) / 2) == row);
	}
}

void plot_end(struct page *page, const struct timeline *timeline, const char *from, const char *mark,
	      const char *to)
{
	int mark_column = PLOT_MARGIN + column_of(timeline, timeline->mark_s),
	    to_column = PAGE_COLUMNS - (int)strlen(to);

	page_move_to(page, PLOT_MARGIN - 1);
	page_put(page, FAINT, page->utf8 ? "└" : "+");
	while (page->column < PAGE_COLUMNS)
		page_put(page, FAINT, page->utf8 ? "─" : "-");
	page_end_line(page);
	page_move_to(page, PLOT_MARGIN);
	if (!mark || mark_column > PLOT_MARGIN + (int)strlen(from))
		page_put(page, PLAIN, "%s", from);
	if (mark) {
		page_move_to(page, (int)fmin(mark_column, PAGE_COLUMNS - (double)strlen(mark)));
		page_put(page, RED, "%s", mark);
	}
	if (page->column < to_column) {
		page_move_to(page, to_column);
		page_put(page, PLAIN, "%s", to);
	}
	page_end_line(page);
}
