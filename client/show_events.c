/* What has happened, for people: the events, the last trip, and the result of a reload. */
#include <stdio.h>
#include <string.h>

#include "fault.h"
#include "text_plot.h"
#include "reply.h"
#include "show.h"
#include "units.h"

#define PLOT_ROWS 7
#define TABLE_COLUMNS 11

static void put_time(struct page *page, const char *rfc3339)
{
	const char *fraction = strchr(rfc3339, '.');

	page_put(page, PLAIN, "%s%.4s", local_time(rfc3339).text, fraction ? fraction : "");
}

static void show_event(struct page *page, const json_t *event)
{
	const char *kind = text_of(event, "event");

	put_time(page, text_of(event, "time"));
	page_put(page, strcmp(kind, "trip") == 0 || strcmp(kind, "lockout") == 0 ? RED : PLAIN, "  %s",
		 text_of(event, "message"));
	page_end_line(page);
}

static void show_simulated(struct page *page, const json_t *reply)
{
	if (!flag_of(reply, "simulated"))
		return;
	page_put(page, BANNER, " SIMULATED ");
	page_end_line(page);
}

void show_events(struct page *page, const json_t *reply)
{
	const json_t *events = json_object_get(reply, "events"), *event;
	size_t i;

	show_simulated(page, reply);
	if (!json_array_size(events))
		page_wrap(page, PLAIN, "No event is on record.");
	json_array_foreach(events, i, event)
		show_event(page, event);
}

static void put_field(struct page *page, int column, double value, int places)
{
	page_move_to(page, column * TABLE_COLUMNS);
	if (isnan(value))
		page_put(page, PLAIN, "%9s", "-");
	else
		page_put(page, PLAIN, "%9.*f", places, value);
}

static double blamed(const json_t *moment, const char *list, double number)
{
	return number_or_nan(json_array_get(json_object_get(moment, list), (size_t)number - 1));
}

static void show_moment(struct page *page, const json_t *trip, const json_t *moment)
{
	double offset_s = number_of(moment, "offset_s"), cell = number_of(trip, "cell"),
	       sensor = number_of(trip, "sensor");
	struct range cells_v = range_of(moment, "cells_v");
	bool charge = gate_of(moment, "gates", "charge"), discharge = gate_of(moment, "gates", "discharge");

	if (offset_s == 0)
		page_put(page, RED, "%9s", "trip");
	else
		page_put(page, PLAIN, "%+7.2f s", offset_s);
	if (flag_of(moment, "stale")) {
		page_put(page, PLAIN, "      no good reading");
	} else {
		put_field(page, 1, cell >= 1 ? blamed(moment, "cells_v", cell) : cells_v.lowest, 3);
		put_field(page, 2, cell >= 1 ? cells_v.highest - cells_v.lowest : cells_v.highest, 3);
		put_field(page, 3, number_of(moment, "current_a"), 2);
		put_field(page, 4,
			  strcmp(text_of(trip, "fault"), "board_hot") == 0 ? number_of(moment, "board_temp_c")
			  : sensor >= 1					   ? blamed(moment, "temps_c", sensor)
					: range_of(moment, "temps_c").highest,
			  1);
	}
	page_move_to(page, 5 * TABLE_COLUMNS + 1);
	page_put(page, PLAIN, "%-8s%s", charge ? "on" : "OFF", discharge ? "on" : "OFF");
	page_end_line(page);
}

static void show_course(struct page *page, const json_t *reply)
{
	const json_t *trip = json_object_get(reply, "trip"), *readings = json_object_get(reply, "readings");
	double cell = number_of(trip, "cell");
	struct phrase first = { "lowest V" };
	const json_t *moment;
	size_t i;

	if (!json_array_size(readings)) {
		page_wrap(page, PLAIN, "There was no reading to record.");
		return;
	}
	if (cell >= 1)
		snprintf(first.text, sizeof first.text, "cell %.0f V", cell);
	page_put(page, BOLD, "%9s  %9s  %9s  %9s  %10s   charge  discharge", "time", first.text,
		 cell >= 1 ? "spread V" : "highest V", "current A", "temp °C");
	page_end_line(page);
	json_array_foreach(readings, i, moment)
		show_moment(page, trip, moment);
}

static const struct plot *plot_for(const json_t *trip)
{
	enum fault fault = fault_by_name(text_of(trip, "fault"));
	/* A newer daemon may name a fault that this client does not know. */
	enum quantity quantity = fault < FAULT_COUNT ? fault_measured_by(fault) : QUANTITY_NONE;

	if (quantity == QUANTITY_CURRENT || strstr(text_of(trip, "check"), "shunt"))
		return &plot_of_current;
	if (quantity == QUANTITY_TEMPERATURE || number_of(trip, "sensor") >= 1)
		return &plot_of_temperature;
	return &plot_of_cells;
}

