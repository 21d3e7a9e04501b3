/* Answers queries about events and the last trip, in the JSON that io.bmsd.varlink describes. */
#include <math.h>

#include "json_build.h"
#include "log/describe.h"
#include "log/timestamp.h"
#include "store/event_log_private.h"
#include "store/store.h"

#define LATER_EVENTS_MAX 12
#define ENVELOPE_STEP_US (250 * MILLI)

/* The times, relative to a trip, for which `readings` has an entry. */
static const int offsets_ms[] = { -30000, -10000, -3000, -1500, -500, -50, 0, 500, 1500, 3000, 10000 };

static json_t *entry_json(const struct log_entry *entry)
{
	json_t *object = json_pack("{ss so}", "time", timestamp_format(entry->unix_us).text, "time_s",
				   json_micro(entry->unix_us));

	if (json_object_update_new(object, event_to_json(&entry->event)) == 0 &&
	    json_object_set_new(object, "message", json_string(describe_event(&entry->event).text)) == 0)
		return object;
	json_decref(object);
	return NULL;
}

void query_events(const struct event_log *log, size_t count, struct json_text *out)
{
	json_text_key(out, "events");
	json_text_raw(out, "[");
	for (size_t i = count < log->entry_count ? log->entry_count - count : 0; i < log->entry_count; i++)
		json_text_value(out, entry_json(&log->entries[i]));
	json_text_raw(out, "]");
}

static bool releases(const struct event *event, const struct event *trip)
{
	return event->kind == EVENT_RELEASE && event->fault == trip->fault &&
	       (event->source == SOURCE_SECONDARY) == (trip->source == SOURCE_SECONDARY);
}

static json_t *released_json(const struct event_log *log, const struct log_entry *trip)
{
	for (const struct log_entry *entry = log->entries; entry < log->entries + log->entry_count; entry++)
		if (entry->number > trip->number && releases(&entry->event, &trip->event))
			return json_string(timestamp_format(entry->unix_us).text);
	return json_null();
}

static json_t *later_events_json(const struct event_log *log, const struct log_entry *trip)
{
	json_t *list = json_array();

	for (const struct log_entry *entry = log->entries; entry < log->entries + log->entry_count; entry++)
		if (entry->number > trip->number && topic_of(entry->event.kind) != TOPIC_OTHER &&
		    json_array_size(list) < LATER_EVENTS_MAX)
			json_append(&list, entry_json(entry));
	return list;
}

static int64_t column_value(const struct trace *trace, const struct trace_row *row, const char *name)
{
	int column = trace_column(trace, name);

	return column < 0 ? TRACE_UNKNOWN : row->values[column];
}

static json_t *number_json(int64_t value)
{
	return value >= TRACE_UNKNOWN ? json_null() : json_micro(value);
}

static json_t *flag_json(int64_t value)
{
	return value >= TRACE_UNKNOWN ? json_null() : json_boolean(value);
}

static json_t *series_json(const struct trace *trace, const struct trace_row *row, const char *stem,
			   char unit)
{
	json_t *list = json_array();
	char name[32];

	for (int number = 1;; number++) {
		snprintf(name, sizeof name, "%s%d_%c", stem, number, unit);
		if (trace_column(trace, name) < 0)
			return list;
		json_append(&list, number_json(column_value(trace, row, name)));
	}
}

static json_t *reading_json(const struct trace *trace, const struct trace_row *row, int64_t offset_us)
{
	return json_pack("{so so so so so so so s{so so} so}", "offset_s", json_micro(offset_us), "cells_v",
			 series_json(trace, row, "cell", 'v'), "current_a",
			 number_json(column_value(trace, row, "current_a")), "temps_c",
			 series_json(trace, row, "temp", 'c'), "board_temp_c",
			 number_json(column_value(trace, row, "board_temp_c")), "load",
			 flag_json(column_value(trace, row, "load")), "charger",
			 flag_json(column_value(trace, row, "charger")), "gates", "charge",
			 flag_json(column_value(trace, row, "charge")), "discharge",
			 flag_json(column_value(trace, row, "discharge")), "stale",
			 flag_json(column_value(trace, row, "stale")));
}

/* Returns the readings at offsets_ms. The trace's first and last rows stand in for times beyond its ends. */
static json_t *readings_json(const struct trace *trace)
{
	json_t *list = json_array();
	struct trace_row row = { 0 }, next = { 0 };
	bool more = trace_read(trace, &next);
	int64_t first_us = next.values[0], shown_us = INT64_MIN;

	for (size_t i = 0; more && i < COUNT_OF(offsets_ms); i++) {
		int64_t offset_us = max64(offsets_ms[i] * MILLI, first_us);

		while (more && next.values[0] <= offset_us) {
			row = next;
			more = trace_read(trace, &next);
		}
		if (!more)
			offset_us = min64(offset_us, row.values[0]);
		if (offset_us > shown_us)
			json_append(&list, reading_json(trace, &row, offset_us));
		shown_us = offset_us;
	}
	return list;
}

