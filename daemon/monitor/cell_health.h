/* Detects the early signs of a failing cell. They raise warnings and trip nothing. The code is pure. */
#pragma once

#include "gauge/gauge.h"
#include "model/board.h"

#define TEMPERATURE_SLOTS 7 /* a minute of history, ten seconds apart */

/* Initialise it to all zeros. */
struct cell_health {
	/* The results. Each is the number of a cell or a sensor, counted from 1, or 0 if there is none. */
	int low_cell, falling_cell, rising_sensor, hot_sensor;

	int64_t time_us;
	int64_t low_since_us, falling_since_us, hot_since_us; /* 0 while the condition is false */

	int64_t settled_us;	/* when the cells will have relaxed from the last current */
	int64_t rest_ua;	/* the current when the baselines were set */
	int64_t rest_moved_uas; /* the charge that has flowed since then, without its sign */
	bool has_baselines;
	struct rest_baseline {
		int32_t highest_uv;	  /* of the cell, or of the median where that is lower */
		int32_t least_deficit_uv; /* the closest that the cell has been to the median */
	} baselines[BOARD_CELLS_MAX];
	int32_t healthy_deficit_uv; /* the falling cell's distance below the median, before it fell */

	int64_t slot_us;					   /* when history[0] was taken */
	struct sensor history[TEMPERATURE_SLOTS][THERMISTOR_PINS]; /* the newest first */
};

/* Takes the mean of about a second of readings. `config` must have a chemistry and a capacity. */
void cell_health_step(struct cell_health *health, const struct gauge_config *config,
		      const struct reading *mean, const struct cell_set *balancing);
