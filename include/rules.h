/* The protection rules: a function of time and readings, with no I/O, clock or heap. See docs/rules.md. */
#pragma once

#include "event.h"
#include "profile.h"
#include "reading.h"

/* How the live daemon bends the rules. A replay leaves it all zero. */
struct rules_orders {
	fault_set raise; /* active at once, as when the AFE has tripped; the step takes these out */
	fault_set waive; /* their "no load" and "no charger" count as true */
	fault_set hold;	 /* do not release, unless the lock switch resets them */
	bool confirm;	 /* trip only on a reading that ends the whole delay, the first one included */
};

/* All that the rules keep of the last reading. */
struct evidence {
	int64_t cells_age_us;
	int32_t highest_uv, lowest_uv;
	int highest_cell, lowest_cell;
	bool has_current;
	int64_t current_ua;
	struct sensor sensors[SENSORS_MAX], board; /* the last good value of each */
	int32_t hottest_udegc, coldest_udegc;
	int hottest_sensor, coldest_sensor; /* 0 while none has been good */
	int failed_sensor;
	bool sensors_good, board_good, board_failed, board_silent;
	enum presence load, charger, lock, open_wire;
	int open_wire_cell;
	struct cell_set to_balance;
};

/* Starts as all zeros. Callers write only the orders. */
struct rules {
	struct rules_orders orders;

	fault_set faults;
	gate_set gates; /* those on */
	struct cell_set balancing;
	bool asleep;

	bool started;
	int64_t now_us;
	uint32_t active, running; /* a bit for each timer */
	int64_t since_us[TIMER_COUNT];
	struct evidence evidence;
};

/*
 * Moves on to now_us, firing each deadline on the way at its own instant, and then takes the reading, which
 * may be NULL. Time never goes back. Returns when to call again if no reading comes first, or NEVER.
 */
int64_t rules_step(struct rules *rules, const struct profile *profile, int64_t now_us,
		   const struct reading *reading, const struct event_sink *sink);
