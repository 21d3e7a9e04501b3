/* Shows each cell's voltage as a bar that runs from the undervoltage limit to the overvoltage limit. */
#include "reply.h"
#include "show.h"

#define CELLS_PER_COLUMN 8
#define WIDE_BAR 56
#define NARROW_BAR 18

static bool lists_cell(const json_t *status, const char *key, size_t index)
{
	const json_t *number;
	size_t i;

	json_array_foreach(json_object_get(status, key), i, number)
		if (json_integer_value(number) == (json_int_t)index + 1)
			return true;
	return false;
}

static void put_bar(struct terminal *term, enum text_style style, double fraction, int width)
{
	static const char *const partial_blocks[] = { "", "▏", "▎", "▍", "▌", "▋", "▊", "▉" };
	int eighths = (int)lround(fmin(fmax(fraction, 0), 1) * width * 8), end = term->column + width;

	for (int i = 0; i < eighths / 8; i++)
		terminal_put(term, style, term->utf8 ? "█" : "#");
	if (term->utf8 && eighths % 8)
		terminal_put(term, style, "%s", partial_blocks[eighths % 8]);
	while (term->column < end)
		terminal_put(term, FAINT, term->utf8 ? "·" : ".");
}

struct cell_chart {
	const json_t *status, *cells_v;
	struct value_range trips_v, scale_v;
	size_t highest, lowest; /* indexes of cells; equal if all cells have the same voltage */
	int bar_width;
	enum text_style style;
};

static double cell_v(const struct cell_chart *chart, size_t index)
{
	return number_or_nan(json_array_get(chart->cells_v, index));
}

static void put_cell(struct terminal *term, const struct cell_chart *chart, size_t index)
{
	double volts = cell_v(chart, index), span_v = chart->scale_v.highest - chart->scale_v.lowest;
	bool beyond = volts > chart->trips_v.highest || volts < chart->trips_v.lowest;

	terminal_put(term, FAINT, "%2zu ", index + 1);
	terminal_put(term, beyond ? RED : chart->style, "%5.3f ", volts);
	put_bar(term,
		chart->style == FAINT ? FAINT
		: beyond	      ? RED
				      : GREEN,
		(volts - chart->scale_v.lowest) / span_v, chart->bar_width);
	if (chart->highest != chart->lowest && (index == chart->highest || index == chart->lowest))
		terminal_put(term, beyond ? RED : BOLD, index == chart->highest ? " high" : " low");
	if (lists_cell(chart->status, "bleeding", index))
		terminal_put(term, YELLOW, " bleed");
}

void show_cells(struct terminal *term, const json_t *status)
{
	enum text_style style = reading_style(status);
	struct cell_chart chart = { status, json_object_get(status, "cells_v"), .style = style,
				    .trips_v = { number_of(status, "undervoltage_v"),
						 number_of(status, "overvoltage_v") } };
	size_t count = json_array_size(chart.cells_v),
	       rows = count > CELLS_PER_COLUMN ? (count + 1) / 2 : count;

	chart.bar_width = rows == count ? WIDE_BAR : NARROW_BAR;
	chart.scale_v.lowest = isnan(chart.trips_v.lowest) ? 0 : chart.trips_v.lowest;
	chart.scale_v.highest = isnan(chart.trips_v.highest) ? 5 : chart.trips_v.highest;
	for (size_t i = 0; i < count; i++) {
		chart.highest = cell_v(&chart, i) > cell_v(&chart, chart.highest) ? i : chart.highest;
		chart.lowest = cell_v(&chart, i) < cell_v(&chart, chart.lowest) ? i : chart.lowest;
	}
	terminal_label(term, BOLD, "Cells");
	terminal_put(term, style, "spread %.0f mV",
		     (cell_v(&chart, chart.highest) - cell_v(&chart, chart.lowest)) * 1000);
	terminal_put_line(term, FAINT, "   bars run from %g to %g V", chart.scale_v.lowest,
			  chart.scale_v.highest);
	for (size_t row = 0; row < rows; row++) {
		put_cell(term, &chart, row);
		if (row + rows < count) {
			terminal_move_to(term, HALF_COLUMNS);
			put_cell(term, &chart, row + rows);
		}
		terminal_end_line(term);
	}
}

void show_cells_briefly(struct terminal *term, const json_t *status)
{
	struct value_range cells_v = range_of(status, "cells_v");

	terminal_label(term, BOLD, "Cells");
	terminal_put(term, reading_style(status), "%.3f to %.3f V", cells_v.lowest, cells_v.highest);
	terminal_put_line(term, FAINT, "   for each, see `bmsctl status | less`");
}
