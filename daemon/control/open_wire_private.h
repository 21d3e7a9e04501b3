/*
 * Detects an open sense wire from the cell voltages. It has two signs:
 *
 * - Drift. A wire between two cells floats, so one reads too high and the other too low, with their sum
 *   unchanged.
 * - Steps. A BQ769x2 draws a test current from each input about once a second, which pulls an open input down
 *   in equal steps. This is the only sign for the top wire, which has no cell above it.
 */
#pragma once

#include "afe/afe.h"
#include "model/board.h"
#include "model/reading.h"

/* A run of similar falls of one cell's voltage, relative to the other cells. */
struct step_run {
	int steps;
	int32_t step_uv, above_uv; /* the first fall, and where the next cell up stood before it */
	int64_t first_us, latest_us;
	bool under_ripple;
	int32_t fallen_uv; /* in all the steps */
};

/* It starts as all zeros. */
struct open_wire_detector {
	bool started;
	int32_t last_uv[BOARD_CELLS_MAX];
	/*
	 * Each cell's lowest point in the ripple, and its mean before any steps, both relative to the median
	 * cell.
	 */
	int32_t floor_uv[BOARD_CELLS_MAX];
	int32_t mean_uv[BOARD_CELLS_MAX];
	int64_t last_us;
	struct step_run step_runs[BOARD_CELLS_MAX];
	int64_t last_in_line_us[BOARD_CELLS_MAX]; /* when each cell and the next last showed no drift */
	int open_cell;
	int64_t seen_us;
};

int32_t median_of(const int32_t *values, int count);

/* Sets the reading's open wire, unless the driver has found one. */
void open_wire_detect(struct open_wire_detector *detector, const struct board *board, struct afe_frame *frame,
		      int32_t median_uv, bool has_ripple);
