/* Chooses a panel's scale, and draws its grid, curves, legend and limits. */
#include "replay/panel_private.h"

#include <math.h>
#include <stdlib.h>

#include "decimal.h"
#include "units.h"

#define HEADING_HEIGHT 42

static const struct {
	const char *heading;
	int height;
	double min_span; /* of the scale, so that noise does not fill the panel */
} panel_styles[QUANTITY_COUNT] = {
	[QUANTITY_VOLTAGE] = { "Cells", 210, 0.1 },
	[QUANTITY_CURRENT] = { "Current", 130, 0.1 },
	[QUANTITY_TEMPERATURE] = { "Temperature", 130, 10 },
};

struct plot_limit {
	int protector;
	enum fault fault;
	int64_t trip;
};

struct plot_panel {
	const struct svg_canvas *canvas;
	enum quantity quantity;
	const struct plot_curves *curves;
	int top, bottom;
	double lowest, highest; /* the values at the bottom and at the top */
	int limit_count;
	struct plot_limit limits[PROTECTOR_COUNT * RULE_COUNT]; /* from the top down */
};

int panel_height(const struct plot_data *plot, enum quantity quantity)
{
	return plot->of[quantity].count ? HEADING_HEIGHT + panel_styles[quantity].height : 0;
}

static double value_of(const struct plot_limit *limit)
{
	return (double)limit->trip / MICRO;
}

static double y_of(const struct plot_panel *panel, double value)
{
	const double share = (value - panel->lowest) / (panel->highest - panel->lowest);

	return round(10 * (panel->bottom - share * (panel->bottom - panel->top))) / 10;
}

static int by_falling_trip(const void *left, const void *right)
{
	const struct plot_limit *a = left, *b = right;

	if (a->trip != b->trip)
		return a->trip < b->trip ? 1 : -1;
	return a->protector != b->protector ? a->protector - b->protector : (int)a->fault - (int)b->fault;
}

static bool watches_a_curve(const struct plot_panel *panel, enum fault fault)
{
	const int *has = panel->canvas->plot->info->columns;

	return fault_kinds[fault].quantity == panel->quantity &&
	       (panel->quantity != QUANTITY_TEMPERATURE ||
		has[fault_kinds[fault].flags & WATCHES_BOARD ? ROLE_BOARD_TEMP : ROLE_TEMP]);
}

static void find_limits(struct plot_panel *panel)
{
	for (int protector = 0; protector < PROTECTOR_COUNT; protector++) {
		const struct profile *profile = panel->canvas->report->profiles[protector];

		for (enum fault fault = 0; profile->part && fault < RULE_COUNT; fault++)
			if (profile->rules[fault].enabled && watches_a_curve(panel, fault))
				panel->limits[panel->limit_count++] =
					(struct plot_limit){ protector, fault, profile->rules[fault].trip };
	}
	qsort(panel->limits, panel->limit_count, sizeof *panel->limits, by_falling_trip);
}

/* Returns the first limit that a rising (+1) or falling (-1) value would reach, or NAN if there is none. */
static double first_limit(const struct plot_panel *panel, int sign)
{
	double first = NAN;

	for (int i = 0; i < panel->limit_count; i++)
		if (fault_kinds[panel->limits[i].fault].sign == sign)
			first = (sign > 0 ? fmin : fmax)(first, value_of(&panel->limits[i]));
	return first;
}

static void include(struct plot_panel *panel, double value)
{
	panel->lowest = fmin(panel->lowest, value);
	panel->highest = fmax(panel->highest, value);
}

static void find_peaks(struct plot_panel *panel)
{
	panel->lowest = panel->highest = NAN;
	for (int i = 0; i < panel->curves->count; i++) {
		for (int slot = 0; slot < panel->canvas->slot_count; slot++) {
			const struct min_max *min_max = &panel->curves->at[i].slots[slot];

			if (min_max->has_reading) {
				include(panel, min_max->lowest);
				include(panel, min_max->highest);
			}
		}
	}
}

/*
 * Widens the scale to include the first limit in each direction, and a margin. A current limit of more than
 * five times the peak is left out, since it would flatten the curve.
 */