static void write_csv(const struct trip_record *trip, struct json_text *out)
{
	const struct event *event = &trip->entry.event;
	char note[128];

	json_text_raw(out, "\"");
	if (event->source == SOURCE_AFE || event->source == SOURCE_HOST) {
		snprintf(note, sizeof note,
			 "# The %s made this trip (%s), so a replay of the rules may not show it.\n",
			 event->source == SOURCE_AFE ? "AFE" : "host", fault_kinds[event->fault].name);
		json_text_escaped(out, note);
	}
	json_text_escaped(out, trip->trace.size ? trip->trace.columns : "# There was no reading to record.");
	json_text_escaped(out, "\n");
	for (struct trace_row row = { 0 }; trace_read(&trip->trace, &row);)
		json_text_escaped(out, trace_line(&trip->trace, &row, trip->entry.unix_us).text);
	json_text_raw(out, "\"");
}

/* Each pair is the lowest and the highest value within one step of the envelope. */
struct trace_extremes {
	double cell_v[2], current_a[2], temp_c[2];
};

static void widen(double range[2], int64_t value)
{
	if (value >= TRACE_UNKNOWN)
		return;
	range[0] = fmin(range[0], (double)value / MICRO);
	range[1] = fmax(range[1], (double)value / MICRO);
}

static void update_extremes(struct trace_extremes *extremes, const struct trip_record *trip,
			    const struct trace_row *row)
{
	bool of_board = fault_kinds[trip->entry.event.fault].flags & WATCHES_BOARD;
	const char *name = trip->trace.columns;

	if (column_value(&trip->trace, row, "stale") == MICRO)
		return;
	for (int column = 1; column < TRACE_COLUMNS_MAX && (name = strchr(name, ',')); column++) {
		name++;
		if (strncmp(name, "cell", 4) == 0)
			widen(extremes->cell_v, row->values[column]);
		else if (strncmp(name, "current", 7) == 0)
			widen(extremes->current_a, row->values[column]);
		else if (strncmp(name, of_board ? "board" : "temp", 4) == 0)
			widen(extremes->temp_c, row->values[column]);
	}
}

/*
 * Writes the member `trace`: the extremes in each step around the trip. A row stays valid until the next one,
 * so each step also includes the last row before it.
 */
static void write_envelope(const struct trip_record *trip, struct json_text *out)
{
	struct trace_row row = { 0 }, next = { 0 };
	bool more = trace_read(&trip->trace, &next), begun = false;

	json_text_raw(out, "[");
	for (int64_t from_us = max64(next.values[0], -BEFORE_TRIP_US); more && from_us < AFTER_TRIP_US;
	     from_us += ENVELOPE_STEP_US) {
		struct trace_extremes of = { { NAN, NAN }, { NAN, NAN }, { NAN, NAN } };

		if (begun)
			update_extremes(&of, trip, &row);
		for (; more && next.values[0] < from_us + ENVELOPE_STEP_US;
		     more = trace_read(&trip->trace, &next)) {
			row = next;
			begun = true;
			update_extremes(&of, trip, &row);
		}
		json_text_value(out, json_pack("{so so so so so so so so}", "offset_s", json_micro(from_us),
					       "measured_s", json_micro(ENVELOPE_STEP_US), "cell_min_v",
					       json_rounded(of.cell_v[0], 4), "cell_max_v",
					       json_rounded(of.cell_v[1], 4), "current_min_a",
					       json_rounded(of.current_a[0], 3), "current_max_a",
					       json_rounded(of.current_a[1], 3), "temp_min_c",
					       json_rounded(of.temp_c[0], 2), "temp_max_c",
					       json_rounded(of.temp_c[1], 2)));
	}
	json_text_raw(out, "]");
}

void query_trip(const struct event_log *log, const struct trip_record *trip, bool with_csv,
		struct json_text *out)
{
	if (!trip) {
		json_text_members(out, json_pack("{sn sn sn sn s[] s[] s[] sn}", "trip", "profile",
						 "releases_when", "released_at", "sequel", "readings",
						 "trace", "csv"));
		return;
	}
	json_text_members(out, json_pack("{so ss ss so so so}", "trip", entry_json(&trip->entry), "profile",
					 trip->profile, "releases_when", trip->release, "released_at",
					 released_json(log, &trip->entry), "sequel",
					 later_events_json(log, &trip->entry), "readings",
					 readings_json(&trip->trace)));
	json_text_key(out, "trace");
	write_envelope(trip, out);
	json_text_key(out, "csv");
	if (with_csv)
		write_csv(trip, out);
	else
		json_text_value(out, json_null());
}
