/* The protection rules: a function of time and readings, with no I/O, clock or heap. See docs/rules.md. */
#pragma once

#include "model/event.h"
#include "model/reading.h"
#include "protect/profile.h"

/* The ways in which the daemon overrides the rules. A replay leaves them all zero. */
struct rule_overrides {
	/* These trip at once, as when the AFE has tripped. The step clears the set. */
	fault_set force_trip;
	fault_set assume_removed;  /* For these, an unknown load or charger permits the release. */
	fault_set ignore_attached; /* For these, even a detected load or charger counts as removed. */
	fault_set inhibit_release; /* These do not release, unless the lock switch resets them. */
	bool split_port;	   /* The charger has its own terminal, so it cannot hide a load. */
	bool confirm; /* A rule trips only on a new reading after its whole delay, even at the start. */
};

/*
 * The highest and the lowest of some values, and their cell or sensor numbers: from 1, or 0 if there is none.
 */
struct extremes {
	int64_t highest, lowest;
	int highest_at, lowest_at;
	/*
	 * This is false while a value is missing. The last known value can still trip a rule, but not release
	 * it.
	 */
	bool fresh;
};

/* All that the rules keep of the readings. */
struct rule_inputs {
	struct extremes cells, current, sensors, board;
	struct sensor last_sensors[SENSORS_MAX], last_board; /* SENSOR_OK once there has been a good value */
	uint32_t failed_sensors;
	bool board_failed;
	int64_t cells_age_us, current_age_us, open_wire_age_us;
	enum presence load, charger, lock, open_wire;
	int open_wire_cell;
	struct cell_set to_balance;
};

/* The state of the rules. It starts as all zeros, and callers write only the overrides. */
struct rules {
	struct rule_overrides overrides;

	fault_set faults;
	fet_set fets; /* those on */
	struct cell_set balancing;
	bool asleep;

	bool started;
	int64_t now_us, deadline_us;
	uint32_t active, running; /* a bit for each timer */
	int64_t since_us[TIMER_COUNT];
	struct rule_inputs inputs;
};

/*
 * Advances to now_us, handling each deadline on the way at its own instant, and then takes the reading, which
 * may be NULL. Time must never go back. Returns when to call again if no reading comes first, or NEVER.
 */
int64_t rules_step(struct rules *rules, const struct profile *profile, int64_t now_us,
		   const struct reading *reading, const struct event_sink *sink);

/* Restores the faults that were active in the last run, with no events. Call this before the first step. */
void rules_restore(struct rules *rules, fault_set faults);
