/* The cells of the status, as bars between their trip limits. */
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

static void put_bar(struct page *page, enum ink ink, double fraction, int width)
{
	static const char *const tips[] = { "", "▏", "▎", "▍", "▌", "▋", "▊", "▉" };
	int eighths = (int)lround(fmin(fmax(fraction, 0), 1) * width * 8), end = page->column + width;

	for (int i = 0; i < eighths / 8; i++)
		page_put(page, ink, page->utf8 ? "█" : "#");
	if (page->utf8 && eighths % 8)
		page_put(page, ink, "%s", tips[eighths % 8]);
	while (page->column < end)
		page_put(page, FAINT, page->utf8 ? "·" : ".");
}

struct chart {
	const json_t *status, *cells_v;
	struct range trips_v, scale_v;
	size_t highest, lowest; /* the same if all cells are */
	int bar_width;
	enum ink ink;
};

static double cell_v(const struct chart *chart, size_t index)
{
	return number_or_nan(json_array_get(chart->cells_v, index));
}

static void put_cell(struct page *page, const struct chart *chart, size_t index)
{
	double volts = cell_v(chart, index), span_v = chart->scale_v.highest - chart->scale_v.lowest;
	bool beyond = volts > chart->trips_v.highest || volts < chart->trips_v.lowest;

	page_put(page, FAINT, "%2zu ", index + 1);
	page_put(page, beyond ? RED : chart->ink, "%5.3f ", volts);
	put_bar(page,
		chart->ink == FAINT ? FAINT
		: beyond	    ? RED
				    : GREEN,
		(volts - chart->scale_v.lowest) / span_v, chart->bar_width);
	if (chart->highest != chart->lowest && (index == chart->highest || index == chart->lowest))
		page_put(page, beyond ? RED : BOLD, index == chart->highest ? " high" : " low");
	if (lists_cell(chart->status, "bleeding", index))
		page_put(page, YELLOW, " bleed");
}

void show_cells(struct page *page, const json_t *status)
{
	enum ink ink = ink_for(status);
	struct chart chart = { status, json_object_get(status, "cells_v"), .ink = ink,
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
	page_label(page, BOLD, "Cells");
	page_put(page, ink, "spread %.0f mV",
		 (cell_v(&chart, chart.highest) - cell_v(&chart, chart.lowest)) * 1000);
	page_put(page, FAINT, "   bars run from %g to %g V", chart.scale_v.lowest, chart.scale_v.highest);
	page_end_line(page);
	for (size_t row = 0; row < rows; row++) {
		put_cell(page, &chart, row);
		if (row + rows < count) {
			page_move_to(page, HALF_COLUMNS);
			put_cell(page, &chart, row + rows);
		}
		page_end_line(page);
	}
}

void show_cells_briefly(struct page *page, const json_t *status)
{
	struct range cells_v = range_of(status, "cells_v");

	page_label(page, BOLD, "Cells");
	page_put(page, ink_for(status), "%.3f to %.3f V", cells_v.lowest, cells_v.highest);
	page_put(page, FAINT, "   for each, see `bmsctl status | less`");
	page_end_line(page);
}