static void widen_scale(struct plot_panel *panel)
{
	const bool is_current = panel->quantity == QUANTITY_CURRENT;

	if (is_current)
		include(panel, 0);

	const double reach = is_current ? 5 * fmax(panel->highest, -panel->lowest) : INFINITY;
	for (int sign = -1; sign <= 1; sign += 2)
		if (fabs(first_limit(panel, sign)) <= reach)
			include(panel, first_limit(panel, sign));
	if (isnan(panel->lowest))
		include(panel, 0);

	const double span = panel->highest - panel->lowest;
	const double room = fmax(0.06 * span, (panel_styles[panel->quantity].min_span - span) / 2);
	panel->lowest -= room;
	panel->highest += room;
}

static void draw_grid(const struct plot_panel *panel)
{
	const struct svg_canvas *canvas = panel->canvas;
	const double step = round_step((panel->highest - panel->lowest) * 20 / (panel->bottom - panel->top));

	fprintf(canvas->file, "<rect class=\"panel\" x=\"%d\" y=\"%d\" width=\"%d\" height=\"%d\"/>\n",
		PLOT_LEFT, panel->top, PLOT_RIGHT - PLOT_LEFT, panel->bottom - panel->top);
	for (int64_t tick = llround(ceil(panel->lowest / step)); (double)tick * step <= panel->highest;
	     tick++) {
		const double value = (double)tick * step, y = y_of(panel, value);

		fprintf(canvas->file, "<path class=\"grid\" d=\"M%d %gH%d\"/>\n", PLOT_LEFT, y, PLOT_RIGHT);
		canvas_text(canvas, "dim end", PLOT_LEFT - 8, y, "%.*f %s",
			    (int)fmax(0, ceil(-log10(step) - 0.01)), value, unit_symbols[panel->quantity]);
	}
	fputs("<path class=\"grid\" d=\"", canvas->file);
	for (int64_t at_us = 0; at_us <= canvas->duration_us; at_us += canvas->tick_us)
		fprintf(canvas->file, "M%d %dV%d", canvas_time_x(canvas, at_us), panel->top, panel->bottom);
	fputs("\"/>\n", canvas->file);
}

/* These mid tones are visible on both white and black. Red is reserved for limits and trips. */
static const char *const colours[CURVES_MAX] = {
	"#2f81f7", "#e08a00", "#1fa463", "#a371f7", "#12a9bd", "#e263b4", "#93a01c", "#a9744f", "#7d8ca3",
	"#6666e0", "#c9a400", "#5cb83a", "#c04fd0", "#2c8a85", "#f08a6c", "#62aee8", "#8c8c8c",
};

static void draw_peaks(const struct plot_panel *panel)
{
	if (!isnan(panel->lowest))
		canvas_text(panel->canvas, "heading", PLOT_RIGHT + 16, panel->top - 16, "%g to %g %s",
			    panel->lowest, panel->highest, unit_symbols[panel->quantity]);
}

static void draw_legend(const struct plot_panel *panel)
{
	const int y = panel->top - 16;
	int x = PLOT_LEFT + 100;

	canvas_text(panel->canvas, "heading", PLOT_LEFT, y, "%s", panel_styles[panel->quantity].heading);
	if (panel->quantity == QUANTITY_CURRENT) {
		canvas_text(panel->canvas, "dim", x, y, "positive when charging");
		return;
	}
	for (int i = 0; i < panel->curves->count; i++) {
		const char *name = panel->curves->at[i].name;

		fprintf(panel->canvas->file, "<path class=\"key\" stroke=\"%s\" d=\"M%d %dh10\"/>\n",
			colours[i], x, y);
		canvas_text(panel->canvas, "dim", x + 14, y, "%s", name);
		x += 23 + 7 * (int)strlen(name);
	}
}

struct svg_pen {
	FILE *file;
	bool down;
	int x;
	double y;
};

static void pen_across(struct svg_pen *pen, int x)
{
	if (pen->down && x != pen->x)
		fprintf(pen->file, "H%d", x);
	pen->x = x;
}

