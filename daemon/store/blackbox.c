/*
 * Records snapshots, and turns those around a trip into a trace that `bmsd replay` can run.
 *
 * The aim is that the replay trips at the same microsecond as the live rules did. The live rules count a
 * delay from when a value was measured, which is earlier than the pass that delivered it, but a log has only
 * one time for each row. So each change of a cell voltage, the current or the open-wire flag gets a row of
 * its own, backdated to when it was measured. Two limits keep the replay from tripping early: a value is
 * never moved to before a trip that was decided without it, and never further back than the delay of the rule
 * that it tripped.
 */
#include "store/blackbox_private.h"

#include <stdlib.h>

#define SPAN_US (60 * MICRO)
#define SPARE_SNAPSHOTS 512 /* for passes between readings */
#define SNAPSHOTS_MAX 12288

/* These stand for TRACE_UNKNOWN, TRACE_OPEN and TRACE_SHORT in a snapshot's 32-bit values. */
enum { NARROW_UNKNOWN = INT32_MAX - 2, NARROW_OPEN, NARROW_SHORT };

static int32_t narrow_sensor(struct sensor sensor)
{
	return sensor.state == SENSOR_OK      ? sensor.udegc
	       : sensor.state == SENSOR_OPEN  ? NARROW_OPEN
	       : sensor.state == SENSOR_SHORT ? NARROW_SHORT
					      : NARROW_UNKNOWN;
}

static void set_flag(struct pass_snapshot *snapshot, enum blackbox_column column, enum presence presence)
{
	snapshot->values[column - COLUMN_CELL] = presence == UNKNOWN   ? NARROW_UNKNOWN
						 : presence == PRESENT ? MICRO
								       : 0;
}

struct pass_snapshot snapshot_of(const struct status *status)
{
	const struct reading *reading = &status->reading;
	struct pass_snapshot snapshot = { status->time_us, status->time_us - reading->cells_age_us,
					  reading->has_current ? status->rules_current_ua : TRACE_UNKNOWN,
					  status->time_us - reading->current_age_us };
	int32_t *temps = &snapshot.values[COLUMN_TEMP - COLUMN_CELL];

	snapshot.wire_us = snapshot.cells_us - reading->open_wire_age_us;
	for (int i = 0; i < BOARD_CELLS_MAX; i++)
		snapshot.values[i] = i < reading->cell_count ? reading->cell_uv[i] : NARROW_UNKNOWN;
	for (int i = 0; i < THERMISTOR_PINS; i++)
		temps[i] = i < reading->sensor_count ? narrow_sensor(reading->sensors[i]) : NARROW_UNKNOWN;
	snapshot.values[COLUMN_BOARD_TEMP - COLUMN_CELL] = narrow_sensor(reading->board);
	set_flag(&snapshot, COLUMN_LOAD, reading->load);
	set_flag(&snapshot, COLUMN_CHARGER, reading->charger);
	set_flag(&snapshot, COLUMN_LOCK, reading->lock);
	set_flag(&snapshot, COLUMN_OPEN_WIRE, reading->open_wire);
	set_flag(&snapshot, COLUMN_CHARGE, presence_of(status->fets & FET_CHARGE));
	set_flag(&snapshot, COLUMN_DISCHARGE, presence_of(status->fets & FET_DISCHARGE));
	set_flag(&snapshot, COLUMN_STALE, presence_of(status->faults & FAULTS_WITH(INVALIDATES_READINGS)));
	return snapshot;
}

bool snapshots_equal(const struct pass_snapshot *a, const struct pass_snapshot *b)
{
	return a->current_ua == b->current_ua && memcmp(a->values, b->values, sizeof a->values) == 0;
}

static int64_t value_of(const struct pass_snapshot *snapshot, int column)
{
	if (column < COLUMN_CELL)
		return column == COLUMN_TIME ? snapshot->time_us : snapshot->current_ua;
	int32_t value = snapshot->values[column - COLUMN_CELL];
	return value >= NARROW_UNKNOWN ? TRACE_UNKNOWN + (value - NARROW_UNKNOWN) : value;
}

fet_set snapshot_fets(const struct pass_snapshot *snapshot)
{
	return (value_of(snapshot, COLUMN_CHARGE) ? FET_CHARGE : 0) |
	       (value_of(snapshot, COLUMN_DISCHARGE) ? FET_DISCHARGE : 0);
}

