/*
 * A replay knows no age of a reading, so a change of a cell or the current is stamped from when the live
 * rules counted it. But the live rules learnt of it later, so it never moves to before a trip that was
 * decided without it.
 */
#include "store/blackbox_private.h"

#include <stdlib.h>

#define SPAN_US (60 * MICRO)
#define SPARE_SNAPSHOTS 512 /* for passes between readings */
#define SNAPSHOTS_MAX 12288

/* TAPE_UNKNOWN, TAPE_OPEN and TAPE_SHORT in 32 bits. */
enum { NARROW_UNKNOWN = INT32_MAX - 2, NARROW_OPEN, NARROW_SHORT };

static int32_t narrow_sensor(struct sensor sensor)
{
	return sensor.state == SENSOR_OK      ? sensor.udegc
	       : sensor.state == SENSOR_OPEN  ? NARROW_OPEN
	       : sensor.state == SENSOR_SHORT ? NARROW_SHORT
					      : NARROW_UNKNOWN;
}

static void set_flag(struct snapshot *snapshot, enum column column, enum presence presence)
{
	snapshot->values[column - COLUMN_CELL] = presence == UNKNOWN   ? NARROW_UNKNOWN
						 : presence == PRESENT ? MICRO
								       : 0;
}

struct snapshot snapshot_of(const struct status *status)
{
	const struct reading *reading = &status->reading;
	struct snapshot snapshot = { status->time_us, status->time_us - reading->cells_age_us,
				     reading->has_current ? status->rules_current_ua : TAPE_UNKNOWN,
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

bool snapshots_agree(const struct snapshot *a, const struct snapshot *b)
{
	return a->current_ua == b->current_ua && memcmp(a->values, b->values, sizeof a->values) == 0;
}

static int64_t value_of(const struct snapshot *snapshot, int column)
{
	if (column < COLUMN_CELL)
		return column == COLUMN_TIME ? snapshot->time_us : snapshot->current_ua;
	int32_t value = snapshot->values[column - COLUMN_CELL];
	return value >= NARROW_UNKNOWN ? TAPE_UNKNOWN + (value - NARROW_UNKNOWN) : value;
}

fet_set snapshot_gates(const struct snapshot *snapshot)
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

static struct snapshot *at(const struct blackbox *box, size_t index)
{
	return &box->ring[(box->first + index) % box->capacity];
}

int64_t blackbox_end_us(const struct blackbox *box)
{
	return box->count ? at(box, box->count - 1)->time_us : NEVER;
}

/* A wire's first mark can be older than the delay that tripped, and a replay must not be sooner. */
static void floor_wire(const struct blackbox *box, struct snapshot *snapshot)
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
		floor_wire(box, at(box, i - 1));
}

static bool decided_with(const struct event *trip, const struct snapshot *snapshot)
{
	if (trip->time_us != snapshot->time_us)
		return false;
	return trip->has_value ? value_of(snapshot, COLUMN_CELL + trip->cell - 1) == trip->value
			       : value_of(snapshot, COLUMN_OPEN_WIRE) == MICRO;
}

void blackbox_add(struct blackbox *box, const struct snapshot *snapshot)
{
	const struct event *trip = &box->voltage_trip;

	if (box->count == box->capacity)
		box->first = (box->first + 1) % box->capacity;
	else
		box->count++;

	struct snapshot *added = at(box, box->count - 1);
	/* Cells older than the whole delay tripped when they came, and a replay must not be sooner. */
	int64_t floor_us =
		decided_with(trip, snapshot) ? trip->time_us - box->voltage_delay_us : trip->time_us + 1;
	*added = *snapshot;
	added->cells_us = min64(max64(added->cells_us, floor_us), added->time_us);
	floor_wire(box, added);
}

/* Each column walks through the snapshots on its own, from change to change. */
struct cursor {
	int column;
	size_t index;
	int64_t stamp_us; /* of the snapshot at the index; NEVER past the end */
};

struct window {
	const struct blackbox *box;
	const struct event *trip;
	size_t first, end;
};

static int64_t stamp_of(const struct window *window, const struct snapshot *snapshot, int column)
{
	/* The secondary counts from when it sees a cell. */
	if (window->trip->source == SOURCE_SECONDARY)
		return snapshot->time_us;
	if (column == COLUMN_CURRENT)
		return snapshot->current_us;
	if (column == COLUMN_OPEN_WIRE)
		return snapshot->wire_us;
	return column >= COLUMN_CELL && column < COLUMN_TEMP ? snapshot->cells_us : snapshot->time_us;
}

static void advance(const struct window *window, struct cursor *cursor)
{
	int64_t value = value_of(at(window->box, cursor->index), cursor->column);
	int64_t trip_us = window->trip->time_us;

	while (++cursor->index < window->end) {
		const struct snapshot *next = at(window->box, cursor->index);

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

static void write_rows(const struct window *window, struct cursor *cursors, int count, FILE *out)
{
	struct tape_row row = { 0 }, before = { 0 };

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
		tape_write(out, &before, &row);
		before = row;
	}
}

/* Cells and sensors that the board lacks get no column. */
static bool is_used(const struct window *window, int column)
{
	if (column < COLUMN_CELL || column > COLUMN_BOARD_TEMP)
		return true;
	int last = column >= COLUMN_TEMP && column < COLUMN_BOARD_TEMP ? COLUMN_BOARD_TEMP - 1 : column;
	for (size_t i = window->first; i < window->end; i++)
		for (int other = column; other <= last; other++)
			if (value_of(at(window->box, i), other) != TAPE_UNKNOWN)
				return true;
	return false;
}

static void name_column(struct tape *tape, int column)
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
	char *end = strchr(tape->columns, '\0');
	size_t room = sizeof tape->columns - (size_t)(end - tape->columns);

	if (names[column])
		snprintf(end, room, "%s", names[column]);
	else if (column < COLUMN_TEMP)
		snprintf(end, room, ",cell%d_v", column - COLUMN_CELL + 1);
	else
		snprintf(end, room, ",temp%d_c", column - COLUMN_TEMP + 1);
}

void blackbox_cut(const struct blackbox *box, const struct event *trip, struct tape *tape)
{
	struct window window = { box, trip, 0, box->count };
	struct cursor cursors[COLUMN_COUNT];
	struct tape cut = { "" };
	int count = 0;

	while (window.first + 1 < window.end &&
	       at(box, window.first + 1)->time_us <= trip->time_us - BEFORE_TRIP_US)
		window.first++;
	while (window.first + 1 < window.end &&
	       at(box, window.end - 2)->time_us >= trip->time_us + AFTER_TRIP_US)
		window.end--;
	/* Before the first reading there is nothing to show, and a flood of passes may overrun the trip. */
	if (box->count == 0 || (tape->size && at(box, window.first)->time_us > trip->time_us))
		return;

	const struct snapshot *first = at(box, window.first);
	int64_t start_us = first->time_us < trip->time_us ? first->cells_us : first->time_us;
	for (int column = 0; column < COLUMN_COUNT; column++) {
		if (is_used(&window, column)) {
			cursors[count++] = (struct cursor){ column, window.first, start_us };
			name_column(&cut, column);
		}
	}
	FILE *out = open_memstream(&cut.bytes, &cut.size);
	if (!out)
		return;
	write_rows(&window, cursors, count, out);
	bool whole = !ferror(out);
	if (fclose(out) == 0 && whole) {
		free(tape->bytes);
		*tape = cut;
	} else {
		free(cut.bytes);
	}
}
