/*
 * The black box: a ring buffer of what the rules saw in the last minute, from which trips' traces are made.
 */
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

/* The inputs and FET states of one pass of the protector. */
struct pass_snapshot {
	int64_t time_us;
	int64_t cells_us; /* when the voltage rules take the cells to have been measured */
	int64_t current_ua;
	int64_t current_us; /* the same for the current */
	int64_t wire_us;    /* when the open-wire rule's delay began */
	int32_t values[COLUMN_COUNT - COLUMN_CELL];
};

struct pass_snapshot snapshot_of(const struct status *status);
fet_set snapshot_fets(const struct pass_snapshot *snapshot);
bool snapshots_equal(const struct pass_snapshot *a, const struct pass_snapshot *b);

struct blackbox {
	struct pass_snapshot *ring;
	size_t capacity, first, count;
	struct event voltage_trip; /* the most recent trip of a voltage rule */
	int64_t voltage_delay_us;  /* that rule's trip delay */
	int64_t wire_floor_us;	   /* when the delay of the last open-wire trip began */
};

bool blackbox_init(struct blackbox *box, int64_t reading_period_us);
void blackbox_free(struct blackbox *box);

/* Report a trip before adding the snapshot of the same pass. `delay_us` is the trip delay of its rule. */
void blackbox_trip(struct blackbox *box, const struct event *trip, int64_t delay_us);
void blackbox_add(struct blackbox *box, const struct pass_snapshot *snapshot);

/* Returns the time of the newest snapshot, or NEVER if there is none. */
int64_t blackbox_end_us(const struct blackbox *box);

/* Rebuilds a trip's trace from the snapshots so far. If memory runs out, the trace is left unchanged. */
void blackbox_extract(const struct blackbox *box, const struct event *trip, struct trace *trace);
