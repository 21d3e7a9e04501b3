/* The pack as it is now: the status, the outcome of a command, and the simulated world. */
#include <string.h>

#include "reply.h"
#include "show.h"
#include "units.h"

#define CELLS_PER_LINE 8

static const char *const gate_names[] = { "charge", "discharge" };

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

void put_simulated(struct page *page)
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

static const char *gate_remark(const json_t *status, const char *fet)
{
	if (gate_of(status, "gates", fet))
		return gate_of(status, "body_diode", fet) ? " (spares its diode)" : "";
	if (gate_of(status, "held", fet))
		return " (held)";
	return gate_of(status, "permitted", fet) ? " (at the AFE)" : "";
}

static void put_gates(struct page *page, const json_t *status, const char *key)
{
	for (int i = 0; i < 2; i++) {
		bool on = gates_are_known(status) && gate_of(status, key, gate_names[i]);

		page_put(page, PLAIN, "%s%s ", i ? "   " : "", gate_names[i]);
		page_put(page, on ? GREEN : RED, "%s", gate_word(status, key, gate_names[i]));
		page_put(page, PLAIN, "%s", gate_remark(status, gate_names[i]));
	}
}

static void show_gates(struct page *page, const json_t *status)
{
	const json_t *secondary = json_object_get(status, "secondary");

	page_label(page, BOLD, "Gates");
	put_gates(page, status, "gates");
	if (flag_of(status, "precharging"))
		page_put(page, YELLOW, "   precharging");
	if (flag_of(status, "asleep"))
		page_put(page, YELLOW, "   asleep");
	page_end_line(page);
	if (json_is_object(secondary)) {
		page_label(page, BOLD, "Secondary");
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

static void show_pack(struct page *page, const json_t *status)
{
	page_label(page, BOLD, "Pack");
	page_put(page, ink_for(status), "%.2f V   ", number_of(status, "pack_v"));
	put_flow(page, ink_for(status), number_of(status, "current_a"));
	page_put(page, ink_for(status), "   load %s   charger %s", presence(status, "load"),
		 presence(status, "charger"));
	page_end_line(page);
}

static struct phrase energy(double watt_hours)
{
	struct phrase phrase;

	if (watt_hours < 1e3)
		snprintf(phrase.text, sizeof phrase.text, "%.0f Wh", watt_hours);
	else
		snprintf(phrase.text, sizeof phrase.text, "%.*f kWh", watt_hours < 1e5 ? 1 : 0,
			 watt_hours / 1e3);
	return phrase;
}

static void put_countdown(struct page *page, const char *what, double seconds)
{
	long minutes = lround(fmin(seconds / 60, 1e9));

	if (seconds >= 3600 && seconds < 48 * 3600)
		page_put(page, PLAIN, "   %s in %ld h %ld min", what, minutes / 60, minutes % 60);
	else if (!isnan(seconds))
		page_put(page, PLAIN, "   %s in %s", what, duration(seconds).text);
}

static void show_charge(struct page *page, const json_t *status)
{
	double soc_pct = number_of(status, "soc_pct");
	bool configured = json_is_string(json_object_get(status, "chemistry")) &&
			  !isnan(number_of(status, "capacity_ah"));

	page_label(page, BOLD, "Charge");
	if (isnan(soc_pct)) {
		page_put(page, FAINT,
			 configured ? "unknown" : "unknown without pack.chemistry and pack.capacity_ah");
	} else {
		page_put(page, ink_for(status), "%.0f %% full (%s%.0f)   %.1f Ah, %s left", soc_pct,
			 page->utf8 ? "±" : "+-", ceil(number_of(status, "soc_uncertainty_pct")),
			 number_of(status, "remaining_ah"), energy(number_of(status, "remaining_wh")).text);
		put_countdown(page, "empty", number_of(status, "time_to_empty_s"));
		put_countdown(page, "full", number_of(status, "time_to_full_s"));
	}
	page_end_line(page);
}

static void show_limits(struct page *page, const json_t *status)
{
	const json_t *limits = json_object_get(status, "limits");
	const double amperes[] = { number_of(limits, "charge_a"), number_of(limits, "discharge_a") };

	page_label(page, BOLD, "Limits");
	for (int i = 0; i < 2; i++) {
		page_put(page, PLAIN, "%s%s ", i ? "   " : "", gate_names[i]);
		if (!isnan(amperes[i]))
			page_put(page, amperes[i] > 0 ? PLAIN : YELLOW, "%.1f A ", amperes[i]);
		page_put(page, PLAIN, "%s to %.2f V", i ? "down" : "up",
			 number_of(limits, i ? "discharge_v" : "charge_v"));
	}
	page_end_line(page);
}

static void show_wear(struct page *page, const json_t *status)
{
	double health_pct = number_of(status, "health_pct"), cycles = number_of(status, "cycles");

	if (isnan(cycles))
		return;
	page_label(page, BOLD, "Life");
	page_put(page, PLAIN, "%.1f cycles   %s in, %s out", cycles,
		 energy(number_of(status, "energy_in_wh")).text,
		 energy(number_of(status, "energy_out_wh")).text);
	if (!isnan(health_pct))
		page_put(page, PLAIN, "   health %.0f %%", health_pct);
	page_end_line(page);
}

static void put_temperature(struct page *page, enum ink ink, const json_t *value_c, const json_t *thermistor)
{
	if (json_is_number(value_c))
		page_put(page, ink, "%.1f °C", json_number_value(value_c));
	else
		page_put(page, RED, "%s", text_or_unknown(thermistor));
}

static void show_temperatures(struct page *page, const json_t *status)
{
	enum ink ink = ink_for(status);
	const json_t *thermistors = json_object_get(status, "thermistors"), *value_c;
	const json_t *board = json_object_get(status, "board_thermistor");
	size_t i;

	page_label(page, BOLD, "Temps");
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

static void show_fault(struct page *page, const json_t *fault)
{
	double retry_in_s = number_of(fault, "retry_in_s"), retries = number_of(fault, "retries");
	char outlook[96] = "";

	page_label(page, RED, "FAULT");
	page_wrap(page, RED, "%s (%s ago)", text_of(fault, "message"),
		  duration(number_of(fault, "active_s")).text);
	if (flag_of(fault, "locked_out"))
		snprintf(outlook, sizeof outlook, "; it is locked out");
	else if (!isnan(retry_in_s))
		snprintf(outlook, sizeof outlook, "; or retry number %.0f, in %s", retries + 1,
			 duration(retry_in_s).text);
	page_label(page, PLAIN, "  until");
	page_wrap(page, PLAIN, "%s%s", text_of(fault, "releases_when"), outlook);
}

static void show_faults(struct page *page, const json_t *status)
{
	const json_t *faults = json_object_get(status, "faults"), *fault;
	size_t i;

	json_array_foreach(faults, i, fault)
		show_fault(page, fault);
	if (json_array_size(faults) == 0) {
		page_label(page, BOLD, "Faults");
		page_put(page, GREEN, "none");
		page_end_line(page);
	}
}

static void show_fault_names(struct page *page, const json_t *status)
{
	char names[768] = "";
	const json_t *fault;
	size_t i;

	json_array_foreach(json_object_get(status, "faults"), i, fault)
		snprintf(names + strlen(names), sizeof names - strlen(names), "%s%s%s", i ? ", " : "",
			 text_of(fault, "name"), is_secondary(fault) ? " (secondary)" : "");
	page_label(page, RED, "FAULT");
	page_wrap(page, RED, "%s; see `bmsctl status | less`", names);
}

static void show_warning(struct page *page, const json_t *warning)
{
	page_label(page, YELLOW, "Warning");
	page_wrap(page, PLAIN, "%s", text_or_unknown(warning));
}

static void show_warnings(struct page *page, const json_t *warnings)
{
	const json_t *warning;
	size_t i;

	json_array_foreach(warnings, i, warning) {
		size_t left = json_array_size(warnings) - i;

		if (page->row + rows_of(page, show_warning, warning) + (left > 1) > page->rows) {
			page_label(page, YELLOW, "Warning");
			page_wrap(page, PLAIN, "%zu not shown; see `bmsctl status | less`", left);
			return;
		}
		show_warning(page, warning);
	}
}

/* Where rows are short, they go to the parts in the order of their ranks. */
static void show_readings(struct page *page, const json_t *status, int rows)
{
	static const struct {
		show_function *show;
		int rank;
	} parts[] = { { show_pack, 0 },
		      { show_charge, 1 },
		      { show_limits, 3 },
		      { show_wear, 4 },
		      { show_temperatures, 2 } };
	const int ranks = COUNT_OF(parts), cell_rows = rows_of(page, show_cells, status);
	bool bars = rows >= cell_rows + 2;

	rows -= bars ? cell_rows : 1;
	for (int i = 0; i < ranks; i++)
		if (parts[i].rank < rows)
			parts[i].show(page, status);
	(bars ? show_cells : show_cells_briefly)(page, status);
}

/* The gates and the faults come first, and a row each is kept for the pack, the cells and the warnings. */
void show_status(struct page *page, const json_t *status)
{
	const json_t *warnings = json_object_get(status, "warnings");
	int warning_rows = json_array_size(warnings) > 0;

	show_title(page, status);
	show_gates(page, status);
	int fault_rows = rows_of(page, show_faults, status);
	if (fault_rows == 1 || page->row + fault_rows + 2 + warning_rows <= page->rows)
		show_faults(page, status);
	else
		show_fault_names(page, status);
	if (json_array_size(json_object_get(status, "cells_v")) > 0)
		show_readings(page, status, page->rows - page->row - warning_rows);
	show_warnings(page, warnings);
}

void show_outcome(struct page *page, const json_t *outcome)
{
	page_label(page, BOLD, "Gates");
	put_gates(page, outcome, "gates");
	if (flag_of(outcome, "simulated"))
		put_simulated(page);
	page_end_line(page);
	show_faults(page, outcome);
	if (json_is_false(json_object_get(outcome, "saved"))) {
		page_label(page, BOLD, "Warning");
		page_wrap(page, YELLOW,
			  "This is in force but not saved, so a restart of bmsd may undo it. `bmsctl status` "
			  "says what is wrong with the store.");
	}
}

void show_world(struct page *page, const json_t *world)
{
	const json_t *volts;
	size_t i;

	page_label(page, BOLD, "Switches");
	put_gates(page, world, "switches");
	put_simulated(page);
	page_end_line(page);
	page_label(page, BOLD, "Moved");
	page_wrap(page, PLAIN, "charge %s ago, discharge %s ago",
		  duration(number_of(world, "charge_moved_ago_s")).text,
		  duration(number_of(world, "discharge_moved_ago_s")).text);
	page_label(page, BOLD, "Pack");
	put_flow(page, PLAIN, number_of(world, "current_a"));
	page_put(page, PLAIN, "   load side %.2f V", number_of(world, "load_side_v"));
	json_array_foreach(json_object_get(world, "cells_v"), i, volts) {
		if (i % CELLS_PER_LINE == 0) {
			page_end_line(page);
			page_label(page, BOLD, i ? "" : "Cells");
		}
		page_put(page, PLAIN, "%.3f ", number_or_nan(volts));
	}
	page_put(page, PLAIN, "V");
	page_end_line(page);
	if (number_of(world, "objections") > 0) {
		page_label(page, YELLOW, "Chip");
		page_wrap(page, PLAIN, "has objected %.0f times, last: %s", number_of(world, "objections"),
			  text_of(world, "last_objection"));
	}
}