static void pen_to(struct svg_pen *pen, int x, double y)
{
	if (!pen->down) {
		fprintf(pen->file, "M%d %gh0", x, y);
	} else if (y != pen->y) {
		pen_across(pen, x);
		fprintf(pen->file, "V%g", y);
	} else {
		return;
	}
	*pen = (struct svg_pen){ pen->file, true, x, y };
}

/*
 * Draws one pixel column. A reading holds until the next, so the curve is made of steps, with a gap where the
 * value is unknown.
 */
static void draw_min_max(const struct plot_panel *panel, struct svg_pen *pen, int x, struct min_max min_max)
{
	if (!isnan(min_max.lowest)) {
		const bool ends_low = min_max.last == min_max.lowest;

		pen_to(pen, x, y_of(panel, ends_low ? min_max.highest : min_max.lowest));
		pen_to(pen, x, y_of(panel, ends_low ? min_max.lowest : min_max.highest));
	}
	if (isnan(min_max.last)) {
		pen_across(pen, x);
		pen->down = false;
	} else {
		pen_to(pen, x, y_of(panel, min_max.last));
	}
}

static void draw_curve(const struct plot_panel *panel, int index)
{
	const struct svg_canvas *canvas = panel->canvas;
	struct svg_pen pen = { canvas->file };
	struct min_max column = { 0 };

	fprintf(canvas->file, "<path class=\"curve\" stroke=\"%s\" d=\"", colours[index]);
	for (int slot = 0; slot < canvas->slot_count; slot++) {
		const int x = canvas_x(canvas, slot);

		min_max_add(&column, panel->curves->at[index].slots[slot]);
		if (column.has_reading &&
		    (slot + 1 == canvas->slot_count || canvas_x(canvas, slot + 1) != x)) {
			draw_min_max(panel, &pen, x, column);
			column = (struct min_max){ 0 };
		}
	}
	pen_across(&pen, PLOT_RIGHT);
	fputs("\"/>\n", canvas->file);
}

/*
 * Each label is placed as near to its line as the other labels allow. A limit that is off the scale gets an
 * arrow instead of a line.
 */
static void draw_limits(const struct plot_panel *panel)
{
	const struct svg_canvas *canvas = panel->canvas;
	double label_y = -INFINITY;

	for (int i = 0; i < panel->limit_count; i++) {
		const struct plot_limit *limit = &panel->limits[i];
		const double y = y_of(panel, value_of(limit));
		const double lowest_y = panel->bottom - (panel->limit_count - 1 - i) * LINE_HEIGHT;
		const char *arrow = y < panel->top ? "↑ " : y > panel->bottom ? "↓ " : "";

		label_y = fmin(fmax(fmax(y, panel->top), label_y + LINE_HEIGHT), lowest_y);
		canvas_text(canvas, *arrow ? "dim" : "alarm", PLOT_RIGHT + 16, label_y, "%s%s%s %s %s", arrow,
			    limit->protector == SECONDARY ? "secondary " : "", fault_kinds[limit->fault].name,
			    decimal_format(limit->trip, 3).text, unit_symbols[panel->quantity]);
		if (*arrow)
			continue;
		fprintf(canvas->file, "<path class=\"limit\" d=\"M%d %gH%dl12 %.1f\"/>\n", PLOT_LEFT, y,
			PLOT_RIGHT, label_y - y);
		canvas_trips(canvas, limit->protector, limit->fault, y);
	}
}

void panel_draw(const struct svg_canvas *canvas, enum quantity quantity, int top)
{
	struct plot_panel panel = { canvas, quantity, &canvas->plot->of[quantity], top + HEADING_HEIGHT,
				    top + panel_height(canvas->plot, quantity) };

	if (panel.curves->count == 0)
		return;
	find_limits(&panel);
	find_peaks(&panel);
	draw_peaks(&panel);
	draw_legend(&panel);
	widen_scale(&panel);
	draw_grid(&panel);
	for (int i = 0; i < panel.curves->count; i++)
		draw_curve(&panel, i);
	draw_limits(&panel);
}
