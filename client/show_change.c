/* Shows the status as one line for each change, for `bmsctl watch` into a pipe. */
#include <string.h>
#include <time.h>

#include "reply.h"
#include "show.h"

/* A reading must move this far to cause a new line, so that noise causes none. */
#define CELL_STEP_V 0.01
#define CURRENT_STEP_A 0.5
#define TEMPERATURE_STEP_C 1.0

struct short_text local_time(const char *rfc3339)
{
	struct short_text result = { "unknown" };
	struct tm parts = { 0 };

	if (strptime(rfc3339, "%Y-%m-%dT%H:%M:%S", &parts)) {
		time_t seconds = timegm(&parts);

		if (localtime_r(&seconds, &parts))
			strftime(result.text, sizeof result.text, "%Y-%m-%d %H:%M:%S", &parts);
	}
	return result;
}

static bool member_differs(const json_t *a, const json_t *b, const char *key)
{
	return !json_equal(json_object_get(a, key), json_object_get(b, key));
}

static bool faults_differ(const json_t *faults, const json_t *others)
{
	const json_t *fault;
	size_t i;

	json_array_foreach(faults, i, fault) {
		const json_t *other = json_array_get(others, i);

		if (member_differs(fault, other, "name") || member_differs(fault, other, "locked_out"))
			return true;
	}
	return json_array_size(faults) != json_array_size(others);
}

static bool range_moved(const json_t *a, const json_t *b, const char *key, double step)
{
	struct value_range before = range_of(a, key), after = range_of(b, key);

	return fabs(before.lowest - after.lowest) >= step || fabs(before.highest - after.highest) >= step;
}

static bool has_changed(const json_t *status, const json_t *shown)
{
	return member_differs(status, shown, "gates") || fets_are_known(status) != fets_are_known(shown) ||
	       member_differs(status, shown, "fresh") || member_differs(status, shown, "balancing") ||
	       member_differs(status, shown, "asleep") || member_differs(status, shown, "outputs") ||
	       faults_differ(json_object_get(status, "faults"), json_object_get(shown, "faults")) ||
	       range_moved(status, shown, "cells_v", CELL_STEP_V) ||
	       range_moved(status, shown, "temps_c", TEMPERATURE_STEP_C) ||
	       fabs(number_of(status, "current_a") - number_of(shown, "current_a")) >= CURRENT_STEP_A;
}

static void put_readings(struct terminal *term, const json_t *status)
{
	struct value_range cells_v = range_of(status, "cells_v"), temps_c = range_of(status, "temps_c");
	double current_a = number_of(status, "current_a");

	if (isnan(cells_v.lowest)) {
		terminal_put(term, PLAIN, "; no reading yet");
		return;
	}
	terminal_put(term, PLAIN, "; %s%.2f V, cells %.3f to %.3f V",
		     flag_of(status, "fresh") ? "" : "OLD DATA: ", number_of(status, "pack_v"),
		     cells_v.lowest, cells_v.highest);
	if (!isnan(current_a))
		terminal_put(term, PLAIN, ", %+.2f A", current_a);
	if (!isnan(temps_c.lowest))
		terminal_put(term, PLAIN, ", %.1f °C", temps_c.lowest);
	if (temps_c.highest > temps_c.lowest)
		terminal_put(term, PLAIN, " to %.1f °C", temps_c.highest);
}

bool show_change(struct terminal *term, const json_t *status, const json_t *shown)
{
	const json_t *item;
	const char *name;
	size_t i;

	if (shown && !has_changed(status, shown))
		return false;
	terminal_put(term, PLAIN, "%s %s%s: charge %s, discharge %s",
		     local_time(text_of(status, "time")).text, text_of(status, "name"),
		     flag_of(status, "simulated") ? " SIMULATED" : "",
		     fet_state_text(status, "gates", "charge"), fet_state_text(status, "gates", "discharge"));
	json_array_foreach(json_object_get(status, "faults"), i, item)
		terminal_put(term, PLAIN, "%s%s%s%s", i ? ", " : "; FAULT ", text_of(item, "name"),
			     is_secondary(item) ? " (secondary)" : "",
			     flag_of(item, "locked_out") ? " (locked out)" : "");
	put_readings(term, status);
	json_array_foreach(json_object_get(status, "balancing"), i, item)
		terminal_put(term, PLAIN, "%s %.0f", i ? "" : "; balancing", number_or_nan(item));
	json_object_foreach(json_object_get(status, "outputs"), name, item)
		terminal_put(term, PLAIN, "; %s %s", name, json_is_true(item) ? "on" : "off");
	if (flag_of(status, "asleep"))
		terminal_put(term, PLAIN, "; asleep");
	terminal_end_line(term);
	return true;
}
