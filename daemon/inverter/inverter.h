/* Limits that steer an inverter, so that the gates need not open. Pure, and no gate depends on it. */
#pragma once

#include "model/reading.h"

/* A current is whole up to the first value, and falls in a line to nothing at the second. */
struct taper {
	int64_t full_at, zero_at; /* equal: no taper */
};

/* Charging or discharging. */
struct direction_config {
	int64_t max_ua;	 /* a magnitude; 0 if not known */
	int64_t cell_uv; /* the voltage limit, for each cell of a pack in balance */
	struct taper by_cell, by_heat, by_cold;
};

struct inverter_config {
	struct direction_config charge, discharge;
	struct taper by_board;
};

struct direction_limits {
	int64_t pack_uv;
	bool has_current;
	int64_t current_ua; /* a magnitude */
	int64_t ramp_ua;    /* what it is once a block ends */
};

/* Starts as all zeros. */
struct inverter_limits {
	bool known; /* false until the first reading */
	struct direction_limits charge, discharge;
	int64_t time_us;
};

/*
 * A limit tightens at once and eases over about a minute. Pass the last good reading however old it is, with
 * both directions blocked once it is stale.
 */
void inverter_step(struct inverter_limits *limits, const struct inverter_config *config,
		   const struct reading *reading, bool charge_blocked, bool discharge_blocked,
		   int64_t now_us);
