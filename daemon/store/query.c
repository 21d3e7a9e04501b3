/* The logbook in JSON, as io.bmsd.varlink describes it. */
#include <math.h>

#include "json_build.h"
#include "log/describe.h"
#include "log/timestamp.h"
#include "store/event_log_private.h"
#include "store/store.h"

#define SEQUEL_MAX 12
#define TRACE_STEP_US (250 * MILLI)

/* The moments around a trip, in milliseconds, at which its course is shown. */
static const int moments_ms[] = { -30000, -10000, -3000, -1500, -500, -50, 0, 500, 1500, 3000, 10000 };

static json_t *entry_json(const struct entry *entry)
{
	json_t *object = json_pack("{ss so}", "time", timestamp_format(entry->unix_us).text, "time_s",
				   json_micro(entry->unix_us));

	if (json_object_update_new(object, event_to_json(&entry->event)) == 0 &&
	    json_object_set_new(object, "message", json_string(describe_event(&entry->event).text)) == 0)
		return object;
	json_decref(object);
	return NULL;
}

void explain_events(const struct logbook *book, size_t count, struct json_text *out)
{
	json_text_key(out, "events");
	json_text_raw(out, "[");
	for (size_t i = count < book->entry_count ? book->entry_count - count : 0; i < book->entry_count; i++)
		json_text_value(out, entry_json(&book->entries[i]));
	json_text_raw(out, "]");
}

static bool releases(const struct event *event, const struct event *trip)
{
	return event->kind == EVENT_RELEASE && event->fault == trip->fault &&
	       (event->source == SOURCE_SECONDARY) == (trip->source == SOURCE_SECONDARY);
}

static json_t *released_json(const struct logbook *book, const struct entry *trip)
{
	for (const struct entry *entry = book->entries; entry < book->entries + book->entry_count; entry++)
		if (entry->number > trip->number && releases(&entry->event, &trip->event))
			return json_string(timestamp_format(entry->unix_us).text);
	return json_null();
}

static json_t *sequel_json(const struct logbook *book, const struct entry *trip)
{
	json_t *list = json_array();

	for (const struct entry *entry = book->entries; entry < book->entries + book->entry_count; entry++)
		if (entry->number > trip->number && topic_of(entry->event.kind) != TOPIC_OTHER &&
		    json_array_size(list) < SEQUEL_MAX)
			json_append(&list, entry_json(entry));
	return list;
}

static int64_t named(const struct tape *tape, const struct tape_row *row, const char *name)
{
	int column = tape_column(tape, name);

	return column < 0 ? TAPE_UNKNOWN : row->values[column];
}

static json_t *number_json(int64_t value)
{
	return value >= TAPE_UNKNOWN ? json_null() : json_micro(value);
}

static json_t *flag_json(int64_t value)
{
	return value >= TAPE_UNKNOWN ? json_null() : json_boolean(value);
}

static json_t *series_json(const struct tape *tape, const struct tape_row *row, const char *stem, char unit)
{
	json_t *list = json_array();
	char name[32];

	for (int number = 1;; number++) {
		snprintf(name, sizeof name, "%s%d_%c", stem, number, unit);
		if (tape_column(tape, name) < 0)
			return list;
		json_append(&list, number_json(named(tape, row, name)));
	}
}

static json_t *moment_json(const struct tape *tape, const struct tape_row *row, int64_t offset_us)
{
	return json_pack(
		"{so so so so so so so s{so so} so}", "offset_s", json_micro(offset_us), "cells_v",
		series_json(tape, row, "cell", 'v'), "current_a", number_json(named(tape, row, "current_a")),
		"temps_c", series_json(tape, row, "temp", 'c'), "board_temp_c",
		number_json(named(tape, row, "board_temp_c")), "load", flag_json(named(tape, row, "load")),
		"charger", flag_json(named(tape, row, "charger")), "gates", "charge",
		flag_json(named(tape, row, "charge")), "discharge", flag_json(named(tape, row, "discharge")),
		"stale", flag_json(named(tape, row, "stale")));
}

