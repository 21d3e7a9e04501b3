/* The protection rules: a function of time and readings, with no I/O, clock or heap. See docs/rules.md. */
#pragma once

#include "model/event.h"
#include "model/reading.h"
#include "protect/profile.h"

/* How the live daemon bends the rules. A replay leaves it all zero. */
struct rule_overrides {
	fault_set force_trip;	   /* active at once, as when the AFE has tripped; the step takes these out */
	fault_set assume_removed;  /* what is unknown of load and charger counts towards their release */
	fault_set ignore_attached; /* the load and the charger count as removed, whatever is known of them */
	fault_set inhibit_release; /* do not release, unless the lock switch resets them */
	bool split_port;	   /* a charger has a terminal of its own, so it hides no load */
	bool confirm; /* trip only on a reading that ends the whole delay, the first one included */
};

/* The highest and the lowest of some values, and whose they are: from 1, or 0 while there is none. */
struct extremes {
	int64_t highest, lowest;
	int highest_at, lowest_at;
	bool fresh; /* false once a value has gone missing: the last one still trips, but releases nothing */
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

/* Starts as all zeros. Callers write only the orders. */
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
 * Moves on to now_us, firing each deadline on the way at its own instant, and then takes the reading, which
 * may be NULL. Time never goes back. Returns when to call again if no reading comes first, or NEVER.
 */
int64_t rules_step(struct rules *rules, const struct profile *profile, int64_t now_us,
		   const struct reading *reading, const struct event_sink *sink);

/* Before the first step: these were active when the rules last ran. No event tells of them again. */
void rules_restore(struct rules *rules, fault_set faults);
