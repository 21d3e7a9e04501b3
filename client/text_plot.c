/*
 * Draws plots in two steps. trace() finds the range of values in each column. draw_row() then prints that
 * range with half-height block characters, so that a row of text has two levels.
 */
#include "text_plot.h"

#include <string.h>

#include "reply.h"

const struct plot_kind plot_of_cells = {
	"Lowest and highest cell, V", "cell_min_v", "cell_max_v", false, 3, 0.05
};
const struct plot_kind plot_of_current = { "Current, A", "current_min_a", "current_max_a", true, 1, 1 };
const struct plot_kind plot_of_temperature = { "Temperatures, °C", "temp_min_c", "temp_max_c", false, 1, 2 };
const struct plot_kind plot_of_soc = { "State of charge, %", "soc_pct", "soc_pct", true, 1, 2 };

#define LINES 2

struct plot_grid {
	struct value_range lines[LINES][PLOT_COLUMNS], scale;
	int levels; /* two for each row of text */
};

static struct value_range widened(struct value_range range, double value)
{
	return (struct value_range){ fmin(range.lowest, value), fmax(range.highest, value) };
}

static int column_of(const struct timeline *timeline, double time_s)
{
	double share = (time_s - timeline->from_s) / (timeline->to_s - timeline->from_s);

	return (int)fmin(fmax(share * PLOT_COLUMNS, 0), PLOT_COLUMNS - 1);
}

static void trace(struct plot_grid *grid, const struct timeline *timeline, const struct plot_kind *plot,
		  int line)
{
	struct value_range *columns = grid->lines[line];
	double before = NAN;
	int last = -1;
	const json_t *row;
	size_t i;

	for (int column = 0; column < PLOT_COLUMNS; column++)
		columns[column] = (struct value_range){ NAN, NAN };
	json_array_foreach(timeline->rows, i, row) {
		double time_s = number_of(row, timeline->time_key),
		       value = number_of(row, line ? plot->high_key : plot->low_key);
		int first = column_of(timeline, time_s);

		/* Join this value to the previous one, unless there is a gap in time between them. */
		if (first <= last + 1 && !isnan(value))
			columns[first] = widened(columns[first], before);
		last = column_of(timeline, time_s + number_of(row, "measured_s"));
		for (int column = first; column <= last; column++)
			columns[column] = widened(columns[column], value);
		grid->scale = widened(grid->scale, before = value);
	}
}

static double level_of(const struct plot_grid *grid, double value)
{
	return round((value - grid->scale.lowest) / (grid->scale.highest - grid->scale.lowest) *
		     (grid->levels - 1));
}

static bool is_drawn(const struct plot_grid *grid, const struct plot_kind *plot, int column, int level)
{
	bool drawn = false;

	for (int line = 0; line < LINES; line++)
		drawn |= level >= level_of(grid, grid->lines[plot->filled ? 0 : line][column].lowest) &&
			 level <= level_of(grid, grid->lines[line][column].highest);
	return drawn;
}

static void draw_row(struct terminal *term, const struct plot_grid *grid, const struct plot_kind *plot,
		     int row, int mark, bool has_limit)
{
	static const char *const halves[][4] = { { "", "_", "\"", "#" }, { "", "▄", "▀", "█" } };

	for (int column = 0; column < PLOT_COLUMNS; column++) {
		int shape =
			is_drawn(grid, plot, column, 2 * row) + 2 * is_drawn(grid, plot, column, 2 * row + 1);

		if (shape || has_limit || column == mark)
			terminal_move_to(term, PLOT_MARGIN + column);
		if (shape)
			terminal_put(term, GREEN, "%s", halves[term->utf8][shape]);
		else if (has_limit)
			terminal_put(term, RED, "-");
		else if (column == mark)
			terminal_put(term, FAINT, ":");
	}
	terminal_end_line(term);
}

void plot_draw(struct terminal *term, const struct timeline *timeline, const struct plot_kind *plot,
	       int height, double limit)
{
	struct plot_grid grid = { .scale = { NAN, NAN }, .levels = 2 * height };
	struct value_range *scale = &grid.scale;
	int mark = isnan(timeline->mark_s) ? -1 : column_of(timeline, timeline->mark_s);

	for (int line = 0; line < LINES; line++)
		trace(&grid, timeline, plot, line);
	if (isnan(scale->lowest))
		return;
	*scale = widened(*scale, limit);
	double padding = fmax(plot->min_span - (scale->highest - scale->lowest), 0) / 2;
	*scale = (struct value_range){ scale->lowest - padding, scale->highest + padding };

	terminal_move_to(term, PLOT_MARGIN);
	terminal_put(term, BOLD, "%s", plot->title);
	if (!isnan(limit))
		terminal_put(term, RED, "   -- limit %g", limit);
	terminal_end_line(term);
	for (int row = height - 1; row >= 0; row--) {
		if (row == 0 || row == height - 1)
			terminal_put(term, PLAIN, "%*.*f", PLOT_MARGIN - 2, plot->places,
				     row ? scale->highest : scale->lowest);
		terminal_move_to(term, PLOT_MARGIN - 1);
		terminal_put(term, FAINT, term->utf8 ? "│" : "|");
		draw_row(term, &grid, plot, row, mark, floor(level_of(&grid, limit) / 2) == row);
	}
}

void plot_end(struct terminal *term, const struct timeline *timeline, const char *from, const char *mark,
	      const char *to)
{
	int mark_column = PLOT_MARGIN + column_of(timeline, timeline->mark_s),
	    to_column = SCREEN_COLUMNS - (int)strlen(to);

	terminal_move_to(term, PLOT_MARGIN - 1);
	terminal_put(term, FAINT, term->utf8 ? "└" : "+");
	while (term->column < SCREEN_COLUMNS)
		terminal_put(term, FAINT, term->utf8 ? "─" : "-");
	terminal_end_line(term);
	terminal_move_to(term, PLOT_MARGIN);
	if (!mark || mark_column > PLOT_MARGIN + (int)strlen(from))
		terminal_put(term, PLAIN, "%s", from);
	if (mark) {
		terminal_move_to(term, (int)fmin(mark_column, SCREEN_COLUMNS - (double)strlen(mark)));
		terminal_put(term, RED, "%s", mark);
	}
	if (term->column < to_column) {
		terminal_move_to(term, to_column);
		terminal_put(term, PLAIN, "%s", to);
	}
	terminal_end_line(term);
}
