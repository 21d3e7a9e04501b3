/* What the rules were shown in the last minute, and the part of it around a trip as a tape. */
#pragma once

#include "model/board.h"
#include "model/status.h"
#include "store/trace_private.h"
#include "units.h"

#define BEFORE_TRIP_US (30 * MICRO)
#define AFTER_TRIP_US (10 * MICRO)

enum blackbox_column {
	COLUMN_TIME,
	COLUMN_CURRENT,
	COLUMN_CELL,
	COLUMN_TEMP = COLUMN_CELL + BOARD_CELLS_MAX,
	COLUMN_BOARD_TEMP = COLUMN_TEMP + THERMISTOR_PINS,
	COLUMN_LOAD,
	COLUMN_CHARGER,
	COLUMN_LOCK,
	COLUMN_OPEN_WIRE,
	COLUMN_CHARGE,
	COLUMN_DISCHARGE,
	COLUMN_STALE,
	COLUMN_COUNT,
};

/* One pass of the protector. */
struct pass_snapshot {
	int64_t time_us;
	int64_t cells_us; /* from when the voltage rules count its cells */
	int64_t current_ua;
	int64_t current_us; /* from when the current rules count that */
	int64_t wire_us;    /* from when the rule counts its open wire */
	int32_t values[COLUMN_COUNT - COLUMN_CELL];
};

struct pass_snapshot snapshot_of(const struct status *status);
fet_set snapshot_fets(const struct pass_snapshot *snapshot);
bool snapshots_equal(const struct pass_snapshot *a, const struct pass_snapshot *b);

struct blackbox {
	struct pass_snapshot *ring;
	size_t capacity, first, count;
	struct event voltage_trip; /* the last one */
	int64_t voltage_delay_us;
	int64_t wire_floor_us; /* the start of the last open wire's delay */
};

bool blackbox_init(struct blackbox *box, int64_t reading_period_us);
void blackbox_free(struct blackbox *box);

/* A trip comes before the snapshot of its pass. The delay is its rule's. */
void blackbox_trip(struct blackbox *box, const struct event *trip, int64_t delay_us);
void blackbox_add(struct blackbox *box, const struct pass_snapshot *snapshot);

/* The time of the newest snapshot; NEVER if there is none. */
int64_t blackbox_end_us(const struct blackbox *box);

/* Replaces the tape with what there is so far. If memory runs out, the tape stays as it was. */
void blackbox_extract(const struct blackbox *box, const struct event *trip, struct trace *trace);