/* The tape's first and last rows stand in for the moments that it does not reach. */
static json_t *course_json(const struct tape *tape)
{
	json_t *list = json_array();
	struct tape_row row = { 0 }, next = { 0 };
	bool more = tape_read(tape, &next);
	int64_t first_us = next.values[0], shown_us = INT64_MIN;

	for (size_t i = 0; more && i < COUNT_OF(moments_ms); i++) {
		int64_t offset_us = max64(moments_ms[i] * MILLI, first_us);

		while (more && next.values[0] <= offset_us) {
			row = next;
			more = tape_read(tape, &next);
		}
		if (!more)
			offset_us = min64(offset_us, row.values[0]);
		if (offset_us > shown_us)
			json_append(&list, moment_json(tape, &row, offset_us));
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
	json_text_escaped(out, trip->tape.size ? trip->tape.columns : "# There was no reading to record.");
	json_text_escaped(out, "\n");
	for (struct tape_row row = { 0 }; tape_read(&trip->tape, &row);)
		json_text_escaped(out, tape_line(&trip->tape, &row, trip->entry.unix_us).text);
	json_text_raw(out, "\"");
}

/* The lowest and the highest of the cells, the current and the temperatures. */
struct extremes {
	double cell_v[2], current_a[2], temp_c[2];
};

static void widen(double range[2], int64_t value)
{
	if (value >= TAPE_UNKNOWN)
		return;
	range[0] = fmin(range[0], (double)value / MICRO);
	range[1] = fmax(range[1], (double)value / MICRO);
}

static void take_extremes(struct extremes *extremes, const struct trip_record *trip,
			  const struct tape_row *row)
{
	bool of_board = fault_kinds[trip->entry.event.fault].flags & WATCHES_BOARD;
	const char *name = trip->tape.columns;

	if (named(&trip->tape, row, "stale") == MICRO)
		return;
	for (int column = 1; column < TAPE_COLUMNS_MAX && (name = strchr(name, ',')); column++) {
		name++;
		if (strncmp(name, "cell", 4) == 0)
			widen(extremes->cell_v, row->values[column]);
		else if (strncmp(name, "current", 7) == 0)
			widen(extremes->current_a, row->values[column]);
		else if (strncmp(name, of_board ? "board" : "temp", 4) == 0)
			widen(extremes->temp_c, row->values[column]);
	}
}

/* A row of the tape holds until the next. */
static void write_trace(const struct trip_record *trip, struct json_text *out)
{
	struct tape_row row = { 0 }, next = { 0 };
	bool more = tape_read(&trip->tape, &next), begun = false;

	json_text_raw(out, "[");
	for (int64_t from_us = max64(next.values[0], -BEFORE_TRIP_US); more && from_us < AFTER_TRIP_US;
	     from_us += TRACE_STEP_US) {
		struct extremes of = { { NAN, NAN }, { NAN, NAN }, { NAN, NAN } };

		if (begun)
			take_extremes(&of, trip, &row);
		for (; more && next.values[0] < from_us + TRACE_STEP_US;
		     more = tape_read(&trip->tape, &next)) {
			row = next;
			begun = true;
			take_extremes(&of, trip, &row);
		}
		json_text_value(out, json_pack("{so so so so so so so so}", "offset_s", json_micro(from_us),
					       "measured_s", json_micro(TRACE_STEP_US), "cell_min_v",
					       json_rounded(of.cell_v[0], 4), "cell_max_v",
					       json_rounded(of.cell_v[1], 4), "current_min_a",
					       json_rounded(of.current_a[0], 3), "current_max_a",
					       json_rounded(of.current_a[1], 3), "temp_min_c",
					       json_rounded(of.temp_c[0], 2), "temp_max_c",
					       json_rounded(of.temp_c[1], 2)));
	}
	json_text_raw(out, "]");
}

void explain_trip(const struct logbook *book, const struct trip_record *trip, bool with_csv,
		  struct json_text *out)
{
	if (!trip) {
		json_text_members(out, json_pack("{sn sn sn sn s[] s[] s[] sn}", "trip", "profile",
						 "releases_when", "released_at", "sequel", "readings",
						 "trace", "csv"));
		return;
	}
	json_text_members(out,
			  json_pack("{so ss ss so so so}", "trip", entry_json(&trip->entry), "profile",
				    trip->profile, "releases_when", trip->release, "released_at",
				    released_json(book, &trip->entry), "sequel",
				    sequel_json(book, &trip->entry), "readings", course_json(&trip->tape)));
	json_text_key(out, "trace");
	write_trace(trip, out);
	json_text_key(out, "csv");
	if (with_csv)
		write_csv(trip, out);
	else
		json_text_value(out, json_null());
}