bool blackbox_init(struct blackbox *box, int64_t reading_period_us)
{
	int64_t capacity = min64(SPAN_US / max64(reading_period_us, 1) + SPARE_SNAPSHOTS, SNAPSHOTS_MAX);

	*box = (struct blackbox){ calloc((size_t)capacity, sizeof *box->ring), (size_t)capacity,
				  .voltage_trip.time_us = INT64_MIN, .wire_floor_us = INT64_MIN };
	return box->ring;
}

void blackbox_free(struct blackbox *box)
{
	free(box->ring);
}

static struct pass_snapshot *at(const struct blackbox *box, size_t index)
{
	return &box->ring[(box->first + index) % box->capacity];
}

int64_t blackbox_end_us(const struct blackbox *box)
{
	return box->count ? at(box, box->count - 1)->time_us : NEVER;
}

/*
 * The first sign of an open wire can be older than the whole trip delay. Backdating it that far would make a
 * replay trip too early.
 */
static void clamp_wire_time(const struct blackbox *box, struct pass_snapshot *snapshot)
{
	snapshot->wire_us = min64(max64(snapshot->wire_us, box->wire_floor_us), snapshot->time_us);
}

void blackbox_trip(struct blackbox *box, const struct event *trip, int64_t delay_us)
{
	if (trip->source != SOURCE_RULES || fault_kinds[trip->fault].quantity != QUANTITY_VOLTAGE)
		return;
	box->voltage_trip = *trip;
	box->voltage_delay_us = delay_us;
	if (trip->fault != FAULT_OPEN_WIRE)
		return;
	box->wire_floor_us = trip->time_us - delay_us;
	for (size_t i = box->count; i > 0 && at(box, i - 1)->time_us >= box->wire_floor_us; i--)
		clamp_wire_time(box, at(box, i - 1));
}

/* Returns true if this snapshot holds the value on which the trip was decided. */
static bool caused_trip(const struct event *trip, const struct pass_snapshot *snapshot)
{
	if (trip->time_us != snapshot->time_us)
		return false;
	return trip->has_value ? value_of(snapshot, COLUMN_CELL + trip->cell - 1) == trip->value
			       : value_of(snapshot, COLUMN_OPEN_WIRE) == MICRO;
}

void blackbox_add(struct blackbox *box, const struct pass_snapshot *snapshot)
{
	const struct event *trip = &box->voltage_trip;

	if (box->count == box->capacity)
		box->first = (box->first + 1) % box->capacity;
	else
		box->count++;

	struct pass_snapshot *added = at(box, box->count - 1);
	/*
	 * A voltage that was already older than the whole delay tripped on arrival, so it is backdated by no
	 * more than the delay. Any other voltage must stay after the last trip.
	 */
	int64_t floor_us =
		caused_trip(trip, snapshot) ? trip->time_us - box->voltage_delay_us : trip->time_us + 1;
	*added = *snapshot;
	added->cells_us = min64(max64(added->cells_us, floor_us), added->time_us);
	clamp_wire_time(box, added);
}

/*
 * Columns are backdated by different amounts, so each has its own cursor that moves from one change of its
 * value to the next. write_rows() merges the cursors in order of time.
 */
struct column_cursor {
	int column;
	size_t index;
	int64_t stamp_us; /* of the snapshot at the index; NEVER past the end */
};

struct trip_window {
	const struct blackbox *box;
	const struct event *trip;
	size_t first, end;
};

static int64_t stamp_of(const struct trip_window *window, const struct pass_snapshot *snapshot, int column)
{
	/*
	 * The secondary protector counts its delays from the pass that delivers a value, so nothing is
	 * backdated.
	 */
	if (window->trip->source == SOURCE_SECONDARY)
		return snapshot->time_us;
	if (column == COLUMN_CURRENT)
		return snapshot->current_us;
	if (column == COLUMN_OPEN_WIRE)
		return snapshot->wire_us;
	return column >= COLUMN_CELL && column < COLUMN_TEMP ? snapshot->cells_us : snapshot->time_us;
}

