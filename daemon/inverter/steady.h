/*
 * The cell voltages with ripple and brief surges smoothed out. A cell's reading is a single conversion, so
 * under an inverter it swings by as much as the cell's whole voltage drop. The code is pure.
 */
#pragma once

#include "model/board.h"
#include "model/reading.h"

struct cell_levels {
	int64_t pack_uv, lowest_uv, highest_uv;
};

/* Initialise it to all zeros. */
struct steady_cells {
	int count; /* 0 until the first reading */
	int32_t cell_uv[BOARD_CELLS_MAX];
	struct cell_levels levels;
	int64_t current_ua;
	bool sagging; /* A cell has been lower than the current explains, since sagging_since_us. */
	int64_t sagging_since_us;
};

struct cell_levels cell_levels_of(const int32_t *cell_uv, int count);

/*
 * Takes in the latest reading, which has been in force for elapsed_us. A change that the current cannot have
 * caused is not smoothed. `capacity_uah` may be 0.
 */
void steady_step(struct steady_cells *steady, const struct reading *reading, int64_t capacity_uah,
		 int64_t elapsed_us);