static void show_trace(struct page *page, const json_t *reply)
{
	const json_t *trip = json_object_get(reply, "trip"), *rows = json_object_get(reply, "trace");
	const json_t *last = json_array_get(rows, json_array_size(rows) - 1);
	const struct plot *plot = plot_for(trip);
	const struct timeline timeline = {
		rows, "offset_s", number_of(json_array_get(rows, 0), "offset_s"),
		fmax(number_of(last, "offset_s") + number_of(last, "measured_s"), 0), 0
	};
	struct phrase from, to;

	if (!last)
		return;
	plot_draw(page, &timeline, plot, PLOT_ROWS, number_of(trip, "limit"));
	plot_draw(page, &timeline, plot == &plot_of_current ? &plot_of_cells : &plot_of_current,
		  PLOT_ROWS / 2, NAN);
	snprintf(from.text, sizeof from.text, "%+.1f s", timeline.from_s);
	snprintf(to.text, sizeof to.text, "%+.1f s", timeline.to_s);
	plot_end(page, &timeline, from.text, "^ trip", to.text);
}

static void show_sequel(struct page *page, const json_t *reply)
{
	const json_t *event;
	size_t i;

	json_array_foreach(json_object_get(reply, "sequel"), i, event)
		show_event(page, event);
}

/* The trip's own fault; NULL if it is no longer active. */
static const json_t *own_fault(const json_t *reply)
{
	const json_t *trip = json_object_get(reply, "trip"), *fault;
	size_t i;

	json_array_foreach(json_object_get(reply, "faults"), i, fault)
		if (strcmp(text_of(fault, "name"), text_of(trip, "fault")) == 0 &&
		    is_secondary(fault) == is_secondary(trip))
			return fault;
	return NULL;
}

static void show_other_faults(struct page *page, const json_t *reply)
{
	const json_t *own = own_fault(reply), *fault;
	size_t i;

	json_array_foreach(json_object_get(reply, "faults"), i, fault) {
		if (fault != own) {
			page_label(page, BOLD, "Active");
			page_wrap(page, RED, "%s; released by %s", text_of(fault, "message"),
				  text_of(fault, "releases_when"));
		}
	}
}

static void show_answer(struct page *page, const json_t *reply)
{
	const json_t *trip = json_object_get(reply, "trip"), *active = own_fault(reply);

	show_simulated(page, reply);
	page_label(page, BOLD, "Trip");
	page_wrap(page, RED, "%s", text_of(trip, "message"));
	page_label(page, BOLD, "Time");
	put_time(page, text_of(trip, "time"));
	page_end_line(page);
	page_label(page, BOLD, "Profile");
	page_wrap(page, PLAIN, "%s", text_of(reply, "profile"));
	page_label(page, BOLD, "Release");
	page_wrap(page, PLAIN, "%s", text_of(active ? active : reply, "releases_when"));
	page_label(page, BOLD, "Now");
	if (active)
		page_wrap(page, RED, "still active%s",
			  flag_of(active, "locked_out") ? ", and locked out" : "");
	else if (json_is_string(json_object_get(reply, "released_at")))
		page_wrap(page, GREEN, "released at %s", local_time(text_of(reply, "released_at")).text);
	else
		page_wrap(page, GREEN, "no longer active");
}

/* The answer comes first in a file or a pager, and last on a terminal, where only the end stays in sight. */
void show_trip(struct page *page, const json_t *reply)
{
	static show_function *const by_worth[] = { show_answer, show_other_faults, show_trace, show_course,
						   show_sequel };

	if (!json_is_object(json_object_get(reply, "trip"))) {
		show_simulated(page, reply);
		page_wrap(page, PLAIN, "Nothing has tripped: no trip is on record.");
		return;
	}
	for (size_t i = 0; i < COUNT_OF(by_worth); i++) {
		show_function *show = by_worth[page->terminal ? COUNT_OF(by_worth) - 1 - i : i];

		if (page->row > 0 && rows_of(page, show, reply) > 0)
			page_end_line(page);
		show(page, reply);
	}
}

void show_reload(struct page *page, const json_t *reply)
{
	const json_t *item;
	size_t i;

	page_put(page, PLAIN, "Reloaded. The profile is %s.%s", text_of(reply, "profile"),
		 flag_of(reply, "simulated") ? " The pack is SIMULATED." : "");
	page_end_line(page);
	json_array_foreach(json_object_get(reply, "needs_restart"), i, item)
		page_wrap(page, YELLOW, "Needs a restart, and stays as it was: %s", text_or_unknown(item));
	json_array_foreach(json_object_get(reply, "warnings"), i, item) {
		page_label(page, BOLD, "Warning");
		page_wrap(page, PLAIN, "%s", text_or_unknown(item));
	}
}

/* Only plain ASCII and line ends pass, whatever the daemon says. */
void show_csv(struct page *page, const json_t *reply)
{
	for (const char *at = text_of(reply, "csv"); *at; at++)
		putchar(*at == '\n' || (*at >= ' ' && *at <= '~') ? *at : '?');
}