static void advance(const struct trip_window *window, struct column_cursor *cursor)
{
	int64_t value = value_of(at(window->box, cursor->index), cursor->column);
	int64_t trip_us = window->trip->time_us;

	while (++cursor->index < window->end) {
		const struct pass_snapshot *next = at(window->box, cursor->index);

		if (value_of(next, cursor->column) == value)
			continue;
		int64_t stamp_us = stamp_of(window, next, cursor->column);
		if (next->time_us > trip_us)
			stamp_us = max64(stamp_us, trip_us + 1);
		cursor->stamp_us = max64(stamp_us, cursor->stamp_us + 1);
		return;
	}
	cursor->stamp_us = NEVER;
}

static void write_rows(const struct trip_window *window, struct column_cursor *cursors, int count, FILE *out)
{
	struct trace_row row = { 0 }, before = { 0 };

	for (int64_t now_us = cursors[0].stamp_us, next_us; now_us != NEVER; now_us = next_us) {
		next_us = NEVER;
		for (int i = 0; i < count; i++) {
			if (cursors[i].stamp_us == now_us) {
				row.values[i] =
					value_of(at(window->box, cursors[i].index), cursors[i].column);
				advance(window, &cursors[i]);
			}
			next_us = min64(next_us, cursors[i].stamp_us);
		}
		row.values[0] = now_us - window->trip->time_us;
		trace_write(out, &before, &row);
		before = row;
	}
}

/* Cells and sensors that the board lacks get no column. */
static bool is_used(const struct trip_window *window, int column)
{
	if (column < COLUMN_CELL || column > COLUMN_BOARD_TEMP)
		return true;
	int last = column >= COLUMN_TEMP && column < COLUMN_BOARD_TEMP ? COLUMN_BOARD_TEMP - 1 : column;
	for (size_t i = window->first; i < window->end; i++)
		for (int other = column; other <= last; other++)
			if (value_of(at(window->box, i), other) != TRACE_UNKNOWN)
				return true;
	return false;
}

static void name_column(struct trace *trace, int column)
{
	static const char *const names[COLUMN_COUNT] = {
		[COLUMN_TIME] = "time_s",
		[COLUMN_CURRENT] = ",current_a",
		[COLUMN_BOARD_TEMP] = ",board_temp_c",
		[COLUMN_LOAD] = ",load",
		[COLUMN_CHARGER] = ",charger",
		[COLUMN_LOCK] = ",lock",
		[COLUMN_OPEN_WIRE] = ",open_wire",
		[COLUMN_CHARGE] = ",charge",
		[COLUMN_DISCHARGE] = ",discharge",
		[COLUMN_STALE] = ",stale",
	};
	char *end = strchr(trace->columns, '\0');
	size_t capacity = sizeof trace->columns - (size_t)(end - trace->columns);

	if (names[column])
		snprintf(end, capacity, "%s", names[column]);
	else if (column < COLUMN_TEMP)
		snprintf(end, capacity, ",cell%d_v", column - COLUMN_CELL + 1);
	else
		snprintf(end, capacity, ",temp%d_c", column - COLUMN_TEMP + 1);
}

void blackbox_extract(const struct blackbox *box, const struct event *trip, struct trace *trace)
{
	struct trip_window window = { box, trip, 0, box->count };
	struct column_cursor cursors[COLUMN_COUNT];
	struct trace extracted = { "" };
	int count = 0;

	while (window.first + 1 < window.end &&
	       at(box, window.first + 1)->time_us <= trip->time_us - BEFORE_TRIP_US)
		window.first++;
	while (window.first + 1 < window.end &&
	       at(box, window.end - 2)->time_us >= trip->time_us + AFTER_TRIP_US)
		window.end--;
	/*
	 * Before the first reading there is nothing to extract. And if a flood of passes has pushed the trip
	 * out of the ring, the trace made earlier is the better one.
	 */
	if (box->count == 0 || (trace->size && at(box, window.first)->time_us > trip->time_us))
		return;

	const struct pass_snapshot *first = at(box, window.first);
	int64_t start_us = first->time_us < trip->time_us ? first->cells_us : first->time_us;
	for (int column = 0; column < COLUMN_COUNT; column++) {
		if (is_used(&window, column)) {
			cursors[count++] = (struct column_cursor){ column, window.first, start_us };
			name_column(&extracted, column);
		}
	}
	FILE *out = open_memstream(&extracted.bytes, &extracted.size);
	if (!out)
		return;
	write_rows(&window, cursors, count, out);
	bool ok = !ferror(out);
	if (fclose(out) == 0 && ok) {
		free(trace->bytes);
		*trace = extracted;
	} else {
		free(extracted.bytes);
	}
}
