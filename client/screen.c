#include <string.h>

#include "reply.h"
#include "show.h"

#define LABEL_COLUMNS 10
#define HALF_COLUMNS 40
#define CELLS_PER_COLUMN 8
#define WIDE_BAR 56
#define NARROW_BAR 18
#define WRAPPED_COLUMNS 56 /* that a line of wrapped text holds at the least, as a rule */
#define IDLE_A 0.05

static const char *const gate_names[] = { "charge", "discharge" };

static void label(struct page *page, enum ink ink, const char *text)
{
	page_put(page, ink, "%s", text);
	page_move_to(page, LABEL_COLUMNS);
}

static struct phrase duration(double seconds)
{
	struct phrase phrase;

	if (seconds < 120)
		snprintf(phrase.text, sizeof phrase.text, "%.0f s", seconds);
	else if (seconds < 2 * 3600)
		snprintf(phrase.text, sizeof phrase.text, "%.0f min", seconds / 60);
	else if (seconds < 48 * 3600)
		snprintf(phrase.text, sizeof phrase.text, "%.0f h", seconds / 3600);
	else
		snprintf(phrase.text, sizeof phrase.text, "%.0f days", seconds / (24 * 3600));
	return phrase;
}

static void put_simulated(struct page *page)
{
	page_put(page, PLAIN, "  ");
	page_put(page, BANNER, " SIMULATED ");
}

static void show_title(struct page *page, const json_t *status)
{
	struct phrase now = local_time(text_of(status, "time"));
	int time_column = PAGE_COLUMNS - (int)strlen(now.text);
	double age_s = number_of(status, "age_s");

	page_put(page, BOLD, "%s", text_of(status, "name"));
	if (page->column > HALF_COLUMNS - LABEL_COLUMNS)
		page_end_line(page);
	page_put(page, PLAIN, "%s%s", page->column ? "  " : "", text_of(status, "profile"));
	if (flag_of(status, "simulated"))
		put_simulated(page);
	page_move_to(page, time_column);
	page_put(page, FAINT, "%s", now.text);
	page_end_line(page);
	if (isnan(age_s))
		page_put(page, RED, "NO READING yet");
	else if (!flag_of(status, "fresh"))
		page_put(page, RED, "OLD DATA: the readings below were taken %s ago", duration(age_s).text);
	page_end_line(page);
}

static const char *gate_remark(const json_t *status, const char *gate)
{
	if (gate_of(status, "gates", gate))
		return gate_of(status, "body_diode", gate) ? " (spares its diode)" : "";
	if (gate_of(status, "held", gate))
		return " (held)";
	return gate_of(status, "permitted", gate) ? " (at the AFE)" : "";
}

static void put_gates(struct page *page, const json_t *status, const char *key)
{
	for (int i = 0; i < 2; i++) {
		bool on = gate_of(status, key, gate_names[i]);

		page_put(page, PLAIN, "%s%s ", i ? "   " : "", gate_names[i]);
		page_put(page, on ? GREEN : RED, on ? "on" : "OFF");
		page_put(page, PLAIN, "%s", gate_remark(status, gate_names[i]));
	}
}

static void show_gates(struct page *page, const json_t *status)
{
	const json_t *secondary = json_object_get(status, "secondary");

	label(page, BOLD, "Gates");
	put_gates(page, status, "gates");
	if (flag_of(status, "precharging"))
		page_put(page, YELLOW, "   precharging");
	if (flag_of(status, "asleep"))
		page_put(page, YELLOW, "   asleep");
	page_end_line(page);
	if (json_is_object(secondary)) {
		label(page, BOLD, "Secondary");
		put_gates(page, secondary, "gates");
		page_put(page, PLAIN, "   %s", text_of(secondary, "profile"));
		page_end_line(page);
	}
}

static void put_flow(struct page *page, enum ink ink, double current_a)
{
	const char *direction = current_a > IDLE_A    ? "charging"
				: current_a < -IDLE_A ? "discharging"
						      : "at rest";

	if (isnan(current_a))
		page_put(page, ink, "current unknown");
	else
		page_put(page, ink, "%.2f A %s", fabs(current_a) < 0.005 ? 0 : current_a, direction);
}

static const char *presence(const json_t *status, const char *key)
{
	return flag_of(status, key)			     ? "attached"
	       : json_is_false(json_object_get(status, key)) ? "none"
							     : "unknown";
}

static void show_pack(struct page *page, enum ink ink, const json_t *status)
{
	double soc_pct = number_of(status, "soc_pct");

	label(page, BOLD, "Pack");
	page_put(page, ink, "%.2f V   ", number_of(status, "pack_v"));
	put_flow(page, ink, number_of(status, "current_a"));
	if (isnan(soc_pct))
		page_put(page, FAINT, "   state of charge unknown");
	else
		page_put(page, ink, "   %.0f %% full", soc_pct);
	page_end_line(page);
	label(page, BOLD, "Outside");
	page_put(page, ink, "load %s   charger %s", presence(status, "load"), presence(status, "charger"));
	page_end_line(page);
}

