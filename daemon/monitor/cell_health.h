/* The early signs of a failing cell, which warn and trip nothing. Pure. See docs/faults.md. */
#pragma once

#include "gauge/gauge.h"
#include "model/board.h"

#define TEMPERATURE_SLOTS 7 /* a minute's history, ten seconds apart */

/* Starts as all zeros. */
struct cell_health {
	/* The findings: a cell or a sensor, from 1, or 0. */
	int low_cell, falling_cell, rising_sensor, hot_sensor;

	int64_t time_us;
	int64_t low_since_us, falling_since_us, hot_since_us; /* 0 while there is no such sign */

	int64_t settled_us;	/* when the cells will have relaxed from the last current */
	int64_t rest_ua;	/* the current at which the marks below were set */
	int64_t rest_moved_uas; /* the charge that has flowed since then, without its sign */
	bool has_baselines;
	struct rest_baseline {
		int32_t highest_uv;	  /* of the cell, or of the median where that is lower */
		int32_t least_deficit_uv; /* below the median */
	} baselines[BOARD_CELLS_MAX];
	int32_t healthy_deficit_uv; /* of the falling cell, before it fell */

	int64_t slot_us;
	struct sensor history[TEMPERATURE_SLOTS][THERMISTOR_PINS]; /* the newest first */
};

/* Takes the mean of about a second of readings. `cell` must have a chemistry and a capacity. */
void cell_health_step(struct cell_health *health, const struct gauge_config *config,
		      const struct reading *mean, const struct cell_set *balancing);