static void put_temperature(struct page *page, enum ink ink, const json_t *value_c, const json_t *thermistor)
{
	if (json_is_number(value_c))
		page_put(page, ink, "%.1f °C", json_number_value(value_c));
	else
		page_put(page, RED, "%s", text_or_unknown(thermistor));
}

static void show_temperatures(struct page *page, enum ink ink, const json_t *status)
{
	const json_t *thermistors = json_object_get(status, "thermistors"), *value_c;
	const json_t *board = json_object_get(status, "board_thermistor");
	size_t i;

	label(page, BOLD, "Temps");
	json_array_foreach(json_object_get(status, "temps_c"), i, value_c) {
		page_put(page, ink, i ? "   " : "cells ");
		put_temperature(page, ink, value_c, json_array_get(thermistors, i));
	}
	if (json_is_string(board)) {
		page_put(page, ink, "%sboard ", page->column > LABEL_COLUMNS ? "   " : "");
		put_temperature(page, ink, json_object_get(status, "board_temp_c"), board);
	}
	if (page->column == LABEL_COLUMNS)
		page_put(page, FAINT, "not measured");
	page_end_line(page);
}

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

static void show_cells(struct page *page, enum ink ink, const json_t *status)
{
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
	label(page, BOLD, "Cells");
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

static void show_fault(struct page *page, const json_t *fault)
{
	double retry_in_s = number_of(fault, "retry_in_s"), retries = number_of(fault, "retries");
	char outlook[96] = "";

	label(page, RED, "FAULT");
	page_wrap(page, RED, "%s (%s ago)", text_of(fault, "message"),
		  duration(number_of(fault, "active_s")).text);
	if (flag_of(fault, "locked_out"))
		snprintf(outlook, sizeof outlook, "; it is locked out");
	else if (!isnan(retry_in_s))
		snprintf(outlook, sizeof outlook, "; or retry number %.0f, in %s", retries + 1,
			 duration(retry_in_s).text);
	label(page, PLAIN, "  until");
	page_wrap(page, PLAIN, "%s%s", text_of(fault, "release"), outlook);
}

static void show_faults(struct page *page, const json_t *status)
{
	const json_t *faults = json_object_get(status, "faults"), *fault;
	size_t i;

	json_array_foreach(faults, i, fault)
		show_fault(page, fault);
	if (json_array_size(faults) == 0) {
		label(page, BOLD, "Faults");
		page_put(page, GREEN, "none");
		page_end_line(page);
	}
}

/* They may not push the gates off the screen. */
static void show_warnings(struct page *page, const json_t *status)
{
	const json_t *warnings = json_object_get(status, "warnings"), *warning;
	size_t i;

	json_array_foreach(warnings, i, warning) {
		int rows = (int)strlen(text_or_unknown(warning)) / WRAPPED_COLUMNS + 1;
		bool is_last = i + 1 == json_array_size(warnings);

		label(page, YELLOW, "Warning");
		if (page->row + rows + !is_last > page->rows) {
			page_wrap(page, PLAIN, "%zu not shown; see `bmsctl status | less`",
				  json_array_size(warnings) - i);
			return;
		}
		page_wrap(page, PLAIN, "%s", text_or_unknown(warning));
	}
}

void show_status(struct page *page, const json_t *status)
{
	enum ink ink = flag_of(status, "fresh") ? PLAIN : FAINT;

	show_title(page, status);
	show_gates(page, status);
	show_faults(page, status);
	if (json_array_size(json_object_get(status, "cells_v")) > 0) {
		show_pack(page, ink, status);
		show_temperatures(page, ink, status);
		show_cells(page, ink, status);
	}
	show_warnings(page, status);
}

void show_outcome(struct page *page, const json_t *outcome)
{
	label(page, BOLD, "Gates");
	put_gates(page, outcome, "gates");
	if (flag_of(outcome, "simulated"))
		put_simulated(page);
	page_end_line(page);
	show_faults(page, outcome);
}

void show_world(struct page *page, const json_t *world)
{
	const json_t *volts;
	size_t i;

	label(page, BOLD, "Switches");
	put_gates(page, world, "switches");
	put_simulated(page);
	page_end_line(page);
	label(page, BOLD, "Moved");
	page_wrap(page, PLAIN, "charge %s ago, discharge %s ago",
		  duration(number_of(world, "charge_moved_ago_s")).text,
		  duration(number_of(world, "discharge_moved_ago_s")).text);
	label(page, BOLD, "Pack");
	put_flow(page, PLAIN, number_of(world, "current_a"));
	page_put(page, PLAIN, "   load side %.2f V", number_of(world, "load_side_v"));
	json_array_foreach(json_object_get(world, "cells_v"), i, volts) {
		if (i % CELLS_PER_COLUMN == 0) {
			page_end_line(page);
			label(page, BOLD, i ? "" : "Cells");
		}
		page_put(page, PLAIN, "%.3f ", number_or_nan(volts));
	}
	page_put(page, PLAIN, "V");
	page_end_line(page);
	if (number_of(world, "objections") > 0) {
		label(page, YELLOW, "Chip");
		page_wrap(page, PLAIN, "has objected %.0f times, last: %s", number_of(world, "objections"),
			  text_of(world, "last_objection"));
	}
}
